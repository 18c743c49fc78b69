//! What the merit of any set of pulses is summed from, and the search of eight or ten of them.

use crate::fixed::Long;
use crate::kernel::{Covariance, Longs, Merit, PairSearch, Side, Simd, Tracks};
use crate::kernel::{by_track, clip, ranks, signed};
use crate::narrow::{SUBFRAME, Subframe};

/// The Q15 products of two signs of 32767, as low words.
const SAME_SIGN: i32 = 32766;
const OTHER_SIGN: i32 = -32767 & 0xffff;

/// All in Q15, with the signs of the pulses applied.
pub struct Book<'a, const T: usize, const W: usize> {
    pub correlations: Tracks<T, W>,
    pub energies: Tracks<T, W>,
    pub overlaps: Covariance<'a, T, W>,
}

/// The pulses placed so far.
#[derive(Clone, Copy)]
pub struct Branch<const T: usize, const W: usize> {
    /// The track and the slot of each.
    pub places: [(u8, u8); 10],
    pub merit: Merit,
    correlation: i16,
    /// In the units of the next step.
    energy: i32,
    /// What a pulse in each slot would add to the energy of all but the last two.
    added: Tracks<T, W>,
}

impl<'a, const T: usize, const W: usize> Book<'a, T, W> {
    /// Only the overlaps between tracks that will be `read` are made ready.
    #[inline(always)]
    pub fn new<S: Simd>(
        simd: S,
        correlations: &Subframe,
        signs: &Subframe,
        response: &Subframe,
        mut overlaps: Covariance<'a, T, W>,
        read: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let signs: Tracks<T, W> = by_track(simd, signs);
        let mut correlations: Tracks<T, W> = by_track(simd, correlations);
        overlaps.fill(simd, response, 0);
        let energies = overlaps.diagonal::<SUBFRAME>();
        let (zero, same, other) = (simd.splat(0), simd.splat(SAME_SIGN), simd.splat(OTHER_SIGN));
        for column in 0..T {
            let mut factors = [[0; W]; 2];
            for start in (0..W / 8).map(|index| 8 * index) {
                let negative = simd.longs(&signs[column][start..]) >> 31;
                negative.select(other, same).store(&mut factors[0][start..]);
                negative.select(same, other).store(&mut factors[1][start..]);
                let values = simd.longs(&correlations[column][start..]);
                clip(simd, negative.select(zero - values, values), 16)
                    .store(&mut correlations[column][start..]);
            }
            for track in (0..T).filter(|&track| read(track, column)) {
                for (row, &sign) in overlaps
                    .rows
                    .iter_mut()
                    .zip(&signs[track])
                    .take(SUBFRAME / T)
                {
                    row[track][column] =
                        signed(simd, &row[track][column], &factors[usize::from(sign < 0)]);
                }
            }
            for (slot, row) in overlaps.rows.iter_mut().enumerate().take(SUBFRAME / T) {
                row[column][column][slot] = energies[column][slot];
            }
        }
        Self {
            correlations,
            energies,
            overlaps,
        }
    }

    /// Which slots are among the `count` of their track that correlate best.
    #[inline(always)]
    pub fn promising_slots<S: Simd>(&self, simd: S, count: i32) -> [[bool; W]; T] {
        let mut promising = [[true; W]; T];
        if count < W as i32 {
            for (promising, values) in promising.iter_mut().zip(&self.correlations) {
                let ranks = ranks::<_, W>(
                    simd,
                    &std::array::from_fn(|slot| values[slot] << 4 | slot as i32),
                );
                *promising =
                    std::array::from_fn(|slot| (ranks[slot] < count) | (values[slot] == 0x7fff));
            }
        }
        promising
    }

    /// Two pulses, each given as a track and a slot.
    #[inline(always)]
    pub fn start(&self, [(a, at_a), (b, at_b)]: [(usize, usize); 2]) -> Branch<T, W> {
        let mut places = [(a as u8, at_a as u8); _];
        places[1] = (b as u8, at_b as u8);
        let overlap = self.overlaps.rows[at_a][a][b][at_b];
        Branch {
            places,
            merit: Merit::NONE,
            correlation: (self.correlations[a][at_a] + self.correlations[b][at_b]).clipped(),
            energy: self.energies[a][at_a] + self.energies[b][at_b] + 2 * overlap,
            added: self.energies,
        }
    }

    /// Adds the best pair on two tracks to `step` pairs. The energy is halved at each step, to stay
    /// in 16 bits.
    #[inline(always)]
    pub fn extend<S: Simd, const SLOTS: usize>(
        &self,
        simd: S,
        branch: &mut Branch<T, W>,
        step: usize,
        [a, b]: [usize; 2],
    ) {
        let rows = &*self.overlaps.rows;
        let [one, other] = [2 * step - 2, 2 * step - 1].map(|pulse| {
            let (track, slot) = branch.places[pulse];
            rows[usize::from(slot) % W][usize::from(track)].as_flattened()
        });
        for start in (0..T * W / 8).map(|index| 8 * index) {
            let both = simd.longs(&one[start..]) + simd.longs(&other[start..]);
            let added = &mut branch.added.as_flattened_mut()[start..];
            (simd.longs(added) + both + both).store(added);
        }
        let (shift, coarseness) = (3 + step as i32, if step < 3 { 3 } else { 4 });
        let mut first = Side {
            correlations: [0; W],
            energies: [0; W],
        };
        let mut second = Side {
            correlations: self.correlations[b],
            energies: [0; W],
        };
        for start in (0..W / 8).map(|index| 8 * index) {
            let sums =
                simd.longs(&self.correlations[a][start..]) + simd.splat(branch.correlation.into());
            clip(simd, sums, 16).store(&mut first.correlations[start..]);
            (simd.longs(&branch.added[a][start..]) + simd.splat(branch.energy))
                .store(&mut first.energies[start..]);
            let rounded = (simd.longs(&branch.added[b][start..])
                + simd.splat(1 << (coarseness - 1)))
                >> coarseness;
            (clip(simd, rounded, 16) << coarseness).store(&mut second.energies[start..]);
        }
        let search = PairSearch::<W, SLOTS, _> {
            first: &first,
            second: &second,
            tried: (1 << SLOTS) - 1,
            overlaps: move |slot: usize| &rows[slot][a][b],
            bias: 1 << (shift - 1),
            shift,
        };
        let pair = search.run(simd);
        branch.places[2 * step] = (a as u8, pair.slots[0]);
        branch.places[2 * step + 1] = (b as u8, pair.slots[1]);
        (branch.correlation, branch.merit) = (pair.correlation, pair.merit);
        branch.energy = i32::from(pair.merit.energy) << shift;
    }
}
