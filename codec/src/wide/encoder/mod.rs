//! The AMR-WB encoder, stage by stage (TS 26.190 5).

mod analysis;
mod closed_loop;
mod gain_search;
mod high_band_gain;
mod input;
mod open_loop;
mod pulse_search;
mod resonance;
mod sid;
mod subframe;
mod vad;

use self::analysis::Analysis;
use self::high_band_gain::HighBandGain;
use self::input::Input;
use self::open_loop::OpenLoop;
use self::sid::SidEncoder;
use self::subframe::{Filters, Place, SubframeCoder};
use self::vad::Vad;
use super::excitation::Enhancer;
use super::gains::GainPredictor;
use super::spectrum::{self, Cosines, Frequencies, INITIAL_FREQUENCIES, Quantiser};
use super::{CORE_FRAME, FRAME, ORDER, Predictor, Rate, SAMPLE_MASK, SUBFRAME, noise};
use crate::Mode;
use crate::bits::{BitWriter, Octets};
use crate::dtx::{Activity, Hangover};
use crate::kernel::{self, each};
use crate::lpc::Powers;

pub struct Encoder {
    input: Input,
    vad: Vad,
    dtx: Option<Dtx>,
    analysis: Analysis,
    open_loop: OpenLoop,
    /// The spectrum that the decoder has at the end of the last frame.
    quantised: Frequencies,
    speech: Speech,
    gain_predictor: GainPredictor,
    high_band: HighBandGain,
}

#[derive(Default)]
struct Dtx {
    hangover: Hangover,
    sid: SidEncoder,
}

/// The state that starts again after a pause.
#[derive(Default)]
struct Speech {
    quantiser: Quantiser,
    cosines: Option<Cosines>,
    subframes: SubframeCoder,
    enhancer: Enhancer,
}

/// Twice what a predictor leaves of the samples that start `ORDER + 1` into `input`.
fn residual<const N: usize>(predictor: &Predictor, input: &[i16]) -> [i16; N] {
    kernel::residual::<ORDER, { ORDER + 2 }, 11, N>(predictor, input)
}

impl Encoder {
    pub fn new(dtx: bool) -> Self {
        Self {
            input: Input::default(),
            vad: Vad::default(),
            dtx: dtx.then(Dtx::default),
            analysis: Analysis::default(),
            open_loop: OpenLoop::default(),
            quantised: INITIAL_FREQUENCIES,
            speech: Speech::default(),
            gain_predictor: GainPredictor::default(),
            high_band: HighBandGain::default(),
        }
    }

    pub fn encode(&mut self, mode: Mode, pcm: &[i16; FRAME]) -> (Activity, Octets) {
        let (rate, pcm) = (Rate::from(mode), &each(|n| pcm[n] & SAMPLE_MASK));
        let rescaling = self.input.push(pcm);
        self.speech.subframes.rescale(rescaling);
        let voice = self.vad.hears_voice(&self.input.newest());
        let activity =
            (self.dtx.as_mut()).map_or(Activity::Speech, |dtx| dtx.hangover.classify(voice));
        self.high_band
            .start_frame(voice, self.dtx.as_ref().map(|dtx| dtx.hangover.left));

        let (lines, predictors) = self.analysis.run(&self.input.speech);
        let weighting = predictors
            .each_ref()
            .map(|predictor| predictor.expanded(&const { Powers::of(30147) }));
        let whole_frame = rate == Rate::R6_6 && activity == Activity::Speech;
        let estimates = self.open_loop.run(
            &self.input,
            &weighting,
            rescaling,
            whole_frame,
            &mut self.vad,
        );
        if activity != Activity::Speech {
            return (
                activity,
                self.encode_noise(rate, lines, &predictors[3], pcm),
            );
        }

        let mut writer = BitWriter::default();
        writer.put(voice.into(), 1);
        self.speech.subframes.resonance.watch_spectrum(rate, &lines);
        let (stability, synthesis) = self.quantise(rate, &lines, &mut writer);
        if !voice {
            self.observe_noise(rate, self.quantised, synthesis.each_ref());
        }
        for (index, original) in pcm.as_chunks().0.iter().enumerate() {
            let place = Place {
                rate,
                index,
                filters: Filters {
                    weighting: &weighting[index],
                    synthesis: &synthesis[index],
                },
                speech: self.input.subframe(index),
                estimate: estimates[index / 2],
                scale: self.input.scale,
                reduction: self.open_loop.reduction,
            };
            let coded = self
                .speech
                .subframes
                .code(&place, &mut self.gain_predictor, &mut writer);
            if rate == Rate::R23_85 {
                let heard = self.speech.enhancer.apply(
                    &coded.adaptive,
                    &coded.code,
                    coded.gains,
                    coded.voicing,
                    stability,
                    place.scale,
                );
                writer.put(
                    self.high_band
                        .search(&synthesis[index], &heard, place.scale, original),
                    4,
                );
            }
        }
        (activity, writer.finish())
    }

    /// Sends the spectrum, and gives its stability and the predictors that the decoder will have.
    fn quantise(
        &mut self,
        rate: Rate,
        lines: &Frequencies,
        writer: &mut BitWriter,
    ) -> (i16, [Predictor; 4]) {
        let indices = self.speech.quantiser.search(rate, lines);
        indices.write(rate, writer);
        let lines = spectrum::spaced(self.speech.quantiser.decode(rate, &indices));
        let stability = spectrum::stability(&std::mem::replace(&mut self.quantised, lines), &lines);
        let cosines = spectrum::cosines(lines);
        let start = self.speech.cosines.replace(cosines).unwrap_or(cosines);
        (stability, spectrum::interpolate(&start, &cosines))
    }

    fn observe_noise(&mut self, rate: Rate, lines: Frequencies, predictors: [&Predictor; 4]) {
        let Some(dtx) = &mut self.dtx else { return };
        let left: [[i16; SUBFRAME]; 4] =
            std::array::from_fn(|index| residual(predictors[index], self.input.subframe(index)));
        let (left, scale) = (
            kernel::window::<_, CORE_FRAME>(left.as_flattened(), 0),
            self.input.scale,
        );
        dtx.sid.observe(
            rate,
            lines,
            noise::level_of(&each(move |n| left[n] >> scale)),
        );
    }

    /// Describes the noise, and follows the decoder through the pause.
    fn encode_noise(
        &mut self,
        rate: Rate,
        lines: Frequencies,
        predictor: &Predictor,
        pcm: &[i16; FRAME],
    ) -> Octets {
        self.observe_noise(rate, lines, [predictor; 4]);
        let dtx = self.dtx.as_mut().expect("only DTX makes a pause");
        let (sid, excitation) = dtx.sid.describe();
        (self.quantised, self.speech) = (sid.frequencies(), Speech::default());
        let predictor = spectrum::predictor(spectrum::cosines(self.quantised), false);
        for (excitation, original) in excitation.as_chunks().0.iter().zip(pcm.as_chunks().0) {
            self.high_band.search(&predictor, excitation, 0, original);
        }
        sid.write()
    }
}
