//! What waits in the jitter buffer for each kind of codec, and the decoder behind it.

use amr_codec::{Band, Decoder, Frame, FrameType};

use super::slots::Slots;
use crate::media::MAX_FRAME_SAMPLES;
use crate::media::waveform::{BLOCK_OCTETS, WaveformDecoder};
use crate::negotiate::Codec;

/// Orders the copies of one frame: any bits over none, good over bad, then the higher mode
/// (RFC 4867 4.1).
pub fn frame_worth(frame: &Frame) -> impl Ord {
    let bits = frame.frame_type().bit_count(frame.band());
    let is_something = frame.frame_type() != FrameType::NoData;
    (is_something, bits > 0, frame.is_good(), bits)
}

/// One channel of AMR or AMR-WB.
pub struct AmrTrack {
    band: Band,
    frames: Slots<Frame>,
    decoder: Decoder,
    /// The last frame decoded was a SID, so that nothing more is owed.
    pub in_pause: bool,
}

impl AmrTrack {
    pub fn new(band: Band, capacity: usize) -> Self {
        Self {
            band,
            frames: Slots::new(capacity),
            decoder: Decoder::new(band),
            in_pause: false,
        }
    }

    pub fn frame(&self, slot: i64) -> Option<&Frame> {
        self.frames.get(slot)
    }

    /// Keeps the frame unless a copy as good is there.
    pub fn store(&mut self, slot: i64, frame: Frame) {
        if let Some(held) = self.frames.fill(slot, || frame)
            && frame_worth(&frame) > frame_worth(held)
        {
            *held = frame;
        }
    }

    /// Decodes a slot, or fills in for one, into every `stride`th sample of `pcm`.
    pub fn decode(&mut self, slot: Option<i64>, pcm: &mut [i16], stride: usize) {
        let frame = match slot.and_then(|slot| self.frame(slot)) {
            Some(frame) => *frame,
            None if self.in_pause => Frame::no_data(self.band),
            None => Frame::lost(self.band),
        };
        if !frame.octets().is_empty() {
            self.in_pause = frame.speech_mode().is_none();
        }
        let length = self.band.frame_samples();
        let mut decode = |to: &mut [i16]| {
            (self.decoder.decode(&frame, to)).expect("frame and buffer are of the band")
        };
        if stride == 1 {
            return decode(&mut pcm[..length]);
        }
        let samples = &mut [0; MAX_FRAME_SAMPLES][..length];
        decode(samples);
        for (out, sample) in pcm.iter_mut().step_by(stride).zip(samples) {
            *out = *sample;
        }
    }
}

/// G.711 or G.722, cut into blocks of 20 ms whatever the packets' length.
pub struct WaveformTrack {
    blocks: Slots<[u8; BLOCK_OCTETS]>,
    decoder: WaveformDecoder,
}

impl WaveformTrack {
    pub fn new(codec: Codec, capacity: usize) -> Self {
        Self {
            blocks: Slots::new(capacity),
            decoder: WaveformDecoder::new(codec),
        }
    }

    /// Puts `octets`, which end within the slot, at `offset` in it.
    pub fn store(&mut self, slot: i64, offset: usize, octets: &[u8]) {
        let silence = self.decoder.silence();
        if let Some(block) = self.blocks.fill(slot, || [silence; BLOCK_OCTETS]) {
            block[offset..][..octets.len()].copy_from_slice(octets);
        }
    }

    pub fn decode(&mut self, slot: Option<i64>, pcm: &mut [i16]) {
        let block = slot.and_then(|slot| self.blocks.get(slot));
        self.decoder.decode(block, pcm);
    }
}
