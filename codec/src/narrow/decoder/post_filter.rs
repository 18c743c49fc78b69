//! Deepens the valleys between formants, where coding noise is heard most, and restores the level
//! (TS 26.090 6.2).

use crate::fixed::{Fixed, Long, Short, inverse_root, limit};
use crate::gain::energy_ratio;
use crate::high_pass::{Design, HighPass, Precision};
use crate::kernel::{dot, each, energy, window};
use crate::lpc::Powers;
use crate::narrow::{FRAME, ORDER, Predictor, Rate, SAMPLE_MASK, SUBFRAME, Subframe};
use crate::narrow::{all_pole, residual, tail};

/// Cuts at 60 Hz, and doubles the signal.
const OUTPUT_FILTER: Design<2> = Design {
    forward: (7699, [-15398, 7699]),
    feedback: [15836, -7667],
    precision: Precision::EachProduct,
    gain_shift: 2,
    format: 14,
};

/// How much of the gain is kept from one sample to the next: 0.9 in Q15.
const GAIN_MEMORY: i16 = 29491;

pub struct PostFilter {
    inputs: [i16; ORDER + 1],
    last_residual: i16,
    outputs: [i16; ORDER],
    /// In Q12.
    gain: i16,
    output_filter: HighPass<2>,
}

impl Default for PostFilter {
    fn default() -> Self {
        Self {
            inputs: [0; _],
            last_residual: 0,
            outputs: [0; _],
            gain: 4096,
            output_filter: HighPass::default(),
        }
    }
}

impl PostFilter {
    pub fn apply(
        &mut self,
        rate: Rate,
        predictors: &[Predictor; 4],
        synthesis: &[i16; FRAME],
        pcm: &mut [i16; FRAME],
    ) {
        let [zeros, poles] = match rate >= Rate::R10_2 {
            true => &const { [Powers::of(22938), Powers::of(24576)] },
            false => &const { [Powers::of(18022), Powers::of(22938)] },
        };
        let [zeros, poles] = [zeros, poles].map(|powers| {
            predictors
                .each_ref()
                .map(|predictor| predictor.expanded(powers))
        });
        let tilts = tilts(&zeros, &poles);
        let mut input = [0; ORDER + 1 + FRAME];
        input[..=ORDER].copy_from_slice(&self.inputs);
        input[ORDER + 1..].copy_from_slice(synthesis);
        self.inputs = *window(&input, FRAME);

        for (subframe, output) in pcm.as_chunks_mut().0.iter_mut().enumerate() {
            let mut left = [self.last_residual; SUBFRAME + 1];
            left[1..].copy_from_slice(&residual(&zeros[subframe], &input[subframe * SUBFRAME..]));
            self.last_residual = left[SUBFRAME];
            let (left, tilt) = (&left, tilts[subframe]);
            let flat = each(move |n| left[n + 1].minus(left[n].times(tilt)));
            let shaped = all_pole(&poles[subframe], &flat, &self.outputs).run();
            self.outputs = tail(&shaped);
            self.finish(&shaped, window(synthesis, subframe * SUBFRAME), output);
        }
    }

    /// Glides to the level of `reference`, and applies the output filter.
    fn finish(&mut self, shaped: &Subframe, reference: &Subframe, output: &mut Subframe) {
        let Some(wanted) = level_gain(shaped, reference) else {
            self.gain = 0;
            *output = shaped.map(|sample| {
                self.output_filter.step(&OUTPUT_FILTER, sample.into()) as i16 & SAMPLE_MASK
            });
            return;
        };
        let step = i64::from(wanted.times(i16::MAX - GAIN_MEMORY));
        let (mut gain, mut filter) = (i64::from(self.gain), self.output_filter);
        for (output, &sample) in output.iter_mut().zip(shaped) {
            gain = ((gain * i64::from(GAIN_MEMORY)) >> 15) + step;
            let level = limit((i64::from(sample) * gain) >> 12, 16);
            *output = filter.step(&OUTPUT_FILTER, level) as i16 & SAMPLE_MASK;
        }
        (self.gain, self.output_filter) = (gain as i16, filter);
    }
}

/// The Q15 factor that takes out the tilt of each subframe's formant filter, from the first 22
/// samples of its response.
fn tilts(zeros: &[Predictor; 4], poles: &[Predictor; 4]) -> [i16; 4] {
    let (impulses, rest) = (zeros.each_ref().map(Predictor::as_signal::<24>), [0; ORDER]);
    let run = |subframe: usize| all_pole(&poles[subframe], &impulses[subframe], &rest);
    let ([a, b], [c, d]) = (run(0).run_beside(&run(1)), run(2).run_beside(&run(3)));
    [a, b, c, d].map(|response| {
        let mut padded = [0; 25];
        padded[..22].copy_from_slice(&response[..22]);
        let (response, next) = (window::<_, 24>(&padded, 0), window(&padded, 1));
        dot(0, response, next)
            .high()
            .times(26214)
            .over(energy(response).high())
    })
}

/// The Q12 gain that gives `signal` the energy of `reference`, unless it has none.
pub fn level_gain(signal: &Subframe, reference: &Subframe) -> Option<i16> {
    let sixteenth = |signal: &Subframe| match energy(signal) {
        i32::MAX => energy::<SUBFRAME>(&each(|n| signal[n] >> 2)),
        energy => energy >> 4,
    };
    match (sixteenth(signal), sixteenth(reference)) {
        (0, _) => None,
        (_, 0) => Some(0),
        (have, want) => Some(inverse_root(energy_ratio(have, want)).shifted(9).rounded()),
    }
}
