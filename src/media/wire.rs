//! The numbers of an RTP header, and their wrapping arithmetic.

use std::time::Duration;

/// The identifier of a stream's sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ssrc(pub u32);

/// A packet's number, modulo 2^16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence(pub u16);

impl Sequence {
    pub fn plus(self, packets: i64) -> Self {
        Self(self.0.wrapping_add(packets as u16))
    }

    /// Packets from `earlier` to this one, the short way round.
    pub fn since(self, earlier: Self) -> i64 {
        i64::from(self.0.wrapping_sub(earlier.0) as i16)
    }
}

/// A sampling instant in ticks of the stream's clock, modulo 2^32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timestamp(pub u32);

impl Timestamp {
    pub fn plus(self, ticks: i64) -> Self {
        Self(self.0.wrapping_add(ticks as u32))
    }

    /// Ticks from `earlier` to this one, the short way round.
    pub fn since(self, earlier: Self) -> i64 {
        i64::from(self.0.wrapping_sub(earlier.0) as i32)
    }
}

/// Timestamp ticks a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockRate(pub u32);

impl ClockRate {
    pub fn ticks(self, time: Duration) -> i64 {
        (time.as_micros() as u64 * u64::from(self.0) / 1_000_000) as i64
    }

    pub fn duration(self, ticks: u32) -> Duration {
        Duration::from_micros(u64::from(ticks) * 1_000_000 / u64::from(self.0.max(1)))
    }

    /// Ticks in a frame of 20 ms.
    pub fn frame_ticks(self) -> i64 {
        i64::from(self.0 / 50)
    }
}
