//! Opus (RFC 6716, RFC 7587): libopus, in one channel of wideband.

use opusic_c::{Application, Bandwidth, Bitrate, Channels, InbandFec, SampleRate, Signal};

use super::MAX_FRAME_SAMPLES;
use crate::negotiate::OpusFmtp;

/// Ticks of the 48 kHz RTP clock in one of our samples.
pub const TICKS_A_SAMPLE: i64 = 3;
/// The samples in the longest packet, of 120 ms.
pub const MAX_PACKET_SAMPLES: usize = 6 * MAX_FRAME_SAMPLES;
/// Above the highest rate of AMR-WB, with room for FEC.
const BIT_RATE: u32 = 28_000;
const LOWEST_BIT_RATE: u32 = 6_000;
/// Of 10. The next takes twice the time.
const COMPLEXITY: u8 = 1;
/// libopus adds FEC at this bit rate only if it expects as much, and the first report comes late.
const LEAST_EXPECTED_LOSS_PERCENT: u8 = 6;
/// FEC takes bits from the speech, so it stops after this many reports in a row with no loss.
const CLEAN_REPORTS_TO_STOP_FEC: u8 = 3;

/// The ticks that a packet lasts, if it is Opus.
pub fn packet_ticks(packet: &[u8]) -> Option<i64> {
    packet.first()?;
    let samples = opusic_c::utils::get_nb_samples(packet, SampleRate::Hz48000).ok()?;
    (samples > 0).then_some(samples as i64)
}

/// Whether a packet of one SILK frame repeats the frame before it (RFC 6716 3.1, 4.2.3).
pub fn has_fec(packet: &[u8]) -> bool {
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

/// A frame of CELT with its silence flag set (RFC 6716 3.1, 4.3), to stand for a packet of `ticks`.
pub fn silence(ticks: i64) -> &'static [u8] {
    match ticks < MAX_FRAME_SAMPLES as i64 * TICKS_A_SAMPLE {
        true => &[0xf0, 0xff, 0xfe],
        false => &[0xf8, 0xff, 0xfe],
    }
}

pub struct OpusEncoder {
    encoder: opusic_c::Encoder,
    clean_reports: u8,
}

impl OpusEncoder {
    /// `wishes` are the receiver's.
    pub fn new(wishes: OpusFmtp, allows_dtx: bool) -> Self {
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

    /// Takes the share of loss in the receiver's latest report.
    pub fn expect_loss(&mut self, fraction: f32) {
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

    /// Encodes 20, 40 or 60 ms. The crate takes a sample's bits as unsigned.
    pub fn encode<'a>(&mut self, pcm: &[u16], packet: &'a mut [u8]) -> &'a [u8] {
        let length = self.encoder.encode_to_slice(pcm, packet);
        &packet[..length.expect("Opus has packets of this duration")]
    }
}

pub struct OpusDecoder(opusic_c::Decoder);

impl OpusDecoder {
    pub fn new() -> Self {
        let decoder = opusic_c::Decoder::new(Channels::Mono, SampleRate::Hz16000);
        Self(decoder.expect("libopus has this format"))
    }

    /// Fills `pcm`, which is as long as the packet. A damaged packet is concealed.
    pub fn decode(&mut self, packet: &[u8], pcm: &mut [u16]) {
        if self.0.decode_to_slice(packet, pcm, false).is_err() {
            self.conceal(pcm);
        }
    }

    /// Fills in for what was lost just before `next`, from its FEC if it has any.
    pub fn recover(&mut self, next: &[u8], pcm: &mut [u16]) {
        if self.0.decode_to_slice(next, pcm, true).is_err() {
            self.conceal(pcm);
        }
    }

    /// Fills in for a loss or a pause, of a multiple of 2.5 ms.
    pub fn conceal(&mut self, pcm: &mut [u16]) {
        if self.0.decode_to_slice(&[], pcm, false).is_err() {
            pcm.fill(0);
        }
    }
}
