//! Analysis by synthesis: the excitation of each subframe (TS 26.190 5.5 to 5.10).

use super::closed_loop::{Fit, LagSearch, without};
use super::gain_search::{GainSearch, predict};
use super::input::Speech;
use super::pulse_search::{Found, PulseSearch};
use super::residual;
use super::resonance::Resonance;
use crate::bits::BitWriter;
use crate::fixed::{Fixed, Long, Short};
use crate::kernel::{AllPole, each, energy, rescale, sum_of_squares, window};
use crate::lpc::ONE;
use crate::wide::excitation::{Excitation, Voicing, mix, power_shifted, shape};
use crate::wide::gains::{GainPredictor, Gains, index_bits};
use crate::wide::lag::{Coding, Lag};
use crate::wide::low_band::DeEmphasis;
use crate::wide::{CORE_FRAME, EMPHASIS, ORDER, Predictor, Rate, SUBFRAME, Subframe, power};

const HALF: usize = SUBFRAME / 2;
const REST: [i16; ORDER] = [0; ORDER];

#[derive(Clone, Copy)]
pub struct Filters<'a> {
    /// The zeros of the perceptual weighting.
    pub weighting: &'a Predictor,
    pub synthesis: &'a Predictor,
}

/// One subframe of the frame being coded.
pub struct Place<'a> {
    pub rate: Rate,
    pub index: usize,
    pub filters: Filters<'a>,
    pub speech: &'a Speech,
    /// The open-loop lag.
    pub estimate: i32,
    /// The bits by which the speech is scaled up, and those by which the target is scaled down.
    pub scale: i32,
    pub reduction: i32,
}

/// What was sent for a subframe.
pub struct Coded {
    pub adaptive: Subframe,
    pub code: Subframe,
    pub gains: Gains,
    pub voicing: Voicing,
}

/// What a subframe's search aims at.
struct Aim {
    residual: Subframe,
    /// The weighted speech, less what the filters would give with no excitation.
    target: Subframe,
    /// The excitation that would give the target.
    ideal: Subframe,
    /// Of the weighted synthesis filter, in Q14.
    response: Subframe,
}

#[derive(Default)]
pub struct SubframeCoder {
    excitation: Excitation,
    synthesis: [i16; ORDER],
    weighted_error: i16,
    /// The last lag that was sent whole.
    anchor: i32,
    tilt: i16,
    pub resonance: Resonance,
}

/// A run of 1/A(z) that undoes the doubling of [`residual`].
fn all_pole<'a, const N: usize>(
    predictor: &'a Predictor,
    input: &'a [i16; N],
    memory: &'a [i16; ORDER],
) -> AllPole<'a, ORDER, N> {
    AllPole {
        predictor,
        gain: ONE / 2,
        input,
        memory,
    }
}

/// What a predictor leaves of `signal`, which follows `past`.
fn residual_after<const N: usize>(
    predictor: &Predictor,
    past: &[i16; ORDER],
    signal: &[i16; N],
) -> [i16; N] {
    let mut input: Speech = [0; _];
    input[1..=ORDER].copy_from_slice(past);
    input[ORDER + 1..][..N].copy_from_slice(signal);
    residual(predictor, &input)
}

impl SubframeCoder {
    /// Follows the input's change of scale.
    pub fn rescale(&mut self, left: i32) {
        rescale(&mut self.excitation.samples[..CORE_FRAME], left);
        rescale(&mut self.synthesis, left);
        self.weighted_error = self.weighted_error.shifted_rounded(left);
    }

    pub fn code(
        &mut self,
        place: &Place,
        gain_predictor: &mut GainPredictor,
        writer: &mut BitWriter,
    ) -> Coded {
        let &Place {
            rate,
            scale,
            reduction,
            ..
        } = place;
        let Aim {
            residual,
            mut target,
            ideal,
            response,
        } = self.aim(place);
        let (mut pitch_response, mut code_response) = (response, response);
        rescale(&mut target, -reduction);
        rescale(&mut pitch_response, 1 - reduction);
        rescale(&mut code_response, -2);

        self.excitation.set(place.index, &residual);
        let ceiling = self.resonance.ceiling(rate);
        let (lag, smoothed, plain) =
            self.adaptive(place, &target, &pitch_response, ceiling, writer);
        let fit = plain.as_ref().unwrap_or(&smoothed);

        let mut ideal = without(&ideal, &fit.vector, fit.gain);
        rescale(&mut ideal, -reduction);
        let response = &shape(&code_response, self.tilt, lag);
        let Found { code, filtered } = PulseSearch {
            target: &fit.rest,
            ideal: &ideal,
            response,
            stand_in: &smoothed.filtered,
        }
        .run(rate, writer);
        let code = shape(&code, self.tilt, lag);

        let code_power = power(&code);
        let predicted = predict(gain_predictor, code_power);
        let search = GainSearch {
            target: &target,
            adaptive: fit,
            filtered_code: &filtered,
            scale: scale - reduction,
            cautious: ceiling.is_some(),
        };
        let index = search.run(rate, predicted);
        writer.put(index, index_bits(rate));
        let gains = gain_predictor.gains(rate, index, predicted);
        self.resonance.watch_gain(rate, gains.pitch);

        let code_gain = gains.code.shifted(scale).rounded();
        let voicing = Voicing::new(
            power_shifted(&fit.vector, reduction),
            gains.pitch,
            code_power,
            code_gain,
        );
        self.tilt = voicing.tilt();
        let [target, adaptive, innovation] =
            [&target, &fit.filtered, &filtered].map(|signal| signal[SUBFRAME - 1]);
        let error = innovation
            .product(code_gain)
            .shifted(5 - reduction)
            .negated();
        let error = error
            .plus_product(target, 16384)
            .minus_product(adaptive, gains.pitch);
        self.weighted_error = error.shifted(1 + reduction).rounded();
        self.synthesise(place, &mix(&fit.vector, gains.pitch, &code, code_gain));
        Coded {
            adaptive: fit.vector,
            code,
            gains,
            voicing,
        }
    }

    fn aim(
        &self,
        &Place {
            filters: Filters {
                weighting,
                synthesis,
            },
            speech,
            ..
        }: &Place,
    ) -> Aim {
        let left: Subframe = residual(synthesis, speech);
        let past = std::array::from_fn(|n| speech[n + 1].minus(self.synthesis[n]));
        let impulse = weighting.as_signal();
        let [error, mut response] = all_pole(synthesis, &left, &past).run_beside(&AllPole {
            gain: 4 * ONE,
            ..all_pole(synthesis, &impulse, &REST)
        });
        let mut target = residual_after(weighting, &past, &error);
        let mut tilts = [DeEmphasis(self.weighted_error.into()), DeEmphasis(0)];
        for (target, response) in target.iter_mut().zip(&mut response) {
            (*target, *response) = (
                tilts[0].step_halved(*target),
                tilts[1].step_halved(*response),
            );
        }

        // Past its first half the filters' memories have faded, and the residual is close enough.
        let mut delayed = [0; HALF];
        delayed[1..].copy_from_slice(&target[..HALF - 1]);
        let untilted: [i16; HALF] = each(|n| {
            (2 * i32::from(target[n])
                + ((0x2000 - i32::from(delayed[n]) * i32::from(EMPHASIS)) >> 14))
                .clipped()
        });
        let mut ideal = left;
        ideal[..HALF].copy_from_slice(&residual_after(
            synthesis,
            &REST,
            &all_pole(weighting, &untilted, &REST).run(),
        ));
        Aim {
            residual: left,
            target,
            ideal,
            response,
        }
    }

    /// Searches the adaptive codebook, and sends the lag and whether the vector is smoothed. Gives
    /// the smoothed vector, and the plain one if that is to be used.
    fn adaptive(
        &mut self,
        place: &Place,
        target: &Subframe,
        response: &Subframe,
        ceiling: Option<i16>,
        writer: &mut BitWriter,
    ) -> (Lag, Fit, Option<Fit>) {
        let (coding, subframe) = (
            Coding::new(place.rate, place.index, self.anchor),
            place.index,
        );
        let lag = LagSearch {
            excitation: &self.excitation,
            subframe,
            target,
            response,
        }
        .run(coding, place.estimate);
        coding.write(lag, writer);
        if coding.range.is_none() {
            self.anchor = lag.whole;
        }
        self.excitation.predict(subframe, lag);
        let smoothed = Fit::new(
            self.excitation.smoothed(subframe),
            target,
            response,
            ceiling,
        );
        if place.rate.is_low() {
            return (lag, smoothed, None);
        }
        let plain = Fit::new(*self.excitation.get(subframe), target, response, ceiling);
        let is_plain = energy(&plain.rest) as u64 <= 2 * sum_of_squares(&smoothed.rest);
        writer.put(is_plain.into(), 1);
        (lag, smoothed, is_plain.then_some(plain))
    }

    /// Does what the decoder will, to bring the memories up to date.
    fn synthesise(&mut self, place: &Place, excitation: &Subframe) {
        self.excitation.set(place.index, excitation);
        let synthesis = all_pole(place.filters.synthesis, excitation, &self.synthesis).run();
        self.synthesis = *window(&synthesis, SUBFRAME - ORDER);
        if place.index == 3 {
            self.excitation.next_frame();
        }
    }
}
