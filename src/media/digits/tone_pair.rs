//! Whether 10 ms of audio hold a digit's two tones (ITU-T Q.23), and little else.
//!
//! Eight Goertzel filters read the audio under a Hann window. The window keeps a row's tone out of
//! the columns' filters, which are at least 268 Hz away, and the other way round.

use std::f32::consts::{PI, TAU};

use super::Digit;
use super::tones::{AMPLITUDE_AT_0_DBM0, COLUMNS_HZ, ROWS_HZ};

/// Samples a second of the audio that is analysed.
pub const RATE: usize = 8_000;
/// The samples of one window, and from its start to the start of the next.
pub const WINDOW: usize = 80;
pub const HOP: usize = WINDOW / 2;

const ROWS: usize = ROWS_HZ.len();
const TONES: usize = ROWS + COLUMNS_HZ.len();

/// Of the weaker tone: -45 dBm0. Q.24 has -25 taken and -55 refused.
const LEAST_POWER: f32 = 3.2e-5;
/// The column's power over the row's: -12 to +8 dB. Q.24 has -8 to +4 taken.
const TWIST: std::ops::Range<f32> = 0.063..6.3;
/// The part of the window's power that the two tones must have. A vowel seldom reaches it.
const LEAST_PURITY: f32 = 0.8;

/// The Taylor series, since `f32::cos` is not `const`.
const fn cosine(angle: f32) -> f32 {
    let (mut sum, mut term, mut n) = (0.0, 1.0, 0.0);
    while n < 40.0 {
        sum += term;
        n += 2.0;
        term *= -(angle as f64 * angle as f64) / (n * (n - 1.0));
    }
    sum as f32
}

const fn hertz(tone: usize) -> f32 {
    match tone.checked_sub(ROWS) {
        None => ROWS_HZ[tone] as f32,
        Some(column) => COLUMNS_HZ[column] as f32,
    }
}

/// The cosine and the sine of the angle that each tone turns in a sample.
const TURN: ([f32; TONES], [f32; TONES]) = {
    let (mut turn, mut tone) = (([0.0; TONES], [0.0; TONES]), 0);
    while tone < TONES {
        let angle = TAU * hertz(tone) / RATE as f32;
        (turn.0[tone], turn.1[tone]) = (cosine(angle), cosine(angle - PI / 2.0));
        tone += 1;
    }
    turn
};

/// The Hann window, scaled so that its weights add up to 1.
const WEIGHTS: [f32; WINDOW] = {
    let (mut weights, mut n) = ([0.0; WINDOW], 0);
    while n < WINDOW {
        weights[n] = (1.0 - cosine(TAU * (n as f32 + 0.5) / WINDOW as f32)) / WINDOW as f32;
        n += 1;
    }
    weights
};

/// What one window holds. A power of 1 is 0 dBm0.
#[derive(Clone, Copy, Default)]
pub struct Spectrum {
    /// The real and imaginary parts of each tone: the rows, then the columns.
    phasors: [(f32, f32); TONES],
    /// Of all but DC.
    total_power: f32,
}

impl Spectrum {
    pub fn of(samples: &[f32; WINDOW]) -> Self {
        let (mut last, mut before) = ([0.0f32; TONES], [0.0f32; TONES]);
        let (mut mean, mut mean_square) = (0.0, 0.0);
        let feedback = TURN.0.map(|cosine| 2.0 * cosine);
        for (sample, weight) in samples.iter().zip(&WEIGHTS) {
            let weighted = sample * weight;
            mean += weighted;
            mean_square += weighted * sample;
            for tone in 0..TONES {
                before[tone] = weighted - before[tone] + feedback[tone] * last[tone];
            }
            (last, before) = (before, last);
        }
        let phasor = |tone: usize| {
            let real = last[tone] - TURN.0[tone] * before[tone];
            (real, TURN.1[tone] * before[tone])
        };
        Self {
            phasors: std::array::from_fn(phasor),
            total_power: (mean_square - mean * mean) / AMPLITUDE_AT_0_DBM0.powi(2),
        }
    }

    fn power(&self, tone: usize) -> f32 {
        let (real, imaginary) = self.phasors[tone];
        2.0 * (real * real + imaginary * imaginary) / AMPLITUDE_AT_0_DBM0.powi(2)
    }

    /// The strongest row and the strongest column.
    pub fn strongest_pair(&self) -> TonePair {
        let powers: [f32; TONES] = std::array::from_fn(|tone| self.power(tone));
        let stronger = |one: usize, other: usize| {
            if powers[other] > powers[one] {
                other
            } else {
                one
            }
        };
        let tones = [
            (1..ROWS).fold(0, stronger),
            (ROWS + 1..TONES).fold(ROWS, stronger),
        ];
        let [row, column] = tones.map(|tone| powers[tone]);
        TonePair {
            tones,
            power: row + column,
            is_clear: row.min(column) > LEAST_POWER
                && TWIST.contains(&(column / row))
                && row + column > LEAST_PURITY * self.total_power,
        }
    }

    /// How far each tone of a pair is from its nominal frequency, as a part of that. It shows in
    /// how far the tone's phase has turned since the window before.
    pub fn deviations(&self, before: &Self, pair: &TonePair) -> [f32; 2] {
        pair.tones.map(|tone| {
            let ((a, b), (c, d)) = (self.phasors[tone], before.phasors[tone]);
            let nominal_turns = hertz(tone) * HOP as f32 / RATE as f32;
            let extra_turns = (b * c - a * d).atan2(a * c + b * d) / TAU - nominal_turns;
            (extra_turns - extra_turns.round()) / nominal_turns
        })
    }
}

#[derive(Clone, Copy)]
pub struct TonePair {
    tones: [usize; 2],
    /// Of both tones.
    pub power: f32,
    /// Both are loud enough, they are of like strength, and there is little else.
    pub is_clear: bool,
}

impl TonePair {
    pub fn digit(&self) -> Digit {
        Digit::at(self.tones[0], self.tones[1] - ROWS)
    }
}
