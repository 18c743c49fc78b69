//! How the responses to two pulses overlap, laid out by track for the algebraic codebook search.
//!
//! Of `T` interleaved tracks, position `p` is slot `p / T` of track `p % T`. A track is padded to
//! `W` slots, a multiple of eight.

use super::sums::sum_of_squares_on;
use super::{Longs, Simd, Words};
use crate::fixed::Long;

/// A value for each position.
pub type Tracks<const T: usize, const W: usize> = [[i32; W]; T];

#[inline(always)]
pub fn by_track<const T: usize, const W: usize, const N: usize>(values: &[i16; N]) -> Tracks<T, W> {
    let mut tracks = [[0; W]; T];
    for slot in 0..N / T {
        for (track, slots) in tracks.iter_mut().enumerate() {
            slots[slot] = values[slot * T + track].into();
        }
    }
    tracks
}

/// For each of distinct keys, how many are larger.
#[inline(always)]
pub fn ranks<S: Simd, const W: usize>(simd: S, keys: &[i32; W]) -> [i32; W] {
    let mut ranks = [0; W];
    for start in (0..W / 8).map(|index| 8 * index) {
        let (own, mut rank) = (simd.longs(&keys[start..]), simd.splat(0));
        for &key in keys {
            rank = rank - simd.splat(key).exceeds(own);
        }
        rank.store(&mut ranks[start..]);
    }
    ranks
}

/// The sums of products of an impulse response started at two positions.
#[repr(align(32))]
pub struct Covariance<const T: usize, const W: usize> {
    /// By the first position's slot and track, then by the second position.
    pub rows: [[Tracks<T, W>; T]; W],
}

impl<const T: usize, const W: usize> Covariance<T, W> {
    #[inline(always)]
    pub fn new() -> Self {
        let rows = [[[[0; W]; T]; T]; W];
        Self { rows }
    }

    /// Computes every sum, and says whether none saturated. The standard starts each at `bias`.
    ///
    /// A row is the next one moved by one position, plus one more product.
    #[inline(always)]
    pub fn fill<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        response: &[i16; N],
        bias: i32,
    ) -> bool {
        if sum_of_squares_on(simd, response) >= (1 << 30) - 0x8000 {
            self.fill_plainly(response, bias);
            return false;
        }
        let mut reversed = *response;
        reversed.reverse();
        let tails: Tracks<T, W> = by_track(&reversed);
        let (zero, width) = (simd.splat(0), W / 8);
        let mut row = [zero; 8];
        for slot in (0..N / T).rev() {
            for track in (0..T).rev() {
                let tail = simd.pair(reversed[slot * T + track], 0);
                let next = row;
                for (index, sums) in row.iter_mut().enumerate().take(T * width) {
                    let (other, part) = (index / width, index % width);
                    let moved = match (other + 1 < T, part + 1 < width) {
                        (true, _) => next[index + width],
                        (false, true) => next[part].advanced(next[part + 1]),
                        (false, false) => next[part].advanced(zero),
                    };
                    *sums = moved
                        + simd
                            .longs(&tails[other][8 * part..])
                            .as_words()
                            .dot_pairs(tail);
                    sums.store(&mut self.rows[slot][track][other][8 * part..]);
                }
            }
        }
        true
    }

    #[cold]
    #[inline(never)]
    pub(super) fn fill_plainly<const N: usize>(&mut self, response: &[i16; N], bias: i32) {
        for distance in 0..N {
            let mut sum = bias;
            for (age, (&early, &late)) in response.iter().zip(&response[distance..]).enumerate() {
                sum = sum.plus_product(early, late);
                let (a, b) = (N - 1 - age, N - 1 - age - distance);
                self.rows[a / T][a % T][b % T][b / T] = (sum >> 1) - bias / 2;
                self.rows[b / T][b % T][a % T][a / T] = (sum >> 1) - bias / 2;
            }
        }
    }

    /// The energy of each pulse alone, rounded to Q15.
    #[inline(always)]
    pub fn diagonal(&self) -> Tracks<T, W> {
        let mut energies = [[0; W]; T];
        for (track, energies) in energies.iter_mut().enumerate() {
            for (slot, energy) in energies.iter_mut().enumerate() {
                *energy = ((self.rows[slot][track][track][slot] + 0x4000) >> 15).min(0x7fff);
            }
        }
        energies
    }

    /// Sums rounded to Q15, times Q15 factors that carry the signs of the pulses.
    #[inline(always)]
    pub fn signed<S: Simd>(simd: S, sums: &[i32; W], factors: &[i32; W]) -> [i32; W] {
        let (mut signed, top) = ([0; W], simd.splat(0x7fff));
        for start in (0..W / 8).map(|index| 8 * index) {
            let rounded = ((simd.longs(&sums[start..]) + simd.splat(0x4000)) >> 15).min(top);
            let factors = (simd.longs(&factors[start..]) & simd.splat(0xffff)).as_words();
            let product = rounded.as_words().dot_pairs(factors) >> 15;
            product.min(top).store(&mut signed[start..]);
        }
        signed
    }
}
