//! Sending G.711 or G.722: octets cut into packets of the peer's ptime.

use super::Terms;
use super::packetizer::Packed;
use crate::media::leg::MAX_PAYLOAD;
use crate::media::waveform::WaveformEncoder;

const OCTETS_IN_10_MS: usize = 80;

pub struct WaveformCoder {
    pub encoder: WaveformEncoder,
    packet_octets: usize,
    waiting: Vec<u8>,
    /// The position just after what is waiting.
    end: i64,
    pub starts_talkspurt: bool,
}

impl WaveformCoder {
    pub fn new(terms: Terms) -> Self {
        let ptime = terms.ptime.min(terms.max_ptime.unwrap_or(terms.ptime));
        let tens = (ptime.as_millis() as usize / 10).clamp(1, MAX_PAYLOAD / OCTETS_IN_10_MS);
        Self {
            encoder: WaveformEncoder::new(terms.speech.codec),
            packet_octets: tens * OCTETS_IN_10_MS,
            waiting: Vec::with_capacity(tens * OCTETS_IN_10_MS),
            end: 0,
            starts_talkspurt: true,
        }
    }

    pub fn push(&mut self, position: i64, mut octets: &[u8], emit: &mut dyn FnMut(Packed<'_>)) {
        if position != self.end {
            self.flush(emit);
            self.end = position;
        }
        while !octets.is_empty() {
            let room = self.packet_octets - self.waiting.len();
            let (piece, rest) = octets.split_at(room.min(octets.len()));
            self.waiting.extend(piece);
            self.end += piece.len() as i64;
            if piece.len() == room {
                self.flush(emit);
            }
            octets = rest;
        }
    }

    pub fn is_holding(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn flush(&mut self, emit: &mut dyn FnMut(Packed<'_>)) {
        if self.is_holding() {
            emit(Packed {
                position: self.end - self.waiting.len() as i64,
                marker: std::mem::take(&mut self.starts_talkspurt),
                payload: &self.waiting,
            });
            self.waiting.clear();
        }
    }
}
