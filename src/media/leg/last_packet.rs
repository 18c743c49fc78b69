//! Where an outgoing stream has got to, so that another source can go on from there.

use std::time::Instant;

use crate::media::wire::{ClockRate, Sequence, Ssrc, Timestamp};
use crate::media::{FRAME, frames_in};
use crate::negotiate::Agreed;

#[derive(Clone, Copy)]
pub struct LastPacket {
    pub ssrc: Ssrc,
    pub sequence: Sequence,
    pub timestamp: Timestamp,
    pub time: Instant,
}

impl LastPacket {
    /// The timestamp for audio that starts at `now`: whole frames on, and past this packet's own.
    pub fn next_timestamp(&self, terms: &Agreed, now: Instant) -> Timestamp {
        let passed = (now - self.time + FRAME / 2).max(terms.ptime).max(FRAME);
        let clock = ClockRate(terms.send.codec.clock_rate());
        self.timestamp.plus(frames_in(passed) * clock.frame_ticks())
    }
}
