//! Where the best of at least eight scores lies.

use super::{Longs, Simd, vectorised};

/// The start of each vector that covers `length` scores. The last may overlap the one before.
#[inline(always)]
fn starts(length: usize) -> impl Iterator<Item = usize> {
    (0..length.div_ceil(8)).map(move |index| (8 * index).min(length - 8))
}

/// The index of the smallest of a multiple of eight scores; the first of equals.
#[inline(always)]
pub fn first_min(scores: &[i32]) -> usize {
    debug_assert!(scores.len().is_multiple_of(8));
    vectorised!(|simd| {
        let (vectors, _) = scores.as_chunks::<8>();
        let mut places = simd.longs(&[0, 1, 2, 3, 4, 5, 6, 7]);
        let (mut least, mut place) = (simd.longs(scores), places);
        for vector in &vectors[1..] {
            let vector = simd.longs(vector);
            places = places + simd.splat(8);
            place = place.max(least.exceeds(vector) & places);
            least = least.min(vector);
        }

        // Subtracting from -1 turns the order round without overflow.
        let (least, place) = (simd.splat(-1) - least, simd.splat(-1) - place);
        let tied = least.equals(least.largest());
        !tied.select(place, simd.splat(i32::MIN)).largest().first() as usize
    })
}

/// The index of the largest score; the last of equals.
#[inline(always)]
pub fn last_max(scores: &[i32]) -> usize {
    vectorised!(|simd| {
        let lanes = simd.longs(&[0, 1, 2, 3, 4, 5, 6, 7]);
        let mut most = simd.splat(i32::MIN);
        for start in starts(scores.len()) {
            most = most.max(simd.longs(&scores[start..]));
        }
        let (most, mut place) = (most.largest(), simd.splat(0));
        for start in starts(scores.len()) {
            let tied = simd.longs(&scores[start..]).equals(most);
            place = place.max(tied & (lanes + simd.splat(start as i32)));
        }
        place.largest().first() as usize
    })
}
