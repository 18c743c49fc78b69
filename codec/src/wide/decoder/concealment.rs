//! Stand-ins for the lags and gains of bad frames, from those of good ones (TS 26.191 6.2).

use crate::SerialKind;
use crate::dtx::Phase;
use crate::fixed::{Fixed, Float, Long, Short};
use crate::gain::SAFE_PITCH_GAIN;
use crate::history::{median_of_five, push};
use crate::random::Random;
use crate::wide::gains::{GainPredictor, Gains, MEAN_LEVEL};
use crate::wide::{Rate, Subframe};

/// What is left of the pitch gain and of the code gain at each severity, in Q15.
const DAMAGED_FADES: [[i16; 7]; 2] = [
    [32767, 32113, 31457, 24576, 7537, 1638, 328],
    [32767, 32113, 32113, 32113, 32113, 32113, 22938],
];
const LOST_FADES: [[i16; 7]; 2] = [
    [32767, 31130, 29491, 24576, 7537, 1638, 328],
    [32767, 16384, 8192, 8192, 8192, 4915, 3277],
];
/// Pitch gains of 0.5 and 0.4 in Q14.
const VOICED: i16 = 8192;
const UNVOICED: i16 = 6554;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Quality {
    #[default]
    Good,
    /// Its pulses, and perhaps its lags, are still of use.
    Damaged,
    Lost,
}

pub struct Concealment {
    pub quality: Quality,
    was_bad: bool,
    /// From 0 to 6: it rises with each bad frame, and halves with each good one.
    severity: usize,
    /// Good frames in a row in which the encoder heard no voice.
    pub noise_frames: i16,
    predictor: GainPredictor,
    pitch_gains: [i16; 5],
    /// In Q3, for a code of unit power.
    code_gains: [i16; 5],
    good_code_gain: i16,
    good_pitch_gains: [i16; 5],
    good_lags: [i32; 5],
    code_random: Random,
    lag_random: Random,
}

impl Default for Concealment {
    fn default() -> Self {
        Self {
            quality: Quality::Good,
            was_bad: false,
            severity: 0,
            noise_frames: 0,
            predictor: GainPredictor::default(),
            pitch_gains: [0; 5],
            code_gains: [0; 5],
            good_code_gain: 0,
            good_pitch_gains: [0; 5],
            good_lags: [64; 5],
            code_random: Random::default(),
            lag_random: Random::default(),
        }
    }
}

impl Concealment {
    pub fn update(&mut self, kind: SerialKind, before: Phase) {
        let was_bad = self.quality != Quality::Good;
        self.quality = match kind {
            SerialKind::SpeechBad | SerialKind::SpeechDegraded => Quality::Damaged,
            SerialKind::SpeechLost | SerialKind::NoData => Quality::Lost,
            _ => Quality::Good,
        };
        (self.severity, self.was_bad) = match (before, self.quality) {
            (Phase::Speech, Quality::Good) => (self.severity / 2, was_bad),
            (Phase::Speech, _) => ((self.severity + 1).min(6), was_bad),
            _ => (5, before == Phase::Fading),
        };
    }

    pub fn random_code(&mut self) -> Subframe {
        self.code_random.noise(3)
    }

    /// The gains to use with a Q9 code of this power, whether or not `index` can be trusted.
    pub fn gains(&mut self, rate: Rate, index: usize, code_power: Float) -> Gains {
        // One over the code's root mean square, in Q12.
        let unit = code_power
            .shifted(-24)
            .inverse_root()
            .shifted(-3)
            .fixed()
            .high();
        if self.quality != Quality::Good {
            return self.faded_gains(unit);
        }
        let Gains { pitch, mut code } =
            self.predictor
                .gains(rate, index, self.predictor.predict(MEAN_LEVEL << 24));
        // After a bad frame, a gain over 100 may rise by a quarter at most.
        if self.was_bad && code > 100 << 16 {
            code = code.min(self.good_code_gain.product(5120));
        }
        self.good_code_gain = code.shifted(3).rounded();
        push(&mut self.code_gains, self.good_code_gain);
        push(&mut self.pitch_gains, pitch);
        push(&mut self.good_pitch_gains, pitch);
        Gains {
            pitch,
            code: code.times(unit).shifted(3),
        }
    }

    fn faded_gains(&mut self, unit: i16) -> Gains {
        let fades = if self.quality == Quality::Lost {
            LOST_FADES
        } else {
            DAMAGED_FADES
        };
        let [pitch_fade, code_fade] = fades.map(|fades| fades[self.severity]);
        let pitch = median_of_five(&self.pitch_gains).min(SAFE_PITCH_GAIN);
        let code = median_of_five(&self.code_gains);
        let code = if self.noise_frames > 2 {
            code
        } else {
            code.times(code_fade)
        };
        self.predictor.conceal();
        push(&mut self.pitch_gains, pitch);
        push(&mut self.code_gains, code);
        Gains {
            pitch: pitch.times(pitch_fade),
            code: code.product(unit),
        }
    }

    pub fn note_lag(&mut self, lag: i32) {
        push(&mut self.good_lags, lag);
    }

    /// The lag of a bad frame: the one `sent` if the frame is only damaged and that is likely.
    /// `last` is the last good lag since a pause.
    pub fn lag(&mut self, sent: i32, last: i32) -> i32 {
        let mut sorted = self.good_lags;
        sorted.sort_unstable();
        let [shortest, _, middle, long, longest] = sorted;
        let (gains, newest) = (self.good_pitch_gains, self.good_lags[0]);
        let weakest = gains.into_iter().fold(i16::MAX, i16::min);
        let (steady, voiced) = (longest - shortest < 10, gains[0].min(gains[1]) > VOICED);
        if self.quality == Quality::Damaged {
            let mean = (sorted.iter().sum::<i32>() * 6554) >> 15;
            let fading = weakest < UNVOICED && gains[0] == weakest;
            let within = shortest < sent && sent < longest;
            let likely = (steady && shortest - 5 < sent && sent < longest + 5)
                || (voiced && sent.abs_diff(newest) < 10)
                || (within && (fading || longest - shortest < 70 || sent > mean));
            if likely {
                return sent;
            }
        }
        let guess = if self.quality == Quality::Lost && steady && weakest > VOICED {
            last
        } else if voiced {
            newest
        } else {
            let spread = ((longest - middle).min(40) / 2 * i32::from(self.lag_random.draw())) >> 15;
            (((middle + long + longest) * 10923) >> 15) + spread
        };
        guess.clamp(shortest, longest)
    }
}
