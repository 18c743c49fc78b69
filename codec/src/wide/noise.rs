//! What a SID says of the background noise, and the excitation made from it (TS 26.192).

use std::array::from_fn;

use super::spectrum::{Frequencies, spaced};
use super::tables::{NOISE_1, NOISE_2, NOISE_3, NOISE_4, NOISE_5, NOISE_MEAN};
use super::{CORE_FRAME, ORDER, power};
use crate::bits::{BitReader, BitWriter, Octets};
use crate::fixed::{Fixed, Float, Short, log2, pow2};
use crate::kernel::{each, energy};
use crate::lpc::{self, Part};
use crate::random::Random;

static CODEBOOKS: [&dyn Part; 5] = [&NOISE_1, &NOISE_2, &NOISE_3, &NOISE_4, &NOISE_5];

pub struct Sid {
    spectrum: [usize; 5],
    /// 2.625 steps to the octave.
    level: i16,
    /// The noise is not steady, so the decoder is to vary it.
    pub dithered: bool,
}

impl Sid {
    /// `level` is the binary logarithm of the mean square, plus 2, in Q8.
    pub fn new(lines: &Frequencies, level: i16, dithered: bool) -> Self {
        let mut spectrum = [0; 5];
        lpc::search(
            &CODEBOOKS,
            &from_fn::<_, ORDER, _>(|n| lines[n].minus(NOISE_MEAN[n])),
            None,
            &mut spectrum,
        );
        Self {
            spectrum,
            level: (level.times(21504) >> 6).clamp(0, 63),
            dithered,
        }
    }

    pub fn read(octets: &Octets) -> Self {
        let mut reader = BitReader::new(octets);
        Self {
            spectrum: CODEBOOKS.map(|part| reader.take(part.index_bits())),
            level: reader.take(6) as i16,
            dithered: reader.take(1) == 1,
        }
    }

    pub fn write(&self) -> Octets {
        let mut writer = BitWriter::default();
        for (&index, part) in self.spectrum.iter().zip(CODEBOOKS) {
            writer.put(index, part.index_bits());
        }
        writer.put(self.level as usize, 6);
        writer.put(self.dithered.into(), 1);
        writer.finish()
    }

    pub fn frequencies(&self) -> Frequencies {
        let entries: Frequencies = lpc::look_up(&CODEBOOKS, &self.spectrum);
        spaced(from_fn(|n| entries[n].plus(NOISE_MEAN[n])))
    }

    /// The binary logarithm of the mean square, plus 2, in Q9.
    pub fn level(&self) -> i16 {
        (self.level << 9).times(12483)
    }
}

/// The binary logarithm of a frame's mean square, in Q7.
pub fn level_of(excitation: &[i16; CORE_FRAME]) -> i16 {
    (log2(energy(excitation) >> 1) >> 9) as i16 - 1024
}

/// White noise at a level like [`Sid::level`], but in Q15.
pub fn excitation(level: i32, random: &mut Random) -> [i16; CORE_FRAME] {
    let amplitude = Float::new(pow2(level + (15 << 16)), 15);
    let noise: &[i16; CORE_FRAME] = &random.noise(4);
    let unit = power(noise).inverse_root();
    let (gain, shift) = (
        amplitude.high().times(unit.high()),
        amplitude.exponent + unit.exponent + 4,
    );
    each(move |n| noise[n].times(gain).shifted(shift))
}
