//! Opus (RFC 6716, RFC 7587): libopus, in one channel of wideband.

use opusic_c::{Application, Bandwidth, Bitrate, Channels, InbandFec, SampleRate, Signal};

use super::{Decode, Encode, MAX_PACKET_SAMPLES, PacketCodec};
use crate::media::MAX_FRAME_SAMPLES;
use crate::negotiate::{Codec, OpusFmtp};

/// Above the highest rate of AMR-WB, with room for FEC.
const BIT_RATE: u32 = 28_000;
const LOWEST_BIT_RATE: u32 = 6_000;
/// Of 10. The next takes twice the time.
const COMPLEXITY: u8 = 1;
/// libopus adds FEC at this bit rate only if it expects as much, and the first report comes late.
const LEAST_EXPECTED_LOSS_PERCENT: u8 = 6;
/// FEC takes bits from the speech, so it stops after this many reports in a row with no loss.
const CLEAN_REPORTS_TO_STOP_FEC: u8 = 3;
/// A packet no longer than this says only that there is a pause.
const DTX_OCTETS: usize = 2;
const MAX_ENCODED_FRAMES: usize = 3;

pub struct Opus;

impl PacketCodec for Opus {
    fn samples_in(&self, packet: &[u8]) -> Option<usize> {
        packet.first()?;
        opusic_c::utils::get_nb_samples(packet, SampleRate::Hz16000).ok()
    }

    /// 2.5 ms.
    fn grain(&self) -> usize {
        MAX_FRAME_SAMPLES / 8
    }

    fn most_frames(&self) -> usize {
        MAX_ENCODED_FRAMES
    }

    /// A frame of CELT with its silence flag set (RFC 6716 3.1, 4.3).
    fn silence(&self, samples: usize) -> &'static [u8] {
        match samples < MAX_FRAME_SAMPLES {
            true => &[0xf0, 0xff, 0xfe],
            false => &[0xf8, 0xff, 0xfe],
        }
    }

    fn is_pause(&self, packet: &[u8]) -> bool {
        packet.len() <= DTX_OCTETS
    }

    /// Only a packet of one SILK frame is looked into (RFC 6716 3.1, 4.2.3).
    fn has_fec(&self, packet: &[u8]) -> bool {
        let &[toc, flags, ..] = packet else {
            return false;
        };
        let voice_flags = match toc >> 3 {
            config @ 0..12 => (config % 4).max(1),
            12..16 => 1,
            _ => return false,
        };
        toc & 3 == 0 && flags & (0x80 >> voice_flags) != 0
    }

    fn encoder(&self, codec: Codec, allows_dtx: bool) -> Box<dyn Encode> {
        let Codec::Opus(wishes) = codec else {
            unreachable!("{codec} has a coder of its own");
        };
        Box::new(OpusEncoder::new(wishes, allows_dtx))
    }

    fn decoder(&self) -> Box<dyn Decode> {
        let decoder = opusic_c::Decoder::new(Channels::Mono, SampleRate::Hz16000);
        Box::new(OpusDecoder(decoder.expect("libopus has this format")))
    }
}

struct OpusEncoder {
    encoder: opusic_c::Encoder,
    clean_reports: u8,
}

impl OpusEncoder {
    /// `wishes` are the receiver's.
    fn new(wishes: OpusFmtp, allows_dtx: bool) -> Self {
        let bit_rate = wishes.max_average_bit_rate.unwrap_or(BIT_RATE);
        let configured = || {
            let mut encoder =
                opusic_c::Encoder::new(Channels::Mono, SampleRate::Hz16000, Application::Voip)?;
            encoder.set_signal(Signal::Voice)?;
            encoder.set_complexity(COMPLEXITY)?;
            encoder.set_bitrate(Bitrate::Value(bit_rate.clamp(LOWEST_BIT_RATE, BIT_RATE)))?;
            encoder.set_dtx(allows_dtx && wishes.wants_dtx != Some(false))?;
            if wishes.uses_fec {
                encoder.set_inband_fec(InbandFec::Mode1)?;
                encoder.set_packet_loss(LEAST_EXPECTED_LOSS_PERCENT)?;
            }
            if wishes.max_playback_rate.is_some_and(|rate| rate <= 8_000) {
                encoder.set_max_bandwidth(Bandwidth::Narrow)?;
            }
            Ok::<_, opusic_c::ErrorCode>(encoder)
        };
        Self {
            encoder: configured().expect("the settings are within libopus's ranges"),
            clean_reports: 0,
        }
    }
}

impl Encode for OpusEncoder {
    fn expect_loss(&mut self, fraction: f32) {
        self.clean_reports = if fraction > 0.0 {
            0
        } else {
            self.clean_reports.saturating_add(1)
        };
        let percent = match self.clean_reports {
            CLEAN_REPORTS_TO_STOP_FEC.. => 0,
            _ => ((fraction * 100.0) as u8).clamp(LEAST_EXPECTED_LOSS_PERCENT, 100),
        };
        (self.encoder.set_packet_loss(percent)).expect("it is a percentage");
    }

    fn encode(&mut self, pcm: &[i16], packet: &mut [u8]) -> usize {
        // The crate takes a sample's bits as unsigned.
        let bits = &mut [0; MAX_ENCODED_FRAMES * MAX_FRAME_SAMPLES][..pcm.len()];
        (bits.iter_mut().zip(pcm)).for_each(|(bits, sample)| *bits = sample.cast_unsigned());
        (self.encoder.encode_to_slice(bits, packet)).expect("Opus has packets of this duration")
    }
}

struct OpusDecoder(opusic_c::Decoder);

impl OpusDecoder {
    /// libopus conceals when it is given no packet.
    fn fill(&mut self, packet: &[u8], takes_fec: bool, pcm: &mut [i16]) {
        let bits = &mut [0; MAX_PACKET_SAMPLES][..pcm.len()];
        if self.0.decode_to_slice(packet, bits, takes_fec).is_err()
            && self.0.decode_to_slice(&[], bits, false).is_err()
        {
            bits.fill(0);
        }
        (pcm.iter_mut().zip(bits)).for_each(|(sample, bits)| *sample = bits.cast_signed());
    }
}

impl Decode for OpusDecoder {
    fn decode(&mut self, packet: &[u8], pcm: &mut [i16]) {
        self.fill(packet, false, pcm);
    }

    fn conceal(&mut self, pcm: &mut [i16]) {
        self.fill(&[], false, pcm);
    }

    fn recover(&mut self, next: &[u8], pcm: &mut [i16]) {
        self.fill(next, true, pcm);
    }
}
