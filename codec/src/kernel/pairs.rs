//! The best places for two more pulses, one on each of two tracks.
//!
//! The standard walks the pairs in order and keeps one whenever its merit, compared exactly, beats
//! the best so far. While every energy is positive that is the first pair with the largest
//! quotient. Rounded division never puts two quotients in the wrong order, so only the pairs that
//! tie for the largest rounded quotient need the exact walk.

use super::{Longs, Simd, Words};
use crate::fixed::{Long, Short};

/// A squared correlation over an energy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Merit {
    pub square: i16,
    pub energy: i16,
}

impl Merit {
    /// What a search starts from.
    pub const NONE: Self = Self {
        square: -1,
        energy: 1,
    };

    #[inline(always)]
    pub fn new(correlation: i16, energy: i16) -> Self {
        let square = correlation.times(correlation);
        Self { square, energy }
    }

    #[inline(always)]
    pub fn beats(self, other: Self) -> bool {
        i32::from(self.square) * i32::from(other.energy)
            > i32::from(other.square) * i32::from(self.energy)
    }
}

/// What a pulse in each slot of a track brings to a pair.
#[derive(Clone, Copy, Debug)]
pub struct Side<const W: usize> {
    /// Within 16 bits.
    pub correlations: [i32; W],
    pub energies: [i32; W],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub slots: [usize; 2],
    pub correlation: i16,
    pub merit: Merit,
}

/// A search of the first `SLOTS` of `W` slots.
#[derive(Clone, Copy)]
pub struct PairSearch<'a, const W: usize, const SLOTS: usize, F> {
    pub first: &'a Side<W>,
    pub second: &'a Side<W>,
    /// One bit for each slot of the first track to try.
    pub tried: u32,
    /// From a slot of the first track, its 16-bit overlap with each of the second.
    pub overlaps: F,
    /// A pair's energy is those of its sides, twice their overlap and `bias`, shifted by `shift`.
    pub bias: i32,
    pub shift: i32,
}

/// The positions of the set bits, lowest first.
#[inline(always)]
fn set_bits(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then_some(bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

impl<'a, const W: usize, const SLOTS: usize, F> PairSearch<'a, W, SLOTS, F>
where
    F: Fn(usize) -> &'a [i32; W] + Copy,
{
    const EVERY_SLOT: u32 = u32::MAX >> (32 - SLOTS);
    const START: Pair = Pair {
        slots: [0, 0],
        correlation: 0,
        merit: Merit::NONE,
    };

    /// `quotients` is room to work in.
    #[inline(always)]
    pub fn run<S: Simd>(self, simd: S, quotients: &mut [[i32; W]; W]) -> Pair {
        let (top, ceiling) = (simd.splat(0x7fff), simd.splat((0x8000 << self.shift) - 1));
        let (mut largest, mut least_energy) = (simd.splat(0), top);
        for slot in set_bits(self.tried).map(|slot| slot % W) {
            let correlation = simd.splat(self.first.correlations[slot]).as_words();
            let energy = simd.splat(self.first.energies[slot]);
            let overlaps = (self.overlaps)(slot);
            for start in (0..W / 8).map(|index| 8 * index) {
                let sums =
                    correlation.plus(simd.longs(&self.second.correlations[start..]).as_words());
                let alone = (sums.as_longs() & simd.splat(0xffff)).as_words();
                let squares = (sums.dot_pairs(alone) >> 15).min(top);
                let sides = (energy + simd.longs(&self.second.energies[start..])).min(ceiling);
                let overlaps = simd.longs(&overlaps[start..]);
                let energies =
                    (sides + (overlaps + overlaps + simd.splat(self.bias))) >> self.shift;
                least_energy = least_energy.min(energies);
                let mut row = squares.ratio(energies.min(top));
                if start + 8 > SLOTS {
                    let lanes = simd.longs(&[0, 1, 2, 3, 4, 5, 6, 7]);
                    row = row & simd.splat((SLOTS - start) as i32).exceeds(lanes);
                }
                row.store(&mut quotients[slot][start..]);
                largest = largest.max(row);
            }
        }
        if simd.splat(1).exceeds(least_energy).signs() != 0 {
            return self.plain();
        }
        let largest = largest.largest();
        let mut tied_rows = 0;
        for slot in set_bits(self.tried).map(|slot| slot % W) {
            tied_rows |= u32::from(Self::ties(simd, &quotients[slot], largest) != 0) << slot;
        }
        let mut best = Self::START;
        for slot in set_bits(tied_rows).map(|slot| slot % W) {
            self.walk(slot, Self::ties(simd, &quotients[slot], largest), &mut best);
        }
        best
    }

    #[inline(always)]
    fn ties<S: Simd>(simd: S, row: &[i32; W], largest: S::Longs) -> u32 {
        let mut ties = 0;
        for start in (0..W / 8).map(|index| 8 * index) {
            ties |= simd.longs(&row[start..]).equals(largest).signs() << start;
        }
        ties & Self::EVERY_SLOT
    }

    #[inline(always)]
    fn walk(self, slot: usize, others: u32, best: &mut Pair) {
        let end = 0x8000 << self.shift;
        for other in set_bits(others).map(|other| other % W) {
            let correlation =
                (self.first.correlations[slot] + self.second.correlations[other]).clipped();
            let sides =
                (self.first.energies[slot] + self.second.energies[other]).clamp(-end, end - 1);
            let energy = (sides + 2 * (self.overlaps)(slot)[other] + self.bias) >> self.shift;
            let merit = Merit::new(correlation, energy.clipped());
            if merit.beats(best.merit) {
                let slots = [slot, other];
                *best = Pair {
                    slots,
                    correlation,
                    merit,
                };
            }
        }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn plain(self) -> Pair {
        let mut best = Self::START;
        for slot in set_bits(self.tried) {
            self.walk(slot, Self::EVERY_SLOT, &mut best);
        }
        best
    }
}
