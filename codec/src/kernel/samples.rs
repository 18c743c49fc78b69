//! Work on each sample apart, left to the compiler to vectorise.

use super::vectorised;
use crate::fixed::{Fixed, Long, Short};

/// The array of `value(0)`, `value(1)` and so on. It vectorises where `value` indexes arrays.
#[inline(always)]
pub fn each<T: Copy + Default, const N: usize>(value: impl Fn(usize) -> T) -> [T; N] {
    vectorised!(|_simd| {
        let mut values = [T::default(); N];
        for (index, slot) in values.iter_mut().enumerate() {
            *slot = value(index);
        }
        values
    })
}

/// The `N` items from `start` on.
#[inline(always)]
pub fn window<T, const N: usize>(items: &[T], start: usize) -> &[T; N] {
    items[start..].first_chunk().expect("the window fits")
}

/// Multiplies by 2^`left`, rounding to nearest.
#[inline(always)]
pub fn rescale(signal: &mut [i16], left: i32) {
    match left {
        0 => {}
        1.. => vectorised!(|_simd| for sample in signal {
            *sample = (i32::from(*sample) << left.min(15)).clipped();
        }),
        _ => vectorised!(|_simd| for sample in signal {
            *sample = sample.widened().shifted(left.min(-1)).rounded();
        }),
    }
}
