//! Stand-ins for the gains of bad frames, and limits for the frames after them (TS 26.091 6).

use super::background::Background;
use crate::SerialKind;
use crate::dtx::Phase;
use crate::fixed::{Fixed, Short, square_root};
use crate::history::{median_of_five, median_of_nine, push};
use crate::kernel::energy;
use crate::narrow::{Rate, Subframe};

/// What is left of each gain at each severity, in Q15.
const PITCH_FADE: [i16; 7] = [32767, 32112, 32112, 26214, 9830, 6553, 6553];
const CODE_FADE: [i16; 7] = [32767, 32112, 32112, 32112, 32112, 32112, 22937];

/// The state of the channel in this frame and the last.
#[derive(Default)]
pub struct Condition {
    pub bad: bool,
    was_bad: bool,
    degraded: bool,
    was_degraded: bool,
    /// From 0 to 6: about the number of bad frames in a row.
    severity: usize,
}

impl Condition {
    pub fn update(&mut self, kind: SerialKind, before: Phase) {
        (self.was_bad, self.was_degraded) = (self.bad || before == Phase::Fading, self.degraded);
        self.degraded = kind == SerialKind::SpeechDegraded;
        self.bad = !self.degraded && kind != SerialKind::SpeechGood;
        self.severity = match (before, self.bad, self.severity) {
            (Phase::Noise | Phase::Fading, ..) | (_, false, 6) => 5,
            (_, false, _) => 0,
            (_, true, severity) => (severity + 1).min(6),
        };
    }

    pub fn recently_bad(&self) -> bool {
        self.bad || self.was_bad
    }

    pub fn doubtful(&self) -> bool {
        self.recently_bad() || (self.degraded && self.was_degraded)
    }
}

/// The last values of one gain.
struct Past {
    gains: [i16; 5],
    latest: i16,
    last_good: i16,
}

impl Past {
    fn settle(&mut self, condition: &Condition, sent: i16, fade: &[i16; 7], most: i16) -> i16 {
        let gain = if condition.bad {
            median_of_five(&self.gains)
                .min(self.latest)
                .times(fade[condition.severity])
        } else {
            self.last_good = if condition.was_bad {
                sent.min(self.last_good)
            } else {
                sent
            };
            self.last_good
        };
        self.latest = gain.min(most);
        push(&mut self.gains, self.latest);
        gain
    }
}

/// Turns each gain sent into the one to use.
pub struct GainHistory {
    pitch: Past,
    code: Past,
}

impl Default for GainHistory {
    fn default() -> Self {
        Self {
            pitch: Past {
                gains: [1640; 5],
                latest: 0,
                last_good: 16384,
            },
            code: Past {
                gains: [1; 5],
                latest: 0,
                last_good: 1,
            },
        }
    }
}

impl GainHistory {
    pub fn pitch(&mut self, condition: &Condition, sent: i16) -> i16 {
        self.pitch.settle(condition, sent, &PITCH_FADE, 16384)
    }

    pub fn code(&mut self, condition: &Condition, sent: i16) -> i16 {
        self.code.settle(condition, sent, &CODE_FADE, i16::MAX)
    }
}

/// Keeps background noise from dipping when frames are bad.
#[derive(Default)]
pub struct EnergyControl {
    /// The root energies of the last subframes.
    levels: [i16; 9],
}

impl EnergyControl {
    pub fn apply(
        &mut self,
        rate: Rate,
        excitation: &mut Subframe,
        condition: &Condition,
        background: &Background,
    ) {
        let (root, shift) = square_root(energy(excitation) >> 1);
        let (level, mild) = (root.shifted(-shift / 2 - 17) as i16, condition.severity < 4);
        if mild && condition.doubtful() && background.hides_errors(rate, 6) {
            self.raise(excitation, level, condition, background);
        }
        if !(mild && condition.recently_bad() && background.is_noise()) {
            push(&mut self.levels, level);
        }
    }

    fn raise(
        &self,
        excitation: &mut Subframe,
        level: i16,
        condition: &Condition,
        background: &Background,
    ) {
        let usual = median_of_nine(self.levels);
        if level >= usual || level <= 5 {
            return;
        }
        let recent = (self.levels[0].plus(self.levels[1]) >> 1).min(self.levels[0]);
        let most = match background.unvoiced_frames < 7 || condition.was_bad {
            true => recent.shifted(2).minus(recent),
            false => recent.shifted(2),
        };
        let shift = level.headroom();
        let gain = usual.min(most).product(0x3fff.over(level << shift)) >> (20 - shift);
        // In Q10.
        let gain = gain.min(if condition.degraded { 3072 } else { 0x7fff });
        *excitation = excitation.map(|sample| ((i32::from(sample) * gain) >> 10) as i16);
    }
}
