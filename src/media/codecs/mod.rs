//! How each codec is coded and rated. The rest of `media` knows three kinds of codec, and names none.

pub mod opus;

use audio_codec::CodecType;

use super::MAX_FRAME_SAMPLES;
use super::quality::Rating;
use super::wire::ClockRate;
use crate::negotiate::{Codec, CodecName};

/// The frames of 20 ms in the longest packet of a [`PacketCodec`].
const MAX_PACKET_FRAMES: usize = 6;
pub const MAX_PACKET_SAMPLES: usize = MAX_PACKET_FRAMES * MAX_FRAME_SAMPLES;

#[derive(Clone, Copy)]
pub enum Kind {
    /// Frames that we can read, repack and repeat.
    Amr,
    /// An octet for each tick of an 8 kHz clock, so that a payload can be cut anywhere. Such a
    /// codec keeps the shape of the wave, and digits may come in it as tones.
    Waveform(Waveform),
    /// Packets that only the codec can look into.
    Packets(&'static dyn PacketCodec),
}

#[derive(Clone, Copy)]
pub struct Waveform {
    pub coder: CodecType,
    /// The octet that says least.
    pub silence: u8,
}

/// The kind of each codec, and its rating as `make calibrate` prints it.
#[inline]
fn row(codec: CodecName) -> (Kind, Option<f32>, [f32; 3]) {
    let waveform = |coder, silence| Kind::Waveform(Waveform { coder, silence });
    match codec {
        CodecName::AmrWb => (Kind::Amr, None, [0.043, 1.206, -0.186]),
        CodecName::Amr => (Kind::Amr, None, [0.072, 1.248, -0.097]),
        CodecName::G722 => (
            waveform(CodecType::G722, 0xff),
            Some(4.5),
            [0.029, 1.225, -0.295],
        ),
        CodecName::Pcma => (
            waveform(CodecType::PCMA, 0xd5),
            Some(4.08),
            [0.103, 1.049, 0.116],
        ),
        CodecName::Pcmu => (
            waveform(CodecType::PCMU, 0xff),
            Some(4.08),
            [0.103, 1.049, 0.116],
        ),
        CodecName::Opus => (Kind::Packets(&opus::Opus), Some(4.23), [0.22, 0.93, 0.764]),
    }
}

impl Kind {
    #[inline]
    pub fn of(codec: Codec) -> Self {
        row(codec.name()).0
    }
}

impl Rating {
    pub fn of(codec: CodecName) -> Self {
        let (_, score, [halving_loss, steepness, burst_exponent]) = row(codec);
        Self {
            score,
            halving_loss,
            steepness,
            burst_exponent,
        }
    }
}

/// A codec of one channel, at 8 or 16 kHz. Its RTP clock is a multiple of that rate.
pub trait PacketCodec: Sync {
    /// The samples that a packet holds, if it is well formed.
    fn samples_in(&self, packet: &[u8]) -> Option<usize>;

    /// Each packet, and each stretch that is concealed, is a multiple of this many samples. It
    /// divides 20 ms.
    fn grain(&self) -> usize;

    /// The frames of 20 ms in the longest packet that its encoder makes.
    fn most_frames(&self) -> usize;

    /// A packet of silence, to stand for one of this many samples.
    fn silence(&self, samples: usize) -> &'static [u8];

    /// Whether a packet of its encoder's says only that there is a pause.
    fn is_pause(&self, _packet: &[u8]) -> bool {
        false
    }

    /// Whether a packet has FEC for the one before it.
    fn has_fec(&self, _packet: &[u8]) -> bool {
        false
    }

    /// `codec` has the receiver's parameters.
    fn encoder(&self, codec: Codec, allows_dtx: bool) -> Box<dyn Encode>;

    fn decoder(&self) -> Box<dyn Decode>;
}

pub trait Encode: Send {
    /// Encodes whole frames of 20 ms as one packet, and gives its length.
    fn encode(&mut self, pcm: &[i16], packet: &mut [u8]) -> usize;

    /// Takes the share of loss in the receiver's latest report.
    fn expect_loss(&mut self, _fraction: f32) {}
}

pub trait Decode: Send {
    /// Fills `pcm`, which is as long as the packet. A damaged packet is concealed.
    fn decode(&mut self, packet: &[u8], pcm: &mut [i16]);

    /// Fills in for a loss or a pause.
    fn conceal(&mut self, pcm: &mut [i16]);

    /// Fills in for what was lost just before `next`, from its FEC if it has any.
    fn recover(&mut self, _next: &[u8], pcm: &mut [i16]) {
        self.conceal(pcm);
    }
}

/// The ticks of a [`PacketCodec`]'s RTP clock in one of its samples.
pub fn ticks_a_sample(codec: Codec) -> i64 {
    (codec.clock_rate() / codec.sample_rate()).into()
}

/// The ticks that a payload lasts, in any codec but AMR. `None` if it is not of its codec.
#[inline]
pub fn checked_ticks(codec: Codec, payload: &[u8]) -> Option<i64> {
    let Kind::Packets(packets) = Kind::of(codec) else {
        return Some(payload.len() as i64);
    };
    let longest = MAX_PACKET_FRAMES as i64 * ClockRate(codec.clock_rate()).frame_ticks();
    let ticks = packets.samples_in(payload)? as i64 * ticks_a_sample(codec);
    (1..=longest).contains(&ticks).then_some(ticks)
}

/// The same, of a payload that has been checked.
pub fn payload_ticks(codec: Codec, payload: &[u8]) -> i64 {
    checked_ticks(codec, payload).unwrap_or(0)
}

/// Silence in the place of a payload of any codec but AMR. `buffer` is at least as long as that.
pub fn silence<'a>(codec: Codec, payload: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    match Kind::of(codec) {
        Kind::Amr => None,
        Kind::Waveform(waveform) => {
            buffer.fill(waveform.silence);
            Some(&buffer[..payload.len()])
        }
        Kind::Packets(packets) => Some(packets.silence(packets.samples_in(payload)?)),
    }
}
