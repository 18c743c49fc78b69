//! When a busy worker rests between rounds, so that one wake-up serves many packets.
//!
//! Waking costs more than forwarding a packet. A worker with little to do never rests, since that
//! would add wake-ups as well as delay. One whose packets all go into jitter buffers can rest
//! longer, and its codecs then run many frames in a row from a warm cache.

use std::time::{Duration, Instant};

/// The time from one round to the next, and so the most that resting adds to a packet's delay.
const SHORT_ROUND: Duration = Duration::from_millis(1);
/// A frame is a whole number of these, so each stream keeps its round and its steady beat.
const LONG_ROUND: Duration = Duration::from_millis(4);
const WINDOW: Duration = Duration::from_millis(20);
/// Resting pays from two packets a round.
const BUSY_PACKETS: usize = 40;
/// Fifty transcoded calls.
const BATCHED_PACKETS: usize = 100;
/// Rounds stay short for this long after a packet that was passed on as it came.
const HURRY: Duration = Duration::from_secs(1);

pub struct Pace {
    /// Long rounds begin at whole numbers of them from here.
    origin: Instant,
    window_ends: Instant,
    packets: usize,
    packets_before: usize,
    hurry_ends: Instant,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self {
            origin: now,
            window_ends: now,
            packets: 0,
            packets_before: 0,
            hurry_ends: now,
        }
    }

    /// Notes the reads of a round, and whether any made a task send at once.
    pub fn on_reads(&mut self, began: Instant, packets: usize, has_passed_on: bool) {
        if began >= self.window_ends {
            let is_recent = began < self.window_ends + WINDOW;
            self.packets_before = if is_recent { self.packets } else { 0 };
            (self.window_ends, self.packets) = (began + WINDOW, 0);
        }
        self.packets += packets;
        if has_passed_on {
            self.hurry_ends = began + HURRY;
        }
    }

    /// For the round that began then: up to when it fires timers, and the earliest time for the next.
    pub fn plan(&self, began: Instant) -> (Instant, Instant) {
        if self.packets_before >= BATCHED_PACKETS && began >= self.hurry_ends {
            let late = (began - self.origin).as_nanos() % LONG_ROUND.as_nanos();
            let start = began - Duration::from_nanos(late as u64);
            // Each timer goes to its nearest round, however late the worker has woken.
            (start + LONG_ROUND / 2, start + LONG_ROUND)
        } else if self.packets_before >= BUSY_PACKETS {
            (began, began + SHORT_ROUND)
        } else {
            (began, began)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn a_worker_rests_only_while_packets_are_many_and_long_only_if_none_is_passed_on() {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        let mut rest_after = |rounds: std::ops::RangeInclusive<u32>, packets, has_passed_on| {
            let last = start + MS * *rounds.end();
            rounds.for_each(|n| pace.on_reads(start + MS * n, packets, has_passed_on));
            pace.plan(last).1 - last
        };
        assert_eq!(rest_after(0..=48, 1, false), Duration::ZERO);
        assert_eq!(rest_after(49..=100, 3, false), SHORT_ROUND);
        assert_eq!(rest_after(101..=148, 9, false), LONG_ROUND);
        assert_eq!(rest_after(149..=152, 9, true), SHORT_ROUND);
        assert_eq!(rest_after(153..=1_148, 9, false), SHORT_ROUND);
        assert_eq!(rest_after(1_149..=1_152, 9, false), LONG_ROUND);
        assert_eq!(rest_after(1_300..=1_300, 9, false), Duration::ZERO);
    }

    #[test]
    fn long_rounds_keep_their_beat_though_the_worker_wakes_late() {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        pace.on_reads(start, BATCHED_PACKETS, false);
        pace.on_reads(start + WINDOW, 0, false);
        for late in [Duration::ZERO, MS / 10, 3 * MS] {
            assert_eq!(
                pace.plan(start + 24 * MS + late),
                (start + 26 * MS, start + 28 * MS)
            );
        }
    }
}
