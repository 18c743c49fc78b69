//! Evens out the code gain while the spectrum stands still, as in noise (TS 26.090 6.1).

use super::background::Background;
use super::concealment::Condition;
use crate::fixed::{Fixed, Long, Short};
use crate::history::push;
use crate::narrow::Rate;
use crate::narrow::spectrum::Frequencies;
use crate::narrow::tables::MEAN_12_2;

/// A distance from the mean spectrum that speaks of speech: 0.65 in Q13.
const FAR: i16 = 5325;

pub struct MeanSpectrum(Frequencies);

impl Default for MeanSpectrum {
    fn default() -> Self {
        Self(MEAN_12_2)
    }
}

impl MeanSpectrum {
    pub fn update(&mut self, lines: &Frequencies) {
        for (mean, &line) in self.0.iter_mut().zip(lines) {
            *mean = (mean
                .widened()
                .minus_product(*mean, 5243)
                .plus_product(line, 5243))
            .rounded();
        }
    }

    /// For each spectrum, the sum of its lines' relative distances from the mean, in Q13. Each is
    /// counted up to 1, which is already far.
    pub fn distances(&self, spectra: &[Frequencies; 4]) -> [i16; 4] {
        let mut sums = [0; 4];
        for (line, &mean) in self.0.iter().enumerate() {
            // Rounded up, and precise enough that the products round down as quotients would.
            let reciprocal = (1 << 45) / mean.max(1) as u64 + 1;
            for (sum, lines) in sums.iter_mut().zip(spectra) {
                *sum += (u64::from(mean.abs_diff(lines[line]).min(mean as u16)) * reciprocal) >> 32;
            }
        }
        sums.map(|sum| sum.min(0x7fff) as i16)
    }
}

#[derive(Default)]
pub struct Smoothing {
    gains: [i16; 7],
    /// Subframes in a row that were far from the mean spectrum.
    changing: i16,
    /// Subframes since that last went on for long.
    steady: i16,
}

impl Smoothing {
    pub fn after_noise() -> Self {
        Self {
            changing: 20,
            ..Self::default()
        }
    }

    /// The code gain to use, for a subframe at this distance from the mean spectrum.
    pub fn apply(
        &mut self,
        rate: Rate,
        gain: i16,
        distance: i16,
        condition: &Condition,
        background: &Background,
    ) -> i16 {
        push(&mut self.gains, gain);
        self.changing = if distance > FAR {
            self.changing.plus(1)
        } else {
            0
        };
        let steady = if self.changing > 10 { 0 } else { self.steady };
        self.steady = steady.plus(1);
        if (rate > Rate::R6_7 && rate != Rate::R10_2) || steady < 40 || distance > FAR {
            return gain;
        }
        let near = if condition.doubtful() && background.hides_errors(rate, 2) {
            4506
        } else {
            3277
        };
        // The share of the gain itself, in Q13.
        let own = (distance - near).clamp(0, 2048) << 2;
        let (gains, share) = match condition.recently_bad() && background.hides_errors(rate, 0) {
            true => (&self.gains[..], 4681),
            false => (&self.gains[..5], 6554),
        };
        let mean = gains
            .iter()
            .fold(0, |sum: i32, &gain| sum.plus_product(gain, share))
            .rounded();
        (own.product(gain) + (8192 - own).product(mean))
            .shifted(2)
            .rounded()
    }
}
