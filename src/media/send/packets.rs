//! Sending a codec that makes whole packets, of a multiple of 20 ms.

use super::Terms;
use super::packetizer::Packed;
use crate::media::codecs::{Encode, PacketCodec, ticks_a_sample};
use crate::media::leg::MAX_PAYLOAD;
use crate::media::{PcmFormat, frames_in};

pub struct PacketCoder {
    codec: &'static dyn PacketCodec,
    pub encoder: Box<dyn Encode>,
    ticks_a_sample: i64,
    packet_samples: usize,
    waiting: Vec<i16>,
    /// The position just after what is waiting.
    end: i64,
    in_pause: bool,
    pub starts_talkspurt: bool,
}

impl PacketCoder {
    pub fn new(codec: &'static dyn PacketCodec, terms: Terms, allows_dtx: bool) -> Self {
        let (agreed, ptime) = (
            terms.speech.codec,
            terms.ptime.min(terms.max_ptime.unwrap_or(terms.ptime)),
        );
        let frames = (frames_in(ptime) as usize).clamp(1, codec.most_frames());
        let packet_samples = frames * PcmFormat::of(&agreed).block_samples();
        Self {
            codec,
            encoder: codec.encoder(agreed, allows_dtx),
            ticks_a_sample: ticks_a_sample(agreed),
            packet_samples,
            waiting: Vec::with_capacity(packet_samples),
            end: 0,
            in_pause: false,
            starts_talkspurt: true,
        }
    }

    /// Takes 20 ms.
    pub fn push(&mut self, position: i64, pcm: &[i16], emit: &mut dyn FnMut(Packed<'_>)) {
        if position != self.end {
            self.flush(emit);
        }
        self.waiting.extend(pcm);
        self.end = position + pcm.len() as i64 * self.ticks_a_sample;
        if self.waiting.len() >= self.packet_samples {
            self.flush(emit);
        }
    }

    /// Sends a packet that is already encoded.
    pub fn pass(&mut self, position: i64, payload: &[u8], emit: &mut dyn FnMut(Packed<'_>)) {
        emit(Packed {
            position,
            marker: std::mem::take(&mut self.starts_talkspurt),
            payload,
        });
    }

    pub fn is_holding(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn flush(&mut self, emit: &mut dyn FnMut(Packed<'_>)) {
        if !self.is_holding() {
            return;
        }
        let mut buffer = [0; MAX_PAYLOAD];
        let length = self.encoder.encode(&self.waiting, &mut buffer);
        let packet = &buffer[..length];
        let position = self.end - self.waiting.len() as i64 * self.ticks_a_sample;
        self.waiting.clear();
        let is_pause = self.codec.is_pause(packet);
        // The first packet of a pause goes, so that the receiver does not take the rest for loss.
        if !(is_pause && self.in_pause) {
            self.pass(position, packet, emit);
        }
        self.in_pause = is_pause;
        self.starts_talkspurt |= is_pause;
    }
}
