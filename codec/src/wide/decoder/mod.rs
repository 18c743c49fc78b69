//! The AMR-WB decoder, stage by stage (TS 26.190 6).

mod comfort_noise;
mod concealment;
mod dispersion;
mod extension;
mod speech;
mod synthesis;

use self::comfort_noise::ComfortNoise;
use self::concealment::{Concealment, Quality};
use self::speech::SpeechDecoder;
use self::synthesis::{HighBandShape, Synthesis};
use super::spectrum::{self, Frequencies, INITIAL_FREQUENCIES, Indices};
use super::{FRAME, Rate, noise};
use crate::bits::{BitReader, Octets};
use crate::dtx::{HANGOVER_FRAMES, Phase, Receiver, Silence};
use crate::history::push;
use crate::{Mode, SerialKind};

pub struct Decoder {
    receiver: Receiver,
    concealment: Concealment,
    /// Frames since the encoder's detector last heard voice, counting bad ones too.
    since_voice: i16,
    /// The spectrum of the last frame, and those of the last good ones.
    frequencies: Frequencies,
    good_frequencies: [Frequencies; 3],
    speech: SpeechDecoder,
    noise: ComfortNoise,
    synthesis: Synthesis,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            receiver: Receiver::new(Phase::Speech),
            concealment: Concealment::default(),
            since_voice: 0,
            frequencies: INITIAL_FREQUENCIES,
            good_frequencies: [INITIAL_FREQUENCIES; 3],
            speech: SpeechDecoder::default(),
            noise: ComfortNoise::default(),
            synthesis: Synthesis::default(),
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
        let silence = self
            .receiver
            .classify(kind, self.since_voice >= HANGOVER_FRAMES);
        self.concealment.update(kind, before);
        match silence {
            Some(silence) => self.decode_noise(rate, silence, octets, pcm),
            None => self.decode_speech(rate, &mut BitReader::new(octets), pcm),
        }
    }

    fn decode_noise(
        &mut self,
        rate: Rate,
        silence: Silence,
        octets: &Octets,
        pcm: &mut [i16; FRAME],
    ) {
        let progress = self.receiver.progress(silence, 0);
        let (lines, excitation) = self.noise.generate(silence, progress, octets);
        let predictor = spectrum::predictor(spectrum::cosines(lines), true);
        let gain = (rate == Rate::R23_85 && self.concealment.quality == Quality::Good).then_some(1);
        let shape = HighBandShape {
            rate,
            gain,
            in_noise: self.concealment.noise_frames > 0,
            envelope: None,
        };
        for (output, excitation) in pcm
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(excitation.as_chunks().0)
        {
            self.synthesis
                .run(&predictor, excitation, 0, &shape, output);
        }
        (self.speech, self.frequencies) = (SpeechDecoder::default(), lines);
    }

    fn decode_speech(&mut self, rate: Rate, reader: &mut BitReader, pcm: &mut [i16; FRAME]) {
        let good = self.concealment.quality == Quality::Good;
        self.note_voice(good.then_some(reader.take(1) == 1));
        let indices = Indices::read(rate, reader);
        let lines = spectrum::spaced(if good {
            push(
                &mut self.good_frequencies,
                self.speech.quantiser.decode(rate, &indices),
            );
            self.good_frequencies[0]
        } else {
            self.speech
                .quantiser
                .conceal(&self.frequencies, &self.good_frequencies)
        });
        let old_lines = std::mem::replace(&mut self.frequencies, lines);
        let predictors = self.speech.predictors(spectrum::cosines(lines));
        let stability = spectrum::stability(&old_lines, &lines);
        let envelopes = (rate == Rate::R6_6).then(|| extension::envelopes(&old_lines, &lines));
        if envelopes.is_none() {
            self.synthesis.high_band.forget_extension();
        }

        for (subframe, output) in pcm.as_chunks_mut().0.iter_mut().enumerate() {
            let excitation =
                self.speech
                    .subframe(rate, subframe, reader, stability, &mut self.concealment);
            let shape = HighBandShape {
                rate,
                gain: (rate == Rate::R23_85)
                    .then(|| reader.take(4))
                    .filter(|_| good),
                in_noise: self.concealment.noise_frames > 0,
                envelope: envelopes.as_ref().map(|envelopes| &envelopes[subframe]),
            };
            self.synthesis.run(
                &predictors[subframe],
                &excitation,
                self.speech.scale,
                &shape,
                output,
            );
        }
        self.noise
            .observe(lines, noise::level_of(&self.speech.end_frame()));
    }

    /// Takes the encoder's voice activity flag, if it can be trusted.
    fn note_voice(&mut self, voice: Option<bool>) {
        let noise_frames = &mut self.concealment.noise_frames;
        (*noise_frames, self.since_voice) = match voice {
            Some(true) => (0, 0),
            Some(false) => (
                noise_frames.saturating_add(1),
                self.since_voice.saturating_add(1),
            ),
            None => (
                *noise_frames,
                self.since_voice.saturating_add(self.since_voice.signum()),
            ),
        };
    }
}
