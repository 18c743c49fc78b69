//! The ways in which a file stores a sample.

use audio_codec::Decoder;
use audio_codec::pcma::PcmaDecoder;
use audio_codec::pcmu::PcmuDecoder;

use crate::audio::remix::to_float;

/// All are little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Unsigned8,
    Signed16,
    Signed24,
    Signed32,
    Float32,
    Float64,
    ALaw,
    MuLaw,
}

impl Encoding {
    pub fn octets_per_sample(self) -> usize {
        match self {
            Self::Unsigned8 | Self::ALaw | Self::MuLaw => 1,
            Self::Signed16 => 2,
            Self::Signed24 => 3,
            Self::Signed32 | Self::Float32 => 4,
            Self::Float64 => 8,
        }
    }

    /// Appends the samples in `octets` to `samples`, on a scale of -1 to 1.
    pub fn decode(self, octets: &[u8], samples: &mut Vec<f32>) {
        let integer = |octets| i32::from_le_bytes(octets) as f32 / -(i32::MIN as f32);
        // One NaN would spread through the resampler's whole filter.
        let float = |value: f32| {
            if value.is_nan() {
                0.0
            } else {
                value.clamp(-1.0, 1.0)
            }
        };
        match self {
            Self::Unsigned8 => each(octets, samples, |[a]| integer([0, 0, 0, a ^ 0x80])),
            Self::Signed16 => each(octets, samples, |[a, b]| integer([0, 0, a, b])),
            Self::Signed24 => each(octets, samples, |[a, b, c]| integer([0, a, b, c])),
            Self::Signed32 => each(octets, samples, integer),
            Self::Float32 => each(octets, samples, |o| float(f32::from_le_bytes(o))),
            Self::Float64 => each(octets, samples, |o| float(f64::from_le_bytes(o) as f32)),
            Self::ALaw => expand(PcmaDecoder::new(), octets, samples),
            Self::MuLaw => expand(PcmuDecoder::new(), octets, samples),
        }
    }
}

fn each<const N: usize>(octets: &[u8], samples: &mut Vec<f32>, decode: impl Fn([u8; N]) -> f32) {
    samples.extend(octets.as_chunks().0.iter().copied().map(decode));
}

fn expand(mut law: impl Decoder, octets: &[u8], samples: &mut Vec<f32>) {
    samples.extend(law.decode(octets).into_iter().map(to_float));
}
