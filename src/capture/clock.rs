//! A stream's timestamps as one line of time, their jitter, and the limits on filling gaps.

use std::time::Duration;

use super::sequence::Arrival;
use crate::media::{ClockRate, Timestamp};

/// A timestamp that runs further ahead of the capture's clock has jumped.
const FORWARD_JUMP: Duration = Duration::from_secs(10);
/// So has one whose packet, though newer, ends this long before the last.
const BACKWARD_JUMP: Duration = Duration::from_millis(100);
/// How late a packet may come: five seconds.
pub const REORDER_SLOTS: usize = 250;

/// Ten minutes.
const LONGEST_GAP_SLOTS: u64 = 30_000;
/// An hour.
const FILL_AT_START: u64 = 180_000;
/// A pause has a packet in every eight frames.
const FILL_PER_PACKET: u64 = 10;

/// The frames that may still be made up in the whole capture, so that none can fill a disk.
pub struct FillBudget(u64);

impl FillBudget {
    pub fn new() -> Self {
        Self(FILL_AT_START)
    }

    pub fn on_packet(&mut self, channels: usize) {
        self.0 += FILL_PER_PACKET * channels as u64;
    }

    /// Takes as many of a gap's slots as may be filled.
    pub fn take(&mut self, slots: u64, channels: usize) -> u64 {
        let allowed = slots.min(LONGEST_GAP_SLOTS).min(self.0 / channels as u64);
        self.0 -= allowed * channels as u64;
        allowed
    }
}

/// The newest packet so far. Positions are ticks since the first.
#[derive(Clone, Copy)]
struct Anchor {
    timestamp: Timestamp,
    time: Duration,
    start: i64,
    end: i64,
}

pub struct Clock {
    rate: ClockRate,
    anchor: Option<Anchor>,
    /// The capture time and position of the last packet, newest or not.
    last: Option<(Duration, i64)>,
    /// RFC 3550 6.4.1.
    pub jitter_ms: f64,
    pub jumps: u64,
    /// The last packet placed is no whole number of frames from the one before it.
    pub is_off_frame: bool,
}

impl Clock {
    pub fn new(rate: ClockRate) -> Self {
        Self {
            rate,
            anchor: None,
            last: None,
            jitter_ms: 0.0,
            jumps: 0,
            is_off_frame: false,
        }
    }

    /// The first slot of a packet that spans `slots`, or `None` if it is too late to have one.
    pub fn place(&mut self, packet: &Arrival, slots: i64) -> Option<i64> {
        let frame = self.rate.frame_ticks();
        let length = slots * frame;
        let mut start = 0;
        if let Some(anchor) = self.anchor {
            let step = packet.timestamp.since(anchor.timestamp);
            start = anchor.start + step;
            self.is_off_frame = step % frame != 0;
            if !packet.order.is_newest {
                (-(REORDER_SLOTS as i64) * frame..=length)
                    .contains(&step)
                    .then_some(())?;
            } else if let Some(resumed) = self.after_jump(anchor, packet.time, start, length) {
                (start, self.last, self.is_off_frame) = (resumed, None, false);
                self.jumps += 1;
            }
        }
        if packet.order.is_newest || self.anchor.is_none() {
            let (timestamp, time, end) = (packet.timestamp, packet.time, start + length);
            self.anchor = Some(Anchor {
                timestamp,
                time,
                start,
                end,
            });
        }
        self.measure_jitter(packet.time, start);
        Some((start + frame / 2).div_euclid(frame))
    }

    /// Where the capture's clock puts a packet whose timestamp has jumped.
    fn after_jump(&self, anchor: Anchor, time: Duration, claimed: i64, length: i64) -> Option<i64> {
        let longest = self.rate.duration(u32::MAX);
        let elapsed = self
            .rate
            .ticks(time.saturating_sub(anchor.time).min(longest));
        let expected = anchor
            .end
            .max(anchor.start + elapsed - elapsed % self.rate.frame_ticks());
        let has_jumped = claimed > expected + self.rate.ticks(FORWARD_JUMP)
            || claimed + length < anchor.end - self.rate.ticks(BACKWARD_JUMP);
        has_jumped.then_some(expected)
    }

    fn measure_jitter(&mut self, time: Duration, position: i64) {
        if let Some((last_time, last_position)) = self.last.replace((time, position)) {
            let captured = time.as_secs_f64() - last_time.as_secs_f64();
            let sampled = (position - last_position) as f64 / f64::from(self.rate.0);
            self.jitter_ms += (1000.0 * (captured - sampled).abs() - self.jitter_ms) / 16.0;
        }
    }
}
