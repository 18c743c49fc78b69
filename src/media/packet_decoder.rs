//! Decoding packets as they come, with no jitter buffer, for what must be judged before it is sent on.

use amr_codec::Decoder;

use super::MAX_FRAME_SAMPLES;
use super::leg::{Content, payload_ticks};
use super::opus::{MAX_PACKET_SAMPLES, OpusDecoder, TICKS_A_SAMPLE};
use super::waveform::{BLOCK_OCTETS, WaveformDecoder};
use crate::negotiate::Codec;

/// Each keeps what it has of a frame that is not yet whole.
pub enum PacketDecoder {
    /// One for each channel.
    Amr(Vec<Decoder>),
    Waveform(Box<WaveformDecoder>, Vec<u8>),
    Opus(OpusDecoder, Vec<i16>),
}

impl PacketDecoder {
    pub fn new(codec: Codec) -> Self {
        match codec {
            Codec::Amr(fmtp) => {
                let decoder = |_| Decoder::new(fmtp.band());
                Self::Amr((0..fmtp.channels()).map(decoder).collect())
            }
            Codec::Opus(_) => Self::Opus(OpusDecoder::new(), Vec::with_capacity(MAX_FRAME_SAMPLES)),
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
                gather(part, octets, &mut |block: &[u8; BLOCK_OCTETS]| {
                    decoder.decode(Some(block), pcm);
                    hear(pcm);
                });
            }
            (Self::Opus(decoder, part), Content::Waveform(codec, octets)) => {
                let samples = (payload_ticks(*codec, octets) / TICKS_A_SAMPLE) as usize;
                let mut pcm = [0; MAX_PACKET_SAMPLES];
                decoder.decode(octets, &mut pcm[..samples]);
                let pcm = &pcm.map(u16::cast_signed)[..samples];
                gather::<_, MAX_FRAME_SAMPLES>(part, pcm, &mut |frame| hear(frame));
            }
            _ => {}
        }
    }

    /// Drops the frame that is not whole, since the audio does not go on from it.
    pub fn break_off(&mut self) {
        match self {
            Self::Amr(_) => {}
            Self::Waveform(_, part) => part.clear(),
            Self::Opus(_, part) => part.clear(),
        }
    }
}

/// Adds `items` to `part`, and gives `whole` each block of `N` that they complete.
fn gather<T: Copy, const N: usize>(
    part: &mut Vec<T>,
    mut items: &[T],
    whole: &mut dyn FnMut(&[T; N]),
) {
    while !items.is_empty() {
        let (piece, rest) = items.split_at(items.len().min(N - part.len()));
        part.extend(piece);
        if let Some(block) = part.first_chunk() {
            whole(block);
            part.clear();
        }
        items = rest;
    }
}
