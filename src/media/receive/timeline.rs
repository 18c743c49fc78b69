//! One line of time for a peer whose timestamps wrap, jump or start anew under another SSRC.

use std::time::{Duration, Instant};

use crate::media::leg::{Order, Packet};
use crate::media::wire::{ClockRate, Ssrc, Timestamp};

/// A timestamp that runs this far ahead of the arrival times has jumped.
const FORWARD_JUMP: Duration = Duration::from_millis(400);
/// So has one whose packet, though newer, ends this long before the last.
const BACKWARD_JUMP: Duration = Duration::from_millis(100);
/// A reordered packet further off than this is from before a jump.
const REORDER_RANGE: Duration = Duration::from_secs(3);

/// The newest packet so far. Positions are ticks since the start of the call.
#[derive(Clone, Copy)]
struct Anchor {
    ssrc: Ssrc,
    timestamp: Timestamp,
    arrival: Instant,
    start: i64,
    end: i64,
}

pub struct Timeline {
    clock: ClockRate,
    call_start: Instant,
    anchor: Option<Anchor>,
}

impl Timeline {
    pub fn new(clock: ClockRate, call_start: Instant) -> Self {
        Self {
            clock,
            call_start,
            anchor: None,
        }
    }

    /// The position of a packet that covers `length` ticks, or `None` if it has no place.
    pub fn place(
        &mut self,
        now: Instant,
        packet: &Packet<'_>,
        order: Order,
        length: i64,
    ) -> Option<i64> {
        let start = match self.anchor {
            None => self.next_frame_boundary(self.clock.ticks(now - self.call_start)),
            Some(anchor) => {
                let step = packet.timestamp.since(anchor.timestamp);
                let claimed = anchor.start + step;
                if !order.is_newest {
                    let in_range = (-self.clock.ticks(REORDER_RANGE)..=length).contains(&step);
                    return in_range.then_some(claimed);
                }
                let elapsed = self.clock.ticks(now - anchor.arrival);
                let expected = anchor.end.max(anchor.start + elapsed);
                let has_jumped = packet.ssrc != anchor.ssrc
                    || claimed > expected + self.clock.ticks(FORWARD_JUMP)
                    || claimed + length < anchor.end - self.clock.ticks(BACKWARD_JUMP);
                if has_jumped {
                    let nearest = expected - self.clock.frame_ticks() / 2;
                    self.next_frame_boundary(nearest.max(anchor.end))
                } else {
                    claimed
                }
            }
        };
        self.anchor = Some(Anchor {
            ssrc: packet.ssrc,
            timestamp: packet.timestamp,
            arrival: now,
            start,
            end: start + length,
        });
        Some(start)
    }

    fn next_frame_boundary(&self, position: i64) -> i64 {
        position + (-position).rem_euclid(self.clock.frame_ticks())
    }
}
