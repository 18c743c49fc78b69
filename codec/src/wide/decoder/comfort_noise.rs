//! Noise like the talker's background, for the pauses (TS 26.192 6).

use crate::bits::Octets;
use crate::dtx::{NoiseHistory, Silence, mean_spectrum};
use crate::fixed::{Fixed, Long, Short};
use crate::random::Random;
use crate::wide::noise::{self, Sid};
use crate::wide::spectrum::{Frequencies, INITIAL_FREQUENCIES, LEAST_GAP};
use crate::wide::{CORE_FRAME, ORDER};

#[derive(Clone, Copy)]
struct Description {
    lines: Frequencies,
    /// As [`Sid::level`].
    level: i16,
}

pub struct ComfortNoise {
    history: NoiseHistory<ORDER>,
    old: Description,
    new: Description,
    dithered: bool,
    random: Random,
    dither: Random,
}

impl Default for ComfortNoise {
    fn default() -> Self {
        let initial = Description {
            lines: INITIAL_FREQUENCIES,
            level: 3500,
        };
        Self {
            history: NoiseHistory::new(initial.lines, initial.level >> 3),
            old: initial,
            new: initial,
            dithered: false,
            random: Random::default(),
            dither: Random::default(),
        }
    }
}

impl ComfortNoise {
    /// Takes the spectrum and the level of a frame of speech.
    pub fn observe(&mut self, lines: Frequencies, level: i16) {
        self.history.push(lines, level);
    }

    /// The spectrum and the excitation of a frame. `progress` is in Q14.
    pub fn generate(
        &mut self,
        silence: Silence,
        progress: i16,
        octets: &Octets,
    ) -> (Frequencies, [i16; CORE_FRAME]) {
        if silence.is_sid {
            self.update(silence, octets);
        }
        let (old, new, rest) = (&self.old, &self.new, 16384 - progress);
        let mut level = new.level.product(progress).plus_product(old.level, rest);
        let mut lines = std::array::from_fn(|n| {
            (new.lines[n].times(progress) + old.lines[n].times(rest)).shifted(1)
        });
        if self.dithered {
            level = level.plus_product(self.triangular(), 75).max(0);
            self.dither_lines(&mut lines);
        }
        if silence.fading {
            self.old.level = self.new.level;
            self.new.level = self.new.level.minus(64);
        }
        (lines, noise::excitation(level >> 9, &mut self.random))
    }

    fn update(&mut self, silence: Silence, octets: &Octets) {
        if silence.follows_hangover {
            self.history.replace_oldest_by_newest();
            let level = (self.history.levels.iter().sum::<i16>() >> 1) + 1024;
            self.new = Description {
                lines: mean_spectrum(&self.history.spectra),
                level: level.max(0),
            };
        }
        self.old = self.new;
        if silence.is_update {
            let sid = Sid::read(octets);
            (self.new, self.dithered) = (
                Description {
                    lines: sid.frequencies(),
                    level: sid.level(),
                },
                sid.dithered,
            );
            if silence.starts_afresh {
                self.old = self.new;
            }
        }
    }

    /// Moves each line at random, the higher ones further, and keeps them apart.
    fn dither_lines(&mut self, lines: &mut Frequencies) {
        let mut least = LEAST_GAP;
        for (line, depth) in lines[..ORDER - 1].iter_mut().zip((256..).step_by(2)) {
            *line = line.plus(self.triangular().times_rounded(depth)).max(least);
            least = line.plus(448);
        }
        lines[ORDER - 2] = lines[ORDER - 2].min(16384);
    }

    fn triangular(&mut self) -> i16 {
        (self.dither.draw() >> 1) + (self.dither.draw() >> 1)
    }
}
