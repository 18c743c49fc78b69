//! Keeping just enough audio in a device's ring, though the device's clock is not ours.
//!
//! The lowest level in each second is steered to a target by trimming the resampler. All times
//! are in seconds.

use super::pace::Pace;

/// The least target is this over a callback's worth, by which the level steps as the two clocks
/// slide past each other.
const MARGIN: f64 = 0.005;
const MAX_TARGET: f64 = 0.2;
/// What each underrun adds to the target, and each second without one takes away.
const TARGET_GROWTH: f64 = 0.01;
const TARGET_DECAY: f64 = 0.0005;
const BLOCKS_PER_WINDOW: u32 = 50;
/// An error is worked off over about this long.
const SETTLING_TIME: f64 = 1.5;
/// A smaller error is left alone, since each change of delay upsets the echo canceller.
const TOLERANCE: f64 = 0.002;
/// A twentieth of a semitone.
const MAX_TRIM: f64 = 0.003;
/// A backlog beyond this is dropped, since trimming it away would take too long.
const MAX_EXCESS: f64 = 0.03;

/// What to do about the level of the ring.
pub enum Correction {
    /// Drain the ring faster by this share, or slower if it is negative.
    Trim(f64),
    /// Throw away this much audio.
    Drop(f64),
}

pub struct Cushion {
    least: f64,
    target: f64,
    lowest: f64,
    blocks: u32,
    /// The excess in the window before. There is none while the device is starting.
    last_excess: Option<f64>,
}

impl Cushion {
    pub fn new(pace: Pace) -> Self {
        let least = pace.period().as_secs_f64() + MARGIN;
        Self {
            least,
            target: least,
            lowest: f64::MAX,
            blocks: 0,
            last_excess: None,
        }
    }

    pub fn target(&self) -> f64 {
        self.target
    }

    pub fn on_underrun(&mut self) {
        // Many devices stumble once as they start.
        if self.last_excess.replace(0.0).is_some() {
            self.target = (self.target + TARGET_GROWTH).min(MAX_TARGET);
        }
        (self.lowest, self.blocks) = (f64::MAX, 0);
    }

    /// Takes the audio to spare in the ring, once a block.
    pub fn on_level(&mut self, level: f64) -> Option<Correction> {
        self.lowest = self.lowest.min(level);
        self.blocks += 1;
        if self.blocks < BLOCKS_PER_WINDOW {
            return None;
        }
        let excess = self.lowest - self.target;
        (self.lowest, self.blocks) = (f64::MAX, 0);
        self.target = (self.target - TARGET_DECAY).max(self.least);
        // One late callback is no drift: only what two windows agree on is trimmed.
        let before = self.last_excess.replace(excess).unwrap_or(0.0);
        let lasting = excess.clamp(before.min(0.0), before.max(0.0));
        let error = lasting - lasting.clamp(-TOLERANCE, TOLERANCE);
        Some(if excess > MAX_EXCESS {
            Correction::Drop(excess)
        } else {
            Correction::Trim((error / SETTLING_TIME).clamp(-MAX_TRIM, MAX_TRIM))
        })
    }
}
