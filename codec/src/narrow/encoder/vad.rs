//! Voice activity detection, option 1 (TS 26.094 3).

use crate::fixed::{Fixed, Long, Short, limit};
use crate::history::Flags;
use crate::kernel::{each, energy};
use crate::narrow::FRAME;
use crate::vad::{Background, Bank, Layout, Split, Tracking};

const BANDS: usize = 9;

const LAYOUT: Layout<BANDS> = Layout {
    splits: &[
        Split::steep(0, 1),
        Split::steep(0, 2),
        Split::steep(1, 2),
        Split::gentle(0, 4),
        Split::gentle(2, 4),
        Split::gentle(3, 4),
        Split::gentle(0, 8),
        Split::gentle(4, 8),
    ],
    bands: [
        (0, 16, 16),
        (8, 16, 16),
        (12, 16, 16),
        (4, 16, 16),
        (6, 8, 16),
        (2, 8, 16),
        (3, 8, 16),
        (7, 8, 16),
        (1, 4, 15),
    ],
    overlap: 32,
    scale: |sum, stride| (limit(sum, 16) >> i32::from(stride > 1)) as i16,
};

/// Correlations in Q15.
const LEAST_COMPLEXITY: i16 = 13106;
const SOME_COMPLEXITY: i16 = 16383;
const HIGH_COMPLEXITY: i16 = 19660;
const CLEAR_CORRELATION: i16 = 21298;
const MUSIC_COMPLEXITY: i16 = 22936;

#[derive(Default)]
pub struct Vad {
    bank: Bank<BANDS>,
    background: Background<BANDS>,
    tones: Flags,
    pitches: Flags,
    last_lag: i32,
    /// How many of the last frame's two lags were close to the one before.
    steady_lags: u8,
    music: Music,
}

/// Watches for signals that are correlated in the high band, which comfort noise would spoil.
struct Music {
    latest: i16,
    smoothed: i16,
    high: Flags,
    some: Flags,
    frames: i16,
    hangover: i16,
}

impl Default for Music {
    fn default() -> Self {
        Self {
            latest: LEAST_COMPLEXITY,
            smoothed: LEAST_COMPLEXITY,
            high: Flags::default(),
            some: Flags::default(),
            frames: 0,
            hangover: 0,
        }
    }
}

impl Music {
    /// Whether the signal has been complex for a while.
    fn update(&mut self, faint: bool) -> bool {
        let speed = match (self.smoothed < HIGH_COMPLEXITY, self.latest < self.smoothed) {
            (true, _) => 2621,
            (false, true) => 6553,
            (false, false) => 655,
        };
        let smoothed = (self.smoothed.widened().minus_product(speed, self.smoothed))
            .plus_product(speed, self.latest);
        self.smoothed = if faint {
            LEAST_COMPLEXITY
        } else {
            smoothed.rounded().max(LEAST_COMPLEXITY)
        };
        self.high.push(self.smoothed > HIGH_COMPLEXITY);
        self.some.push(self.smoothed > SOME_COMPLEXITY);
        self.frames = if self.smoothed > MUSIC_COMPLEXITY {
            self.frames.plus(1)
        } else {
            0
        };
        self.high.all(8) || self.some.all(15)
    }
}

impl Vad {
    /// Judges the newest frame of input. `coded` is the frame without the look-ahead.
    pub fn hears_voice(&mut self, newest: &[i16; FRAME], coded: &[i16; FRAME]) -> bool {
        let power = energy(coded);
        let faint = power < 15_000;
        self.pitches.clear(u32::from(power < 343_040));
        self.music.some.clear(u32::from(faint));
        let levels = self.bank.levels::<FRAME>(&LAYOUT, each(|n| newest[n] >> 2));

        let background = &mut self.background;
        let ratio = background
            .signal_to_noise(&levels, 9)
            .shifted(6)
            .high()
            .times(3641);
        let noise = (background.noise.into_iter().map(i32::from).sum::<i32>() >> 3) as i16;
        background
            .decisions
            .push(ratio > (1260 + noise.times(-2808)).max(720));

        if self.music.update(faint) {
            background.until_steady = background.until_steady.max(5);
        }
        background.watch(&levels, self.pitches.all(2) || self.tones.all(5));
        let tracking = match self.music.hangover {
            0 if background.decisions.none(4) && self.pitches.none(4) => Tracking::Free,
            0 => Tracking::IfSteady,
            _ => Tracking::DownOnly,
        };
        background.track(&levels, tracking, 16000);
        self.with_hangover(faint, noise)
    }

    fn with_hangover(&mut self, faint: bool, noise: i16) -> bool {
        let (background, music) = (&mut self.background, &mut self.music);
        if faint {
            background.end_hangover();
            (music.frames, music.hangover) = (0, 0);
            return false;
        }
        if music.frames > 100 {
            music.hangover = 250;
        }
        if music.hangover > 0 {
            background.assume_burst(4);
            music.hangover -= 1;
            return true;
        }
        let (burst, hangover) = if noise > 100 { (4, 7) } else { (5, 4) };
        (background.decisions.before().none(10) && music.smoothed > CLEAR_CORRELATION)
            || background.held_decision(burst, hangover)
    }

    /// Takes the correlation and the energy of each candidate lag of half a frame.
    pub fn note_tone(&mut self, candidates: &[(i32, i32)]) {
        self.tones
            .push(candidates.iter().any(|&(correlation, energy)| {
                energy.rounded() > 0
                    && correlation.minus_product(energy.rounded(), CLEAR_CORRELATION) > 0
            }));
    }

    /// Half a frame with no pitch estimate of its own counts as a tone.
    pub fn skip_tone(&mut self) {
        self.tones.push(true);
    }

    pub fn note_complexity(&mut self, correlation: i16) {
        self.music.latest = correlation;
    }

    pub fn note_lags(&mut self, [first, second]: [i32; 2]) {
        let steady =
            u8::from(first.abs_diff(self.last_lag) < 4) + u8::from(second.abs_diff(first) < 4);
        self.pitches.push(self.steady_lags + steady >= 4);
        (self.last_lag, self.steady_lags) = (second, steady);
    }
}
