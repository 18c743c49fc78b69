//! G.711 and G.722, which both take an octet for each tick of an 8 kHz clock.

mod concealment;

use audio_codec::{Decoder, Encoder};
use concealment::Concealment;

use super::codecs::{Kind, Waveform};
use crate::negotiate::Codec;

/// Octets in 20 ms.
pub const BLOCK_OCTETS: usize = 160;

fn waveform(codec: Codec) -> Waveform {
    match Kind::of(codec) {
        Kind::Waveform(waveform) => waveform,
        _ => unreachable!("{codec} has a coder of its own"),
    }
}

pub struct WaveformEncoder(Box<dyn Encoder>);

impl WaveformEncoder {
    pub fn new(codec: Codec) -> Self {
        Self(audio_codec::create_encoder(waveform(codec).coder))
    }

    pub fn encode(&mut self, pcm: &[i16]) -> [u8; BLOCK_OCTETS] {
        let mut block = [0; BLOCK_OCTETS];
        self.0
            .encode_into(pcm, &mut block)
            .expect("20 ms fill a block");
        block
    }
}

pub struct WaveformDecoder {
    decoder: Box<dyn Decoder>,
    concealment: Concealment,
    silence: u8,
}

impl WaveformDecoder {
    pub fn new(codec: Codec) -> Self {
        Self {
            decoder: audio_codec::create_decoder(waveform(codec).coder),
            concealment: Concealment::new(codec.sample_rate()),
            silence: waveform(codec).silence,
        }
    }

    /// The octet that says least.
    pub fn silence(&self) -> u8 {
        self.silence
    }

    /// Decodes 20 ms, or conceals their loss.
    pub fn decode(&mut self, block: Option<&[u8; BLOCK_OCTETS]>, pcm: &mut [i16]) {
        match block {
            Some(block) => {
                self.decoder
                    .decode_into(block, pcm)
                    .expect("a block fills 20 ms");
                self.concealment.on_received(pcm);
            }
            None => self.concealment.conceal(pcm),
        }
    }
}
