//! Tells steady background noise from speech, so that errors in it can be hidden better.

use crate::fixed::{Fixed, Long};
use crate::history::{median_of_five, median_of_nine, push};
use crate::kernel::window;
use crate::narrow::Rate;

pub struct Background {
    /// The energies of the last frames.
    energies: [i16; 60],
    pitch_gains: [i16; 9],
    noise_frames: u8,
    /// Frames since voiced speech, up to ten.
    pub unvoiced_frames: u8,
}

impl Default for Background {
    fn default() -> Self {
        Self {
            energies: [0; 60],
            pitch_gains: [0; 9],
            noise_frames: 0,
            unvoiced_frames: 0,
        }
    }
}

impl Background {
    pub fn is_noise(&self) -> bool {
        self.noise_frames > 1
    }

    /// Whether this is noise, at a rate that treats it apart, after so many unvoiced frames.
    pub fn hides_errors(&self, rate: Rate, unvoiced_frames: u8) -> bool {
        rate <= Rate::R5_9 && self.is_noise() && self.unvoiced_frames >= unvoiced_frames
    }

    pub fn note_pitch_gain(&mut self, gain: i16) {
        push(&mut self.pitch_gains, gain);
    }

    /// Takes the energy of a frame's synthesis.
    pub fn update(&mut self, energy: i32) {
        let energy = energy.shifted(2).high();
        let loudest = |energies: &[i16]| energies.iter().copied().fold(0, i16::max);
        let floor = self
            .energies
            .into_iter()
            .fold(i16::MAX, i16::min)
            .shifted(4);
        let is_noise = (21..17578).contains(&energy)
            && loudest(&self.energies[4..]) > 20
            && (energy < floor || loudest(&self.energies[..20]) < 1953);
        self.noise_frames = if is_noise {
            (self.noise_frames + 1).min(30)
        } else {
            0
        };
        push(&mut self.energies, energy);

        let recent = median_of_five(window(&self.pitch_gains, 0));
        let voiced = match self.noise_frames {
            ..=8 => recent > 13926,
            9..=15 => recent > 15565,
            16..=20 => recent > 16383,
            _ => median_of_nine(self.pitch_gains) > 16383,
        };
        self.unvoiced_frames = if voiced {
            0
        } else {
            (self.unvoiced_frames + 1).min(10)
        };
    }
}
