//! From a stream's codec, loss and delay to a mean opinion score (MOS), from 1 to 4.5.
//!
//! The figures are fitted to PESQ by `make calibrate`. A narrowband codec is on the scale of ITU-T
//! P.862.1, and a wideband one on that of P.862.2, which is stricter.

use std::time::Duration;

use amr_codec::{Band, Mode};

/// The score of each mode with no loss.
const AMR_SCORES: [f32; 8] = [3.05, 3.21, 3.25, 3.41, 3.64, 3.75, 3.77, 4.02];
const AMR_WB_SCORES: [f32; 9] = [2.5, 2.94, 3.39, 3.46, 3.56, 3.61, 3.7, 3.82, 3.83];
/// Bursts were fitted up to this many frames. A longer one counts only by its share of the loss.
const LONGEST_BURST: f32 = 16.0;

/// How a codec sounds, and how it bears loss. Each has its figures in `codecs`.
#[derive(Clone, Copy)]
pub struct Rating {
    /// With no loss. For AMR it is that of a mode, which [`score_of`] gives.
    pub score: Option<f32>,
    /// The share of single frames whose loss takes the score half way down to 1.
    pub halving_loss: f32,
    /// How sharply the score falls around that share.
    pub steepness: f32,
    /// Loss in bursts of n frames does the harm of n to this power times as much single loss.
    pub burst_exponent: f32,
}

impl Rating {
    /// What is left of `score` when a share of the frames is lost, in bursts of this mean length.
    pub fn after_loss(&self, score: f32, loss: f32, burst_frames: f32) -> f32 {
        let harm = loss * (burst_frames.clamp(1.0, LONGEST_BURST)).powf(self.burst_exponent);
        1.0 + (score - 1.0) / (1.0 + (harm / self.halving_loss).powf(self.steepness))
    }
}

pub fn score_of(mode: Mode) -> f32 {
    let scores: &[f32] = match mode.band() {
        Band::Narrow => &AMR_SCORES,
        Band::Wide => &AMR_WB_SCORES,
    };
    scores[usize::from(mode.index())]
}

/// What is left of `score` in a conversation with this delay from mouth to ear. PESQ does not hear
/// delay, so the score loses the share that a perfect line loses in the E-model (ITU-T G.107).
pub fn after_delay(score: f32, delay: Duration) -> f32 {
    const PERFECT_RATING: f32 = 93.2;
    let above_one = |r: f32| 0.035 * r + r * (r - 60.0) * (100.0 - r) * 7e-6;
    let doublings = (delay.as_secs_f32() / 0.1).log2().max(0.0);
    let knee = |x: f32| (1.0 + x.powi(6)).powf(1.0 / 6.0);
    let impairment = 25.0 * (knee(doublings) - 3.0 * knee(doublings / 3.0) + 2.0);
    1.0 + (score - 1.0) * above_one(PERFECT_RATING - impairment) / above_one(PERFECT_RATING)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_perfect_line_loses_to_delay_what_it_does_in_the_e_model() {
        // Idd is 0, 3.0 and 24.1, so R is 93.2, 90.2 and 69.1.
        for (milliseconds, mos) in [(100, 4.41), (200, 4.34), (400, 3.56)] {
            let left = after_delay(4.41, Duration::from_millis(milliseconds));
            assert!((left - mos).abs() < 0.01, "{left} at {milliseconds} ms");
        }
    }
}
