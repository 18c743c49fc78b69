//! Frame-blocks to PCM.

use amr_codec::{Band, Decoder};

use super::Coded;
use crate::media::PcmFormat;

/// A decoder for each channel.
pub struct BlockDecoder {
    band: Band,
    decoders: Vec<Decoder>,
    samples: Vec<i16>,
    interleaved: Vec<i16>,
}

impl BlockDecoder {
    pub fn new(band: Band, channels: usize) -> Self {
        Self {
            band,
            decoders: (0..channels).map(|_| Decoder::new(band)).collect(),
            samples: vec![0; band.frame_samples()],
            interleaved: vec![0; band.frame_samples() * channels],
        }
    }

    pub fn format(&self) -> PcmFormat {
        PcmFormat {
            rate: self.band.sample_rate(),
            channels: self.decoders.len(),
        }
    }

    pub fn decode(&mut self, block: &[Coded]) -> &[i16] {
        let channels = self.decoders.len();
        for (channel, (decoder, coded)) in self.decoders.iter_mut().zip(block).enumerate() {
            let outcome = match coded {
                Coded::Frame(frame, _) => decoder.decode(frame, &mut self.samples),
                Coded::Serial(serial) => decoder.decode_serial(serial, &mut self.samples),
            };
            outcome.expect("frame and buffer are of the band");
            let places = self.interleaved[channel..].iter_mut().step_by(channels);
            places
                .zip(&self.samples)
                .for_each(|(place, sample)| *place = *sample);
        }
        &self.interleaved
    }
}
