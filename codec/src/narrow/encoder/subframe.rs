//! Analysis by synthesis: the excitation of each subframe (TS 26.090 5.4 to 5.9).

use super::closed_loop::{Fit, LagSearch, filtered, without};
use super::gain_search::{GainSearch, nearest_pitch_gain};
use super::pulse_search::PulseSearch;
use super::resonance::Resonance;
use crate::fixed::{Fixed, Long};
use crate::kernel::window;
use crate::lpc::Powers;
use crate::narrow::fields::Fields;
use crate::narrow::gains::{GainPredictor, Gains, MOST_SHARPENING, pitch_gain};
use crate::narrow::lag::{Coding, Excitation, Lag};
use crate::narrow::{ORDER, Predictor, Rate, SUBFRAME, Subframe, all_pole, pulses, residual, tail};

/// A subframe of speech, after the samples that its filters need.
pub type Speech = [i16; ORDER + 1 + SUBFRAME];

/// The filters of a subframe: the two halves of the perceptual weighting, and the decoder's.
pub struct Filters {
    pub zeros: Predictor,
    pub poles: Predictor,
    pub synthesis: Predictor,
}

impl Filters {
    pub fn new(rate: Rate, predictor: &Predictor) -> Self {
        let zeros = match rate >= Rate::R10_2 {
            true => &const { Powers::of(29491) },
            false => &const { Powers::of(30802) },
        };
        Self {
            zeros: predictor.expanded(zeros),
            poles: predictor.expanded(&const { Powers::of(19661) }),
            synthesis: *predictor,
        }
    }
}

/// What the filters carry from one subframe to the next.
#[derive(Clone, Copy, Default)]
struct Memory {
    synthesis: [i16; ORDER],
    /// The speech less the synthesis.
    error: [i16; ORDER],
    weighted_error: [i16; ORDER],
}

/// What a subframe's search aims at.
struct Aim {
    residual: Subframe,
    /// The weighted speech, less what the filters would give with no excitation.
    target: Subframe,
    /// Of the weighted synthesis filter, in Q12.
    response: Subframe,
}

/// The two codebook vectors of a subframe, and all that their gains are judged by.
pub struct Choice {
    lag: Lag,
    pub residual: Subframe,
    pub target: Subframe,
    pub adaptive: Subframe,
    pub filtered_adaptive: Subframe,
    pub fit: Fit,
    /// The best pitch gain alone, and the highest allowed, in Q14.
    pub pitch_gain: i16,
    pub ceiling: i16,
    /// The target less the adaptive vector's share.
    pub code_target: Subframe,
    pub code: Subframe,
    /// In Q12; in Q10 for 12.2.
    pub filtered_code: Subframe,
}

#[derive(Default)]
pub struct SubframeCoder {
    memory: Memory,
    excitation: Excitation,
    last_lag: i32,
    /// The last pitch gain, as far as it sharpens the code.
    sharpening: i16,
    pub resonance: Resonance,
    gains: GainSearch,
}

/// One subframe of the frame being coded.
#[derive(Clone, Copy)]
struct Place<'a> {
    rate: Rate,
    index: usize,
    filters: &'a Filters,
    speech: &'a Speech,
    estimate: i32,
}

impl SubframeCoder {
    /// Forgets the excitation, as the decoder does in a pause.
    pub fn pause(&mut self, gain_predictor: Option<GainPredictor>) {
        self.memory = Memory {
            synthesis: self.memory.synthesis,
            ..Memory::default()
        };
        (self.excitation, self.sharpening) = (Excitation::default(), 0);
        self.gains.predictor = gain_predictor.unwrap_or(self.gains.predictor);
    }

    /// Sends four subframes, and gives their lags.
    pub fn code_frame(
        &mut self,
        rate: Rate,
        filters: &[Filters; 4],
        speech: &[&Speech; 4],
        estimates: [i32; 2],
        fields: &mut Fields,
    ) -> [i32; 4] {
        let places = [0, 1, 2, 3].map(|index| Place {
            rate,
            index,
            filters: &filters[index],
            speech: speech[index],
            estimate: estimates[index / 2],
        });
        let mut lags = [0; 4];
        for (&[first, second], lags) in places.as_chunks().0.iter().zip(lags.as_chunks_mut().0) {
            *lags = match rate {
                Rate::R4_75 => self.code_together(first, second, fields),
                _ => [
                    self.code_alone(first, fields),
                    self.code_alone(second, fields),
                ],
            };
        }
        self.excitation.next_frame();
        lags
    }

    fn code_alone(&mut self, place: Place, fields: &mut Fields) -> i32 {
        let choice = self.choose(place, fields);
        let gains = self.gains.quantise(place.rate, &choice, fields);
        self.resonance.watch_gain(gains.pitch);
        self.sharpening = gains.pitch.min(MOST_SHARPENING);
        self.synthesise(place, &choice, gains);
        choice.lag.whole
    }

    /// 4.75 has one gain index for two subframes. The second is searched on the first's ideal
    /// gains, and both are synthesised again once the real ones are known.
    fn code_together(&mut self, first: Place, second: Place, fields: &mut Fields) -> [i32; 2] {
        let memory = self.memory;
        let early = self.choose(first, fields);
        fields.advance(1);
        let (ideal, pending) = self.gains.defer(&early);
        self.resonance.watch_gain(ideal.pitch);
        self.synthesise(first, &early, ideal);

        let mut late = self.choose(second, fields);
        let (index, [early_gains, late_gains]) = self.gains.quantise_together(pending, &late);
        fields.put_back(4, index);
        self.resonance.watch_gain(late_gains.pitch);
        self.sharpening = late_gains.pitch.min(MOST_SHARPENING);

        self.memory = memory;
        self.synthesise(first, &early, early_gains);
        let aim = self.aim(second);
        late.target = aim.target;
        late.adaptive = self.excitation.predict(second.index, late.lag);
        late.filtered_adaptive = filtered(&late.adaptive, &aim.response);
        self.synthesise(second, &late, late_gains);
        [early.lag.whole, late.lag.whole]
    }

    fn aim(
        &self,
        Place {
            filters, speech, ..
        }: Place,
    ) -> Aim {
        let rest = [0; ORDER];
        let left = residual(&filters.synthesis, speech);
        let [error, response] = all_pole(&filters.synthesis, &left, &self.memory.error).run_beside(
            &all_pole(&filters.synthesis, &filters.zeros.as_signal(), &rest),
        );
        let mut errors: Speech = [0; _];
        errors[1..=ORDER].copy_from_slice(&self.memory.error);
        errors[ORDER + 1..].copy_from_slice(&error);
        let [target, response] = all_pole(
            &filters.poles,
            &residual(&filters.zeros, &errors),
            &self.memory.weighted_error,
        )
        .run_beside(&all_pole(&filters.poles, &response, &rest));
        Aim {
            residual: left,
            target,
            response,
        }
    }

    /// Searches the adaptive codebook and then the algebraic one, and sends their indices.
    fn choose(&mut self, place: Place, fields: &mut Fields) -> Choice {
        let Place {
            rate,
            index: subframe,
            ..
        } = place;
        let Aim {
            residual,
            target,
            mut response,
        } = self.aim(place);
        self.excitation.set(subframe, &residual);
        let coding = Coding::new(rate, subframe, self.last_lag);
        let search = LagSearch {
            excitation: &self.excitation,
            subframe,
            target: &target,
            response: &response,
        };
        let lag = search.run(rate, coding, place.estimate);
        fields.put(coding.index(rate, lag));
        self.last_lag = lag.whole;

        let adaptive = self.excitation.predict(subframe, lag);
        let filtered_adaptive = filtered(&adaptive, &response);
        let fit = Fit::new(&target, &filtered_adaptive);
        let (pitch_gain, ceiling) = self.first_pitch_gain(rate, &fit, fields);
        let code_target = without(&target, &filtered_adaptive, pitch_gain);

        let sharpening = if rate == Rate::R12_2 {
            pitch_gain
        } else {
            self.sharpening
        };
        pulses::sharpen(&mut response, lag.whole, sharpening);
        let search = PulseSearch {
            rate,
            subframe,
            target: &code_target,
            response: &response,
        };
        let indices = fields.advance(pulses::field_count(rate));
        let filtered_code = search.run(|| without(&residual, &adaptive, pitch_gain), indices);
        let mut code = pulses::decode(rate, subframe, indices);
        pulses::sharpen(&mut code, lag.whole, sharpening);
        Choice {
            lag,
            residual,
            target,
            adaptive,
            filtered_adaptive,
            fit,
            pitch_gain,
            ceiling,
            code_target,
            code,
            filtered_code,
        }
    }

    /// The pitch gain that the pulse search assumes, and the highest allowed. 12.2 sends it now.
    fn first_pitch_gain(&self, rate: Rate, fit: &Fit, fields: &mut Fields) -> (i16, i16) {
        let best = if rate == Rate::R12_2 {
            fit.gain() & !3
        } else {
            fit.gain()
        };
        let ceiling = self.resonance.ceiling(best);
        let gain = match rate {
            // 0.85, for the sake of bad channels.
            Rate::R4_75 | Rate::R5_15 => best.min(13926),
            Rate::R12_2 => {
                let index = nearest_pitch_gain(best.min(ceiling), ceiling);
                fields.put(index);
                pitch_gain(rate, index)
            }
            _ => best.min(ceiling),
        };
        (gain, ceiling)
    }

    /// Does what the decoder will, to bring the memories up to date.
    fn synthesise(&mut self, place: Place, choice: &Choice, gains: Gains) {
        let excitation = gains.mix(place.rate, &choice.adaptive, &choice.code);
        self.excitation.set(place.index, &excitation);
        let synthesis = tail(
            &all_pole(
                &place.filters.synthesis,
                &excitation,
                &self.memory.synthesis,
            )
            .run(),
        );
        let speech: &[i16; ORDER] = window(place.speech, SUBFRAME + 1);
        let code_shift = if place.rate == Rate::R12_2 { 11 } else { 13 };
        let scaled = |sample: i16, gain: i16, shift: i32| {
            ((i32::from(sample) * i32::from(gain)) >> shift).clipped()
        };
        self.memory = Memory {
            synthesis,
            error: std::array::from_fn(|n| speech[n].minus(synthesis[n])),
            weighted_error: std::array::from_fn(|n| {
                let n = n + SUBFRAME - ORDER;
                let adaptive = scaled(choice.filtered_adaptive[n], gains.pitch, 14);
                choice.target[n].minus(adaptive.plus(scaled(
                    choice.filtered_code[n],
                    gains.code,
                    code_shift,
                )))
            }),
        };
    }
}
