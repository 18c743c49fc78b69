//! The AMR decoder, stage by stage (TS 26.090 6).

mod background;
mod comfort_noise;
mod concealment;
mod dispersion;
mod post_filter;
mod smoothing;
mod speech;

use self::comfort_noise::ComfortNoise;
use self::post_filter::PostFilter;
use self::speech::{Lasting, SpeechDecoder};
use super::{FRAME, Rate};
use crate::bits::Octets;
use crate::dtx::{Phase, Receiver};
use crate::kernel::energy;
use crate::{Mode, SerialKind};

pub struct Decoder {
    receiver: Receiver,
    speech: SpeechDecoder,
    lasting: Lasting,
    noise: ComfortNoise,
    post_filter: PostFilter,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            receiver: Receiver::new(Phase::Noise),
            speech: SpeechDecoder::default(),
            lasting: Lasting::default(),
            noise: ComfortNoise::default(),
            post_filter: PostFilter::default(),
        }
    }
}

impl Decoder {
    pub fn decode(
        &mut self,
        kind: SerialKind,
        mode: Mode,
        octets: &Octets,
        pcm: &mut [i16; FRAME],
    ) {
        let (rate, before) = (Rate::from(mode), self.receiver.phase);
        let mut synthesis = [0; FRAME];
        let predictors = if let Some(silence) = self.receiver.classify(kind, false) {
            let progress = self.receiver.progress(silence, 1);
            if let Some(predictor) = self.noise.update(rate, silence, octets) {
                self.lasting.gain_predictor = predictor;
            }
            let memory = &mut self.lasting.synthesis;
            let (lines, predictor) =
                self.noise
                    .generate(rate, silence, progress, memory, &mut synthesis);
            self.speech = SpeechDecoder::after_noise(lines, &mut self.lasting);
            [predictor; 4]
        } else {
            self.speech.condition.update(kind, before);
            let predictors =
                self.speech
                    .decode(rate, kind, octets, &mut self.lasting, &mut synthesis);
            let energy = energy(&synthesis);
            self.speech.background.update(energy);
            self.noise.observe(self.speech.frequencies, energy);
            predictors
        };
        self.post_filter.apply(rate, &predictors, &synthesis, pcm);
    }
}
