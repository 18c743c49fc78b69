//! Polyphase resampling by a ratio of small integers.

use super::sums::{peak_on, weight_on};
use super::{Form, Longs, Order, Simd, Words, had_headroom, vectorised};

const SHIFT: i32 = 14;

/// `N` samples at `PHASES / STEP` times the rate. Each phase has its Q14 taps, padded with zeros.
#[inline(always)]
pub fn resample<const PHASES: usize, const STEP: usize, const N: usize>(
    phases: &[[i16; 32]; PHASES],
    input: &[i16],
) -> [i16; N] {
    vectorised!(|simd| {
        let input = &input[..(N - 1) * STEP / PHASES + 32];
        // Eight periods are computed together, a phase at a time, so that its taps are loaded once.
        let mut output = [0; N];
        let mut weight = 0;
        for place in 0..PHASES {
            let taps = &phases[place * STEP % PHASES];
            weight = weight.max(weight_on(simd, taps));
            let (early, late) = (simd.words(taps), simd.words(&taps[16..]));
            for group in 0..(N / PHASES).div_ceil(8) {
                let first = (8 * group).min(N / PHASES - 8);
                let input = &input[first * STEP + place * STEP / PHASES..][..7 * STEP + 32];
                let mut rows = [simd.splat(0); 8];
                for (period, row) in rows.iter_mut().enumerate() {
                    let input = &input[period * STEP..];
                    *row = simd.words(input).dot_pairs(early)
                        + simd.words(&input[16..]).dot_pairs(late);
                }
                let sums = (Longs::sums(rows) + simd.splat(1 << (SHIFT - 1))) >> SHIFT;
                let mut samples = [0; 8];
                (sums.max(simd.splat(-0x8000)).min(simd.splat(0x7fff))).store(&mut samples);
                let output = &mut output[first * PHASES + place..][..7 * PHASES + 1];
                for (period, sample) in samples.into_iter().enumerate() {
                    output[period * PHASES] = sample as i16;
                }
            }
        }
        if !had_headroom(weight, peak_on(simd, input), peak_on(simd, &output), SHIFT) {
            output = plain::<PHASES, STEP, N>(phases, input);
        }
        output
    })
}

#[cold]
pub(super) fn plain<const PHASES: usize, const STEP: usize, const N: usize>(
    phases: &[[i16; 32]; PHASES],
    input: &[i16],
) -> [i16; N] {
    let form = Form::rounding(Order::OldestFirst, SHIFT);
    std::array::from_fn(|n| form.sample(&phases[n * STEP % PHASES], &input[n * STEP / PHASES..]))
}
