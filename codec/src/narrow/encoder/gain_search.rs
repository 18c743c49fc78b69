//! The gain indices with the least error in the weighted speech (TS 26.090 5.8).

mod paired;

use super::gain_balance::Balance;
use super::subframe::Choice;
use crate::fixed::{Fixed, Float, Long, Short};
use crate::gain::{ErrorTerms, Predicted};
use crate::kernel::{Codebook, dot, each, energy, first_min};
use crate::narrow::fields::Fields;
use crate::narrow::gains::{GainPredictor, Gains, corrected, pitch_gain, plain_gain};
use crate::narrow::tables::{CODE_GAINS, GAINS_COARSE, GAINS_FINE, PITCH_GAINS};
use crate::narrow::{Rate, Subframe};

#[derive(Default)]
pub struct GainSearch {
    pub predictor: GainPredictor,
    balance: Balance,
}

impl GainSearch {
    pub fn quantise(&mut self, rate: Rate, choice: &Choice, fields: &mut Fields) -> Gains {
        let predicted = self.predictor.predict(rate, energy(&choice.code));
        let (pitch, index) = match rate {
            Rate::R12_2 => (choice.pitch_gain, nearest_code_gain(choice, predicted)),
            Rate::R7_95 => {
                let code = Code::new(rate, choice);
                let (pitch_index, index) =
                    best_near_pitch_gain(choice, &code.terms(choice), predicted);
                fields.put(pitch_index);
                let pitch = pitch_gain(rate, pitch_index);
                let gains = Gains {
                    pitch,
                    code: corrected(predicted, CODE_GAINS.columns[0][index], 11),
                };
                let balanced =
                    self.balance
                        .reconsider(choice, gains, code.ideal_gain(choice), predicted);
                (pitch, balanced.unwrap_or(index))
            }
            _ => {
                let terms = Code::new(rate, choice).terms(choice);
                let index = match rate {
                    Rate::R5_15 | Rate::R5_9 => {
                        best_joint(&GAINS_COARSE, &terms, predicted, choice.ceiling)
                    }
                    _ => best_joint(&GAINS_FINE, &terms, predicted, choice.ceiling),
                };
                fields.put(index);
                return self.predictor.joint_gains(rate, 0, index, predicted);
            }
        };
        fields.put(index);
        Gains {
            pitch,
            code: self.predictor.code_gain(rate, index, predicted),
        }
    }
}

/// The filtered code in Q9, and its energy.
struct Code {
    filtered: Subframe,
    energy: Float,
    /// What this rate's sums start at.
    start: i32,
}

impl Code {
    fn new(rate: Rate, choice: &Choice) -> Self {
        let start = i32::from(!matches!(rate, Rate::R4_75 | Rate::R7_95));
        let filtered = each(|n| choice.filtered_code[n] >> 3);
        Self {
            filtered,
            energy: Float::new(energy(&filtered).plus(start), -3),
            start,
        }
    }

    fn with(&self, signal: &Subframe) -> Float {
        Float::new(dot(self.start, signal, &self.filtered), 6)
    }

    fn terms(&self, choice: &Choice) -> ErrorTerms {
        let minus_twice = |sum: Float| sum.with_high(sum.high().negated()).shifted(1);
        ErrorTerms([
            choice.fit.energy,
            minus_twice(choice.fit.correlation),
            self.energy,
            minus_twice(self.with(&choice.target)),
            self.with(&choice.filtered_adaptive).shifted(1),
        ])
    }

    /// The best code gain alone: its 16-bit mantissa, as an integer, times 2^exponent.
    fn ideal_gain(&self, choice: &Choice) -> Float {
        let correlation = self.with(&choice.code_target);
        if correlation.high() <= 0 {
            return Float::default();
        }
        let quotient = (correlation.high() >> 1).over(self.energy.high());
        correlation
            .with_high(quotient)
            .shifted(-self.energy.exponent - 14)
    }
}

/// The powers of two gains, in the order of [`ErrorTerms`].
#[inline(always)]
fn powers(pitch: i16, code: i16) -> [i16; 5] {
    [
        pitch.times(pitch),
        pitch,
        code.times(code),
        code,
        code.times(pitch),
    ]
}

/// Adds a coefficient below 2^30 times a Q15 factor, its high part first.
#[inline(always)]
pub fn add_times(sum: i32, coefficient: i32, factor: i16) -> i32 {
    sum.plus_product(coefficient.high(), factor)
        .plus(2 * i32::from(coefficient.low().times(factor)))
}

/// The same with a Q31 factor.
#[inline(always)]
pub fn add_times_long(sum: i32, coefficient: i32, factor: i32) -> i32 {
    let (high, low) = (coefficient.high(), coefficient.low());
    let sum = sum
        .plus_product(high, factor.high())
        .plus(2 * i32::from(high.times(factor.low())));
    sum.plus(2 * i32::from(low.times(factor.high())))
}

fn best_joint<const SIZE: usize>(
    table: &Codebook<4, SIZE>,
    terms: &ErrorTerms,
    predicted: Predicted,
    ceiling: i16,
) -> usize {
    let terms = terms.for_gains(predicted.exponent() - 11);
    let (terms, mantissa) = (
        terms.aligned(terms.top_exponent() + 1),
        predicted.mantissa(),
    );
    let [pitches, factors, ..] = &table.columns;
    let errors: [i32; SIZE] = each(
        #[inline(always)]
        move |n| {
            let (powers, mut error) = (powers(pitches[n], factors[n].times(mantissa)), 0);
            for term in 0..5 {
                let (high, low) = (terms[term].high(), terms[term].low());
                error = error.plus(
                    2 * (i32::from(high) * i32::from(powers[term])
                        + i32::from(low.times(powers[term]))),
                );
            }
            if pitches[n] <= ceiling {
                error
            } else {
                i32::MAX
            }
        },
    );
    first_min(&errors)
}

pub fn nearest_pitch_gain(gain: i16, ceiling: i16) -> usize {
    first_min(&PITCH_GAINS.map(|entry| {
        if entry <= ceiling {
            i32::from(entry - gain).abs()
        } else {
            i32::MAX
        }
    }))
}

/// For 7.95, the best of the three nearest pitch gains with every code gain.
fn best_near_pitch_gain(
    choice: &Choice,
    terms: &ErrorTerms,
    predicted: Predicted,
) -> (usize, usize) {
    let allowed = PITCH_GAINS.partition_point(|&gain| gain <= choice.ceiling);
    let first = nearest_pitch_gain(choice.pitch_gain, choice.ceiling).clamp(1, allowed - 2) - 1;
    let terms = terms.for_gains(predicted.exponent() - 10);
    let (terms, mantissa) = (
        terms.aligned(terms.top_exponent() + 1),
        predicted.mantissa(),
    );
    let errors: [[i32; 32]; 3] = std::array::from_fn(|offset| {
        let pitch = PITCH_GAINS[first + offset];
        let of_pitch = add_times(terms[0].times(pitch.times(pitch)), terms[1], pitch);
        each(
            #[inline(always)]
            move |n| {
                let code = CODE_GAINS.columns[0][n].times(mantissa);
                let error = add_times(
                    add_times_long(of_pitch, terms[2], code.product(code)),
                    terms[3],
                    code,
                );
                add_times_long(error, terms[4], code.product(pitch))
            },
        )
    });
    let best = first_min(errors.as_flattened());
    (first + best / 32, best % 32)
}

/// For 12.2, the code gain nearest to the best one.
fn nearest_code_gain(choice: &Choice, predicted: Predicted) -> usize {
    let code: Subframe = each(|n| choice.filtered_code[n] >> 1);
    let (correlation, energy) = (
        Float::new(dot(1, &choice.code_target, &code), 0),
        Float::new(energy(&code), 5),
    );
    let quotient = (correlation.high() >> 1).over(energy.high());
    let (ideal, gain) = (
        quotient
            .shifted(correlation.exponent - energy.exponent)
            .min(0x3fff),
        plain_gain(predicted),
    );
    first_min(&each::<_, 32>(move |n| {
        ideal
            .minus(gain.times(CODE_GAINS.columns[0][n]))
            .magnitude()
            .into()
    }))
}
