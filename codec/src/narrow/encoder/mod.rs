//! The AMR encoder, stage by stage (TS 26.090 5).

mod analysis;
mod closed_loop;
mod gain_balance;
mod gain_search;
mod open_loop;
mod pulse_search;
mod resonance;
mod sid;
mod subframe;
mod vad;

use std::array::from_fn;

use self::analysis::Analysis;
use self::open_loop::OpenLoop;
use self::sid::SidEncoder;
use self::subframe::{Filters, SubframeCoder};
use self::vad::Vad;
use super::fields::Fields;
use super::spectrum::{self, Cosines, INITIAL_COSINES, Lines, Quantiser};
use super::{FRAME, ORDER, Predictor, Rate, SAMPLE_MASK, SUBFRAME};
use crate::Mode;
use crate::bits::Octets;
use crate::dtx::{Activity, Hangover};
use crate::high_pass::{Design, HighPass, Precision};
use crate::kernel::window;

/// Samples kept from earlier frames, for the analysis window.
const KEPT: usize = 120;
/// Where the frame being coded starts. It lags the input by a subframe of look-ahead.
const CODED: usize = KEPT - SUBFRAME;

/// Cuts at 80 Hz, and halves the signal.
const PRE_FILTER: Design<2> = Design {
    forward: (1899, [-3798, 1899]),
    feedback: [7807, -3733],
    precision: Precision::EachProduct,
    gain_shift: 3,
    format: 15,
};

pub struct Encoder {
    pre_filter: HighPass<2>,
    speech: [i16; KEPT + FRAME],
    dtx: Option<Dtx>,
    analysis: Analysis,
    envelope: Envelope,
    open_loop: OpenLoop,
    subframes: SubframeCoder,
}

#[derive(Default)]
struct Dtx {
    vad: Vad,
    hangover: Hangover,
    sid: SidEncoder,
}

impl Encoder {
    pub fn new(dtx: bool) -> Self {
        Self {
            pre_filter: HighPass::default(),
            speech: [0; _],
            dtx: dtx.then(Dtx::default),
            analysis: Analysis::default(),
            envelope: Envelope::starting_at(INITIAL_COSINES),
            open_loop: OpenLoop::default(),
            subframes: SubframeCoder::default(),
        }
    }

    pub fn encode(&mut self, mode: Mode, pcm: &[i16; FRAME]) -> (Activity, Octets) {
        let rate = Rate::from(mode);
        self.speech.copy_within(FRAME.., 0);
        self.speech[KEPT..].copy_from_slice(&pcm.map(|sample| sample & SAMPLE_MASK));
        self.pre_filter.apply(&PRE_FILTER, &mut self.speech[KEPT..]);

        let (lines, predictors) = self.analysis.run(rate, &self.speech);
        let activity = self.dtx.as_mut().map_or(Activity::Speech, |dtx| {
            let newest = window(&self.speech, KEPT);
            dtx.sid.observe(lines.end, newest);
            dtx.hangover
                .classify(dtx.vad.hears_voice(newest, window(&self.speech, CODED)))
        });
        let mut filters = predictors
            .each_ref()
            .map(|predictor| Filters::new(rate, predictor));
        let speech =
            from_fn(|subframe| window(&self.speech, CODED + subframe * SUBFRAME - ORDER - 1));
        let vad = self.dtx.as_mut().map(|dtx| &mut dtx.vad);
        let estimates = self.open_loop.run(rate, &filters, &speech, vad);

        if let (Some(dtx), true) = (&mut self.dtx, activity != Activity::Speech) {
            self.envelope = Envelope::starting_at(lines.end);
            let (octets, gain_predictor) = dtx.sid.describe(activity);
            self.subframes.pause(gain_predictor);
            return (activity, octets);
        }

        let mut fields = Fields::empty();
        let quantised = self.envelope.send(rate, lines, &mut fields);
        for (filters, synthesis) in filters.iter_mut().zip(quantised) {
            filters.synthesis = synthesis;
        }
        self.subframes.resonance.watch_spectrum(&lines.end);
        let lags = self
            .subframes
            .code_frame(rate, &filters, &speech, estimates.lags, &mut fields);
        self.open_loop.refine(&estimates, lags);
        (activity, fields.pack(rate))
    }
}

/// The spectral envelope as the decoder has it.
struct Envelope {
    quantiser: Quantiser,
    /// At the end of the last frame.
    last: Cosines,
}

impl Envelope {
    fn starting_at(last: Cosines) -> Self {
        let quantiser = Quantiser::default();
        Self { quantiser, last }
    }

    /// Sends the spectrum, and gives the predictors that the decoder will have.
    fn send(&mut self, rate: Rate, lines: Lines, fields: &mut Fields) -> [Predictor; 4] {
        let indices = fields.advance(spectrum::field_count(rate));
        self.quantiser
            .search(rate, &lines.map(spectrum::frequencies), indices);
        let lines = self
            .quantiser
            .decode(rate, indices)
            .map(|lines| spectrum::cosines(&lines));
        let start = std::mem::replace(&mut self.last, lines.end);
        spectrum::predictors(&lines.interpolate(&start))
    }
}
