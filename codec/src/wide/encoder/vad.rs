//! Voice activity detection (TS 26.194 3).

use crate::fixed::{Fixed, Float, Short};
use crate::history::Flags;
use crate::kernel::{each, energy};
use crate::vad::{Background, Bank, Layout, Split, Tracking, step_towards};
use crate::wide::CORE_FRAME;

const BANDS: usize = 12;

const LAYOUT: Layout<BANDS> = Layout {
    splits: &[
        Split::steep(0, 1),
        Split::steep(0, 2),
        Split::steep(1, 2),
        Split::steep(0, 4),
        Split::steep(2, 4),
        Split::gentle(3, 4),
        Split::gentle(0, 8),
        Split::gentle(4, 8),
        Split::gentle(6, 8),
        Split::gentle(0, 16),
        Split::gentle(8, 16),
    ],
    bands: [
        (0, 32, 17),
        (16, 32, 17),
        (24, 32, 17),
        (8, 32, 17),
        (12, 16, 16),
        (4, 16, 16),
        (6, 16, 16),
        (14, 16, 16),
        (2, 8, 15),
        (3, 8, 15),
        (7, 8, 15),
        (1, 4, 14),
    ],
    overlap: 192,
    scale: |sum, _| (sum >> 1) as i16,
};

#[derive(Default)]
pub struct Vad {
    bank: Bank<BANDS>,
    background: Background<BANDS>,
    speech: SpeechLevel,
    tones: Flags,
    last_energy: i32,
}

/// Follows the peaks of speech, once it has been heard in 25 frames out of 80.
struct SpeechLevel {
    level: i16,
    peak: i16,
    active_frames: u8,
    idle_frames: u8,
}

impl Default for SpeechLevel {
    fn default() -> Self {
        Self {
            level: 2050,
            peak: 0,
            active_frames: 0,
            idle_frames: 0,
        }
    }
}

impl SpeechLevel {
    fn update(&mut self, level: i16, voice: bool) {
        if self.idle_frames > 80 - 25 {
            self.restart();
        }
        if level <= 129 || (!voice && level <= self.level) {
            self.idle_frames += 1;
            return;
        }
        (self.peak, self.active_frames) = (self.peak.max(level), self.active_frames + 1);
        if self.active_frames == 25 {
            if self.peak >> 1 > 410 {
                self.level += step_towards(self.level, self.peak >> 1, 4915);
            }
            self.restart();
        }
    }

    fn restart(&mut self) {
        *self = Self {
            level: self.level,
            ..Self::default()
        };
    }
}

impl Vad {
    pub fn hears_voice(&mut self, speech: &[i16; CORE_FRAME]) -> bool {
        let energy = energy(speech);
        let power = energy.plus(std::mem::replace(&mut self.last_energy, energy));
        self.tones.clear(if power < 686_080 { 2 } else { 0 });
        let levels = self
            .bank
            .levels::<CORE_FRAME>(&LAYOUT, each(|n| speech[n] >> 1));

        let threshold = self.threshold();
        let background = &mut self.background;
        let voice = background.signal_to_noise(&levels, 8) > threshold.product(512 * BANDS as i16);
        background.decisions.push(voice);
        background.watch(&levels, self.tones.all(5));
        let tracking = if background.decisions.none(4) {
            Tracking::Free
        } else {
            Tracking::IfSteady
        };
        background.track(&levels, tracking, 20000);
        self.speech.update(overall(&levels), voice);

        if power < 30_000 {
            background.end_hangover();
            return false;
        }
        // A low threshold means much noise, which wants a long hangover, and soon.
        let hangover = (12 + (threshold - 217).times(-1110)).max(2);
        background.held_decision(8 + (threshold - 768).times(297), hangover)
    }

    pub fn note_pitch_gain(&mut self, gain: i16) {
        self.tones.push(gain > 21298);
    }

    /// The mean squared ratio to the noise that voice exceeds, in Q7. It falls with the noise, and
    /// rises with the speech.
    fn threshold(&mut self) -> i16 {
        let noise = overall(&self.background.noise);
        self.speech.level = self.speech.level.max(noise & !7);
        let by_noise = 768 + (quietness(noise) - 31744).times(1509);
        let by_speech = -96 + (quietness(self.speech.level - (noise & !7)) - 22527).times(-1339);
        (by_noise + by_speech.clamp(-96, 96)).max(204)
    }
}

/// The level of all bands but the lowest.
fn overall(levels: &[i16; BANDS]) -> i16 {
    (levels[1..].iter().copied().map(i32::from).sum::<i32>() >> 4) as i16
}

/// 1024 times 31 less the binary logarithm, whose fraction is read from the sixteenth power.
fn quietness(level: i16) -> i16 {
    let shift = level.max(1).headroom();
    let eighth_power = (0..3).fold(level.max(1) << shift, |power, _| power.times(power));
    let power = Float::new(eighth_power.product(eighth_power), 0);
    (((shift + 16) << 10) - (power.exponent << 6) + 127 - i32::from(power.high() >> 8)) as i16
}
