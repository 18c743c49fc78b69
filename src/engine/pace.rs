//! When a busy worker rests between rounds, so that one wake-up serves many packets.
//!
//! Waking costs more than forwarding a packet. A worker with little to do never rests, since that
//! would add wake-ups as well as delay.

use std::time::{Duration, Instant};

/// The time from one round to the next, and so the most that resting adds to a packet's delay.
const ROUND: Duration = Duration::from_millis(1);
const WINDOW: Duration = Duration::from_millis(20);
/// Resting pays from two packets a round.
const BUSY_PACKETS: usize = 40;

pub struct Pace {
    window_ends: Instant,
    packets: usize,
    is_busy: bool,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self {
            window_ends: now,
            packets: 0,
            is_busy: false,
        }
    }

    /// Notes a round, and gives the earliest time for the next.
    pub fn after_round(&mut self, began: Instant, packets: usize) -> Instant {
        if began >= self.window_ends {
            self.is_busy = self.packets >= BUSY_PACKETS && began < self.window_ends + WINDOW;
            (self.window_ends, self.packets) = (began + WINDOW, 0);
        }
        self.packets += packets;
        if self.is_busy { began + ROUND } else { began }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_rests_only_while_packets_are_many() {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        let mut rest_after = |rounds: std::ops::Range<u32>, packets| {
            let rests = rounds
                .map(|n| start + ROUND * n)
                .map(|began| pace.after_round(began, packets) - began);
            rests.fold(Duration::MAX, |_, rest| rest)
        };
        assert_eq!(rest_after(0..50, 1), Duration::ZERO);
        assert_eq!(rest_after(50..100, 5), ROUND);
        assert_eq!(rest_after(200..201, 5), Duration::ZERO);
    }
}
