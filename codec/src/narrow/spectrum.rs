//! The spectral envelope as ten line spectral pairs: their quantisation, and the predictor of
//! each subframe (TS 26.090 5.2.4 to 5.2.6).

use std::array::from_fn;

use super::tables::{self, COSINE, COSINE_SLOPES, MEAN, MEAN_12_2, NOISE_STARTS, PREDICTION};
use super::{ORDER, Predictor, Rate};
use crate::fixed::{Fixed, Short};
use crate::kernel::{Accumulation, expand_roots};
use crate::lpc::{self, CosineTable, Part, space_out};

/// Rising frequencies, where 16384 is 4 kHz.
pub type Frequencies = [i16; ORDER];
/// Their cosines in Q15.
pub type Cosines = [i16; ORDER];

pub const INITIAL_COSINES: Cosines = [
    30000, 26000, 21000, 15000, 8000, 0, -8000, -15000, -21000, -26000,
];
/// 50 Hz.
const LEAST_GAP: i16 = 205;
/// How much of its last residual 12.2 predicts: 0.65 in Q15.
const PREDICTION_12_2: i16 = 21299;

const TABLE: CosineTable<64> = CosineTable {
    values: &COSINE,
    slopes: &COSINE_SLOPES,
};

pub fn cosines(frequencies: &Frequencies) -> Cosines {
    frequencies.map(|frequency| TABLE.cosine(frequency))
}

pub fn frequencies(mut cosines: Cosines) -> Frequencies {
    TABLE.to_frequencies(&mut cosines);
    cosines
}

pub fn spaced(mut frequencies: Frequencies) -> Frequencies {
    space_out(&mut frequencies, LEAST_GAP);
    frequencies
}

/// The lines of a frame's last subframe, and in 12.2 of its second too.
#[derive(Clone, Copy)]
pub struct Lines {
    pub middle: Option<[i16; ORDER]>,
    pub end: [i16; ORDER],
}

impl Lines {
    pub fn map(self, convert: impl Fn([i16; ORDER]) -> [i16; ORDER]) -> Self {
        Self {
            middle: self.middle.map(&convert),
            end: convert(self.end),
        }
    }

    /// The lines of each subframe, from those at the end of the frame before.
    pub fn interpolate(&self, start: &[i16; ORDER]) -> [[i16; ORDER]; 4] {
        let half = |a: &[i16; ORDER], b: &[i16; ORDER]| from_fn(|n| (a[n] >> 1) + (b[n] >> 1));
        let near =
            |a: &[i16; ORDER], b: &[i16; ORDER]| from_fn(|n| (a[n] - (a[n] >> 2)).plus(b[n] >> 2));
        let end = &self.end;
        match &self.middle {
            Some(middle) => [half(start, middle), *middle, half(middle, end), *end],
            None => [near(start, end), half(start, end), near(end, start), *end],
        }
    }
}

/// The predictors that have these four line spectra.
pub fn predictors(spectra: &[Cosines; 4]) -> [Predictor; 4] {
    let cosines = from_fn(|pair| from_fn(|lane| spectra[lane % 4][2 * pair + lane / 4]));
    let [_, terms] = expand_roots::<5, 24>(Accumulation::ShiftedFirst, &cosines);
    let mut predictors = [Predictor::default(); 4];
    for degree in 1..=5 {
        let (term, lower) = (&terms[degree], &terms[degree - 1]);
        for (lane, Predictor { taps }) in predictors.iter_mut().enumerate() {
            let (even, odd) = (
                term[lane].plus(lower[lane]),
                term[lane + 4].minus(lower[lane + 4]),
            );
            taps[degree] = even.plus(odd).shifted_rounded(-13) as i16;
            taps[ORDER + 1 - degree] = even.minus(odd).shifted_rounded(-13) as i16;
        }
    }
    predictors
}

fn codebooks(rate: Rate) -> &'static [&'static dyn Part] {
    use tables::*;
    static LOWEST: [&dyn Part; 3] = [&LOW_LINES, &MIDDLE_LINES_COARSE, &HIGH_LINES_COARSE];
    static USUAL: [&dyn Part; 3] = [&LOW_LINES, &MIDDLE_LINES, &HIGH_LINES];
    static FINE: [&dyn Part; 3] = [&LOW_LINES_FINE, &MIDDLE_LINES, &HIGH_LINES];
    static PAIRED: [&dyn Part; 5] = [&PAIRS_1, &PAIRS_2, &PAIRS_3_SIGNED, &PAIRS_4, &PAIRS_5];
    match rate {
        Rate::R4_75 | Rate::R5_15 => &LOWEST,
        Rate::R7_95 => &FINE,
        Rate::R12_2 => &PAIRED,
        _ => &USUAL,
    }
}

pub fn field_count(rate: Rate) -> usize {
    codebooks(rate).len()
}

/// How much an error in each line matters, in Q13: more where its neighbours are close.
fn weights(lines: &Frequencies) -> [i16; ORDER] {
    from_fn(|n| {
        let below = if n == 0 { 0 } else { lines[n - 1] };
        let span = lines.get(n + 1).unwrap_or(&16384).minus(below);
        let weight = match span < 1843 {
            true => 3427.minus(span.times(28160)),
            false => 1843 - (span - 1843).times(6242),
        };
        weight.shifted(3)
    })
}

/// Two lines of the middle spectrum, the same two of the last, and so on.
fn paired(middle: [i16; ORDER], end: [i16; ORDER]) -> [i16; 2 * ORDER] {
    from_fn(|n| [&middle, &end][n / 2 % 2][n / 4 * 2 + n % 2])
}

fn sum(a: &Frequencies, b: &Frequencies) -> Frequencies {
    from_fn(|n| a[n].plus(b[n]))
}

fn difference(a: &Frequencies, b: &Frequencies) -> Frequencies {
    from_fn(|n| a[n].minus(b[n]))
}

/// Quantises what the last frame's residual does not predict.
#[derive(Default)]
pub struct Quantiser {
    residual: Frequencies,
}

impl Quantiser {
    fn prediction(&self, rate: Rate) -> Frequencies {
        match rate {
            Rate::R12_2 => sum(&MEAN_12_2, &self.residual.map(|x| x.times(PREDICTION_12_2))),
            _ => sum(&MEAN, &from_fn(|n| self.residual[n].times(PREDICTION[n]))),
        }
    }

    pub fn search(&self, rate: Rate, lines: &Lines, indices: &mut [usize]) {
        let prediction = self.prediction(rate);
        let (target, end_weights) = (difference(&lines.end, &prediction), weights(&lines.end));
        if let Some(middle) = &lines.middle {
            let target = paired(difference(middle, &prediction), target);
            let weights = paired(weights(middle), end_weights);
            lpc::search(codebooks(rate), &target, Some(&weights), indices);
        } else {
            lpc::search(codebooks(rate), &target, Some(&end_weights), indices);
        }
    }

    pub fn decode(&mut self, rate: Rate, indices: &[usize]) -> Lines {
        let entries: [i16; 2 * ORDER] = lpc::look_up(codebooks(rate), indices);
        let unpaired = |offset: usize| from_fn(|n| entries[n / 2 * 4 + n % 2 + offset]);
        let residuals = match rate {
            Rate::R12_2 => Lines {
                middle: Some(unpaired(0)),
                end: unpaired(2),
            },
            _ => Lines {
                middle: None,
                end: from_fn(|n| entries[n]),
            },
        };
        let prediction = self.prediction(rate);
        self.residual = residuals.end;
        residuals.map(|residual| spaced(sum(&residual, &prediction)))
    }

    /// For a bad frame, the last spectrum moved a little towards the mean (TS 26.091).
    pub fn conceal(&mut self, rate: Rate, last: &Frequencies) -> Lines {
        let (mean, kept, rest) = match rate {
            Rate::R12_2 => (&MEAN_12_2, 31128, 1639),
            _ => (&MEAN, 29491, 3277),
        };
        let lines = from_fn(|n| last[n].times(kept).plus(mean[n].times(rest)));
        self.residual = difference(&lines, &self.prediction(rate));
        let end = spaced(lines);
        Lines {
            middle: (rate == Rate::R12_2).then_some(end),
            end,
        }
    }
}

/// A SID's spectrum has no past, so its first index chooses one of eight predictions.
pub fn search_noise(lines: &Frequencies, indices: &mut [usize]) {
    indices[0] = (0..8)
        .min_by_key(|&start| {
            let errors = difference(lines, &sum(&MEAN, &NOISE_STARTS.entry(start)));
            errors
                .iter()
                .fold(0, |sum: i32, error| sum.plus(error.product(*error)))
        })
        .unwrap_or_default();
    let target = difference(lines, &sum(&MEAN, &NOISE_STARTS.entry(indices[0])));
    lpc::search(
        codebooks(Rate::R5_9),
        &target,
        Some(&weights(lines)),
        &mut indices[1..],
    );
}

pub fn decode_noise(indices: &[usize]) -> Frequencies {
    let prediction = sum(&MEAN, &NOISE_STARTS.entry(indices[0]));
    spaced(sum(
        &lpc::look_up(codebooks(Rate::R5_9), &indices[1..]),
        &prediction,
    ))
}
