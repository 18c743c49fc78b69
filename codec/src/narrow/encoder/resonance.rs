//! Holds the pitch gain down on sharp resonances, where errors on the channel would otherwise
//! make the decoder's filter run away (TS 26.090 5.2.7).

use crate::fixed::Fixed;
use crate::gain::SAFE_PITCH_GAIN;
use crate::history::push;
use crate::narrow::spectrum::Cosines;

const RESONANT_FRAMES: u8 = 12;

#[derive(Default)]
pub struct Resonance {
    frames: u8,
    /// An eighth of each of the last pitch gains.
    gains: [i16; 7],
}

impl Resonance {
    pub fn watch_spectrum(&mut self, lines: &Cosines) {
        let closer_than =
            |lines: &[i16], gap| lines.windows(2).any(|two| two[0].minus(two[1]) < gap);
        let low_gap = match lines[1] {
            32001.. => 600,
            30501.. => 800,
            _ => 1100,
        };
        let resonant = closer_than(&lines[1..4], low_gap) || closer_than(&lines[3..9], 1500);
        self.frames = if resonant {
            (self.frames + 1).min(RESONANT_FRAMES)
        } else {
            0
        };
    }

    pub fn watch_gain(&mut self, pitch_gain: i16) {
        push(&mut self.gains, pitch_gain >> 3);
    }

    /// The highest pitch gain allowed, where the best would be `wanted`.
    pub fn ceiling(&self, wanted: i16) -> i16 {
        let mean = || self.gains.into_iter().fold(wanted >> 3, i16::plus);
        let at_risk =
            self.frames == RESONANT_FRAMES && wanted > SAFE_PITCH_GAIN && mean() > SAFE_PITCH_GAIN;
        if at_risk { SAFE_PITCH_GAIN } else { i16::MAX }
    }
}
