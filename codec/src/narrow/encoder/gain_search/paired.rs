//! 4.75's one gain index for two subframes (TS 26.090 5.8.2).

use super::{Code, GainSearch, add_times, powers};
use crate::fixed::{Fixed, Float, Short, log2};
use crate::gain::{ErrorTerms, Predicted};
use crate::kernel::{each, energy, first_min};
use crate::narrow::Rate;
use crate::narrow::encoder::subframe::Choice;
use crate::narrow::gains::{Correction, GainPredictor, Gains};
use crate::narrow::tables::GAIN_PAIRS_4_75;

/// The first of two 4.75 subframes, waiting for the second.
pub struct Pending {
    /// As if its ideal gain had been sent.
    predictor: GainPredictor,
    predicted: Predicted,
    terms: ErrorTerms,
    target_energy: Float,
}

impl GainSearch {
    /// The ideal gains of the first of two 4.75 subframes.
    pub fn defer(&self, choice: &Choice) -> (Gains, Pending) {
        let predicted = self.predictor.predict(Rate::R4_75, energy(&choice.code));
        let code = Code::new(Rate::R4_75, choice);
        let ideal = code.ideal_gain(choice);
        let mut predictor = self.predictor;
        predictor.update(ideal_correction(ideal, predicted));
        let gains = Gains {
            pitch: choice.pitch_gain,
            code: ideal.high().shifted(ideal.exponent + 1),
        };
        let target_energy = Float::new(energy(&choice.target), 0);
        (
            gains,
            Pending {
                predictor,
                predicted,
                terms: code.terms(choice),
                target_energy,
            },
        )
    }

    pub fn quantise_together(&mut self, early: Pending, choice: &Choice) -> (usize, [Gains; 2]) {
        let (rate, code_energy) = (Rate::R4_75, energy(&choice.code));
        let predicted = [early.predicted, early.predictor.predict(rate, code_energy)];
        let emphasis = emphasis(early.target_energy, Float::new(energy(&choice.target), 0));
        let early_terms = early.terms.for_gains(predicted[0].exponent() - 11);
        let late_terms = Code::new(rate, choice)
            .terms(choice)
            .for_gains(predicted[1].exponent() - 11);
        let exponent = late_terms
            .top_exponent()
            .max(early_terms.top_exponent() + emphasis)
            + 1;
        let terms = [
            early_terms.aligned(exponent - emphasis),
            late_terms.aligned(exponent),
        ];
        let (mantissas, ceiling) = (predicted.map(Predicted::mantissa), choice.ceiling);
        let columns = &GAIN_PAIRS_4_75.columns;
        let errors: [i32; 256] = each(
            #[inline(always)]
            move |n| {
                let mut error = 0;
                for half in 0..2 {
                    let powers = powers(
                        columns[2 * half][n],
                        columns[2 * half + 1][n].times(mantissas[half]),
                    );
                    for term in 0..5 {
                        error = add_times(error, terms[half][term], powers[term]);
                    }
                }
                if columns[0][n].max(columns[2][n]) <= ceiling {
                    error
                } else {
                    i32::MAX
                }
            },
        );
        let index = first_min(&errors);
        let first = self.predictor.joint_gains(rate, 0, index, predicted[0]);
        let predicted = self.predictor.predict(rate, code_energy);
        (
            index,
            [first, self.predictor.joint_gains(rate, 1, index, predicted)],
        )
    }
}

/// What the predictor would learn from the ideal gain, within what the table could tell it.
fn ideal_correction(ideal: Float, predicted: Predicted) -> Correction {
    if ideal.high() <= 0 {
        return Correction {
            octaves: i16::MIN,
            decibels: -5443,
        };
    }
    let halvings = i32::from(ideal.high() >= predicted.mantissa());
    let quotient = (ideal.high() >> halvings).over(predicted.mantissa());
    let exponent = ideal.exponent + halvings - predicted.exponent() - 1;
    match Correction::from_log(log2(quotient.into()) + (exponent << 16)) {
        Correction {
            octaves: 18285.., ..
        } => Correction {
            octaves: 18284,
            decibels: 3037,
        },
        correction => correction,
    }
}

/// The exponent of the first subframe's weight: more if it is much the quieter, less if louder.
fn emphasis(early: Float, late: Float) -> i32 {
    let top = early.exponent.max(late.exponent);
    let [early, late] = [early, late].map(|energy| energy.high().shifted(energy.exponent - top));
    if late.shifted_rounded(-1) > early {
        1
    } else {
        -i32::from(early.plus(3) >> 2 > late)
    }
}
