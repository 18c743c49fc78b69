//! For 6.6, an envelope up to 8 kHz, made by carrying on the pattern of the low band's lines
//! (TS 26.190 6.3.2.1).

use std::array::from_fn;

use crate::fixed::{Fixed, Long, Short};
use crate::lpc::{Powers, Predictor};
use crate::wide::ORDER;
use crate::wide::high_band::EXTENDED_ORDER;
use crate::wide::spectrum::{self, Frequencies, SHARES};

/// The highest line of the low band.
const TOP: usize = ORDER - 2;
/// 500 Hz, the least that two neighbouring gaps may span.
const LEAST_SPAN: i16 = 1280;

/// The envelope of each subframe, between the spectra at the ends of two frames.
pub fn envelopes(old: &Frequencies, new: &Frequencies) -> [Predictor<EXTENDED_ORDER>; 4] {
    let spectra = SHARES.map(|share| {
        spectrum::cosines(extend(&spectrum::blend(old, i16::MAX - share, new, share)))
    });
    let predictors = spectrum::predictors::<EXTENDED_ORDER, 10, 21>(&spectra, false);
    predictors.map(|predictor| predictor.expanded(&const { Powers::of(29491) }))
}

/// Four more lines, and all of them for a sample rate of 16 kHz.
fn extend(low: &Frequencies) -> [i16; EXTENDED_ORDER] {
    let mut lines = [low[ORDER - 1]; EXTENDED_ORDER];
    lines[..ORDER].copy_from_slice(low);
    let period = period(&from_fn(|n| low[n + 1].minus(low[n])));
    for n in TOP + 1..=TOP + 4 {
        lines[n] = lines[n - 1].plus(lines[n - period].minus(lines[n - period - 1]));
    }

    // The new gaps are stretched to end where the lowest lines suggest, at 7.6 kHz at most.
    let end = low[2]
        .minus(low[4].plus(low[3]))
        .times(5461)
        .plus(20390)
        .min(19456);
    let (wanted, spanned) = (end.minus(low[TOP]), lines[TOP + 4].minus(low[TOP]));
    let (up, down) = (wanted.headroom() - 1, spanned.headroom());
    let stretch = wanted.shifted(up).over(spanned << down);
    let mut gaps: [i16; 4] = from_fn(|n| {
        lines[TOP + n + 1]
            .minus(lines[TOP + n])
            .times(stretch)
            .shifted(down - up)
    });
    for n in 1..4 {
        if gaps[n].plus(gaps[n - 1]) < LEAST_SPAN {
            let (smaller, larger) = if gaps[n] > gaps[n - 1] {
                (n - 1, n)
            } else {
                (n, n - 1)
            };
            gaps[smaller] = LEAST_SPAN.minus(gaps[larger]);
        }
    }
    for (n, gap) in gaps.into_iter().enumerate() {
        lines[TOP + n + 1] = lines[TOP + n].plus(gap);
    }
    for line in &mut lines[..EXTENDED_ORDER - 1] {
        *line = line.times(26214);
    }
    lines
}

/// After how many lines, from 2 to 4, the gaps are to repeat.
fn period(gaps: &[i16; TOP]) -> usize {
    let mean = gaps[2..]
        .iter()
        .fold(0, |sum: i32, &gap| sum.plus_product(gap, 2731))
        .rounded();
    let shift = gaps.iter().copied().fold(0, i16::max).headroom();
    let deviations = gaps.map(|gap| gap.shifted(shift).minus(mean.shifted(shift)));
    let [two, three, four] = [2, 3, 4].map(|distance| {
        let products = (7..TOP).map(|n| deviations[n].product(deviations[n - distance]));
        products.fold(0, |sum: i32, product| sum.plus(product.times_long(product)))
    });
    if four > two.max(three) {
        4
    } else {
        2 + usize::from(two <= three)
    }
}
