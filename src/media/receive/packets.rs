//! Whole packets in the jitter buffer: of up to 120 ms, and played out 20 ms at a time.

use std::collections::VecDeque;

use crate::media::PcmFormat;
use crate::media::codecs::{Decode, MAX_PACKET_SAMPLES, PacketCodec, ticks_a_sample};
use crate::negotiate::Codec;

/// Half a second of the shortest packets that any codec has.
const MAX_PACKETS: usize = 200;
/// 60 ms at the highest bit rate of any.
const MAX_PACKET_OCTETS: usize = 4_096;

/// Times are in samples since slot 0.
struct Waiting {
    start: i64,
    end: i64,
    octets: Vec<u8>,
}

pub struct PacketTrack {
    codec: &'static dyn PacketCodec,
    ticks_a_sample: i64,
    /// In order of time.
    packets: VecDeque<Waiting>,
    /// The storage of packets that have been played.
    spare: Vec<Vec<u8>>,
    decoder: Box<dyn Decode>,
    /// Decoded and not yet played. It begins with `next_slot`.
    decoded: Vec<i16>,
    next_slot: i64,
    /// Of the newest packet.
    index: Option<i64>,
}

impl PacketTrack {
    pub fn new(codec: &'static dyn PacketCodec, agreed: Codec) -> Self {
        Self {
            codec,
            ticks_a_sample: ticks_a_sample(agreed),
            packets: VecDeque::new(),
            spare: Vec::new(),
            decoder: codec.decoder(),
            decoded: Vec::with_capacity(
                MAX_PACKET_SAMPLES + PcmFormat::of(&agreed).block_samples(),
            ),
            next_slot: 0,
            index: None,
        }
    }

    /// Keeps a packet that lasts `ticks` from `position`. Returns whether it repeats a lost one.
    pub fn store(&mut self, index: i64, position: i64, ticks: i64, packet: &[u8]) -> bool {
        let follows_loss = self.index.is_some_and(|newest| index > newest + 1);
        self.index = Some(index);
        if packet.len() > MAX_PACKET_OCTETS {
            return false;
        }
        if self.packets.len() == MAX_PACKETS {
            self.discard_first();
        }
        let grain = self.codec.grain() as i64;
        let start = position.div_euclid(self.ticks_a_sample * grain) * grain;
        let (end, mut octets) = (
            start + ticks / self.ticks_a_sample,
            self.spare.pop().unwrap_or_default(),
        );
        packet.clone_into(&mut octets);
        let place = self.packets.partition_point(|it| it.start <= start);
        self.packets.insert(place, Waiting { start, end, octets });
        follows_loss && self.codec.has_fec(packet)
    }

    fn discard_first(&mut self) {
        self.spare
            .extend(self.packets.pop_front().map(|it| it.octets));
    }

    /// Gives a slot, from whatever has come for it. With no slot, it fills in and keeps its place.
    pub fn decode(&mut self, slot: Option<i64>, pcm: &mut [i16]) {
        let Some(slot) = slot else {
            return self.decoder.conceal(pcm);
        };
        if std::mem::replace(&mut self.next_slot, slot + 1) != slot {
            self.decoded.clear();
        }
        let frame = pcm.len();
        while self.decoded.len() < frame {
            let done = self.decoded.len();
            self.decode_more(slot * frame as i64 + done as i64, (frame - done) as i64);
        }
        pcm.copy_from_slice(&self.decoded[..frame]);
        self.decoded.drain(..frame);
    }

    /// Adds to `decoded`, which ends at `time`.
    fn decode_more(&mut self, time: i64, to_slot_end: i64) {
        while self.packets.front().is_some_and(|it| it.end <= time) {
            self.discard_first();
        }
        let (from, decoded) = (self.decoded.len(), &mut self.decoded);
        let Some(next) = self.packets.front() else {
            return self.decoder.conceal(grow(decoded, to_slot_end));
        };
        let (gap, length) = (next.start - time, next.end - next.start);
        if gap <= 0 {
            self.decoder.decode(&next.octets, grow(decoded, length));
            // Its start may have been filled in already.
            decoded.drain(from..from + gap.unsigned_abs() as usize);
        } else if gap <= length {
            self.decoder.recover(&next.octets, grow(decoded, gap));
        } else {
            self.decoder
                .conceal(grow(decoded, to_slot_end.min(gap - length)));
        }
    }
}

/// Makes room at the end, and gives it.
fn grow(samples: &mut Vec<i16>, count: i64) -> &mut [i16] {
    let start = samples.len();
    samples.resize(start + count as usize, 0);
    &mut samples[start..]
}
