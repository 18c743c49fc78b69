//! Decoding packets as they come, with no jitter buffer, for what must be judged before it is sent on.

use amr_codec::Decoder;

use super::MAX_FRAME_SAMPLES;
use super::codecs::{Decode, Kind, MAX_PACKET_SAMPLES, payload_ticks, ticks_a_sample};
use super::leg::Content;
use super::waveform::{BLOCK_OCTETS, WaveformDecoder};
use crate::negotiate::Codec;

/// Each keeps what it has of a frame that is not yet whole.
pub enum PacketDecoder {
    /// One for each channel.
    Amr(Vec<Decoder>),
    Waveform(Box<WaveformDecoder>, Vec<u8>),
    Packets(Box<dyn Decode>, Vec<i16>),
}

impl PacketDecoder {
    pub fn new(codec: Codec) -> Self {
        match (codec, Kind::of(codec)) {
            (Codec::Amr(fmtp), _) => {
                let decoder = |_| Decoder::new(fmtp.band());
                Self::Amr((0..fmtp.channels()).map(decoder).collect())
            }
            (_, Kind::Packets(codec)) => {
                Self::Packets(codec.decoder(), Vec::with_capacity(MAX_FRAME_SAMPLES))
            }
            _ => Self::Waveform(
                Box::new(WaveformDecoder::new(codec)),
                Vec::with_capacity(BLOCK_OCTETS),
            ),
        }
    }

    /// Gives `hear` each 20 ms that the payload completes, with all channels mixed. AMR's first
    /// `repeated` frame-blocks are left out.
    pub fn decode(&mut self, content: &Content<'_>, repeated: usize, hear: &mut dyn FnMut(&[i16])) {
        match (self, content) {
            (Self::Amr(decoders), Content::Amr(codec, payload)) => {
                let (channels, samples) = (decoders.len(), codec.sample_rate() as usize / 50);
                let [mixed, pcm] = &mut [[0i16; MAX_FRAME_SAMPLES]; 2];
                for (index, frame) in payload.frames().enumerate().skip(repeated * channels) {
                    (decoders[index % channels].decode(&frame, &mut pcm[..samples]))
                        .expect("frame and buffer are of the band");
                    for (sum, sample) in mixed.iter_mut().zip(&*pcm) {
                        *sum = sum.saturating_add(*sample);
                    }
                    if (index + 1) % channels == 0 {
                        hear(&mixed[..samples]);
                        mixed.fill(0);
                    }
                }
            }
            (Self::Waveform(decoder, part), Content::Waveform(codec, octets)) => {
                let pcm = &mut [0; MAX_FRAME_SAMPLES][..codec.sample_rate() as usize / 50];
                gather(part, octets, BLOCK_OCTETS, &mut |block| {
                    decoder.decode(block.first_chunk(), pcm);
                    hear(pcm);
                });
            }
            (Self::Packets(decoder, part), Content::Waveform(codec, octets)) => {
                let samples = (payload_ticks(*codec, octets) / ticks_a_sample(*codec)) as usize;
                let pcm = &mut [0; MAX_PACKET_SAMPLES][..samples];
                decoder.decode(octets, pcm);
                gather(part, pcm, codec.sample_rate() as usize / 50, hear);
            }
            _ => {}
        }
    }

    /// Drops the frame that is not whole, since the audio does not go on from it.
    pub fn break_off(&mut self) {
        match self {
            Self::Amr(_) => {}
            Self::Waveform(_, part) => part.clear(),
            Self::Packets(_, part) => part.clear(),
        }
    }
}

/// Adds `items` to `part`, and gives `whole` each block of `length` that they complete.
fn gather<T: Copy>(part: &mut Vec<T>, mut items: &[T], length: usize, whole: &mut dyn FnMut(&[T])) {
    while !items.is_empty() {
        let (piece, rest) = items.split_at(items.len().min(length - part.len()));
        part.extend(piece);
        if part.len() == length {
            whole(part);
            part.clear();
        }
        items = rest;
    }
}
