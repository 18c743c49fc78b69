//! Sums over a signal. A signal here has at least eight samples, and a multiple of eight
//! wherever products are summed.

use super::{Longs, Simd, Words, vectorised};
use crate::fixed::{Fixed, Short};

/// The vector at `start`, filled up with zeros if only half of one is left.
#[inline(always)]
fn block<S: Simd>(simd: S, signal: &[i16], start: usize) -> S::Words {
    match signal.len() - start {
        16.. => simd.words(&signal[start..]),
        _ => simd.halves(&signal[start..], &[0; 8]),
    }
}

#[inline(always)]
pub(super) fn peak_on<S: Simd>(simd: S, signal: &[i16]) -> i16 {
    let length = signal.len();
    let last = match length {
        16.. => simd.words(&signal[length - 16..]),
        _ => simd.halves(signal, &signal[length - 8..]),
    };
    let mut peak = last.magnitude();
    for chunk in signal[..length - 1].as_chunks::<16>().0 {
        peak = peak.max(simd.words(chunk).magnitude());
    }
    peak.largest()
}

/// The largest magnitude.
#[inline(always)]
pub fn peak<const N: usize>(signal: &[i16; N]) -> i16 {
    vectorised!(|simd| peak_on(simd, signal))
}

/// At least the sum of the magnitudes.
#[inline(always)]
pub(super) fn weight_on<S: Simd, const N: usize>(simd: S, taps: &[i16; N]) -> i32 {
    let mut sum = simd.splat(0);
    for index in 0..(N / 8).div_ceil(2) {
        let magnitudes = block(simd, taps, 16 * index).magnitude();
        sum = sum + magnitudes.dot_pairs(simd.splat_word(1));
    }
    let rest = taps[N / 8 * 8..].iter().map(|&tap| i32::from(tap).abs());
    sum.sum() + rest.sum::<i32>() + N as i32
}

#[inline(always)]
pub(super) fn sum_of_squares_on<S: Simd>(simd: S, signal: &[i16]) -> u64 {
    let (mut wrapped, mut coarse) = (simd.splat(0), simd.splat(0));
    for index in 0..signal.len().div_ceil(16) {
        let samples = block(simd, signal, 16 * index);
        let squares = samples.dot_pairs(samples);
        wrapped = wrapped + squares;
        coarse = coarse + squares.shr_unsigned(16);
    }
    // The coarse sum falls short by less than 2^32, and the wrapped one says by how much.
    let coarse = (coarse.sum() as u64) << 16;
    coarse + u64::from((wrapped.sum() as u32).wrapping_sub(coarse as u32))
}

/// The exact sum of the squares.
#[inline(always)]
pub fn sum_of_squares<const N: usize>(signal: &[i16; N]) -> u64 {
    vectorised!(|simd| sum_of_squares_on(simd, signal))
}

/// Twice the sum of the squares, saturated. The order does not matter, as the sum only grows.
#[inline(always)]
pub fn energy<const N: usize>(signal: &[i16; N]) -> i32 {
    (2 * sum_of_squares(signal)).min(i32::MAX as u64) as i32
}

/// `start`, which is 0 or 1, plus twice the sum of the products.
#[inline(always)]
pub fn dot<const N: usize>(start: i32, a: &[i16; N], b: &[i16; N]) -> i32 {
    checked_dot(start, a, b).unwrap_or_else(|saturated| saturated)
}

/// The same, as an error if any step saturated.
#[inline(always)]
pub fn checked_dot<const N: usize>(start: i32, a: &[i16; N], b: &[i16; N]) -> Result<i32, i32> {
    vectorised!(|simd| {
        let (mut sum, mut bound) = (simd.splat(0), simd.splat(0));
        for index in 0..N.div_ceil(16) {
            let (a, b) = (block(simd, a, 16 * index), block(simd, b, 16 * index));
            sum = sum + a.dot_pairs(b);
            bound = bound + (a.magnitude().dot_pairs(b.magnitude()) >> 16);
        }
        let sum = sum.sum();
        // As in `had_headroom`, in units of 2^16, with a margin for what the shifts dropped.
        if bound.sum() + (sum >> 16).abs() + 2 * (N as i32) < 1 << 15 {
            Ok(start + 2 * sum)
        } else {
            plain_dot(start, a, b)
        }
    })
}

#[inline(never)]
pub(super) fn plain_dot(start: i32, a: &[i16], b: &[i16]) -> Result<i32, i32> {
    let (mut sum, mut saturated) = (start, false);
    for (a, &b) in a.iter().zip(b) {
        let product = a.product(b);
        saturated |= product == i32::MAX;
        sum = sum.checked_add(product).unwrap_or_else(|| {
            std::hint::cold_path();
            saturated = true;
            sum.plus(product)
        });
    }
    if saturated { Err(sum) } else { Ok(sum) }
}
