//! The spectral envelope of a frame, before quantisation (TS 26.190 5.2.1 to 5.2.3).

use super::input::SPAN;
use crate::Band;
use crate::fixed::{Fixed, Long, Short};
use crate::kernel::{Series, each, rescale, vectorised};
use crate::lpc::{Levinson, find_roots};
use crate::wide::spectrum::{self, Cosines, Frequencies};
use crate::wide::tables::{GRID, LAG_WINDOW, WINDOW};
use crate::wide::{ORDER, Predictor};

const INITIAL_COSINES: Cosines = [
    32138, 30274, 27246, 23170, 18205, 12540, 6393, 0, -6393, -12540, -18205, -23170, -27246,
    -30274, -32138, 1475,
];

pub struct Analysis {
    levinson: Levinson<ORDER>,
    last: Cosines,
}

impl Default for Analysis {
    fn default() -> Self {
        Self {
            levinson: Levinson::default(),
            last: INITIAL_COSINES,
        }
    }
}

impl Analysis {
    /// The spectrum at the end of the frame, and the predictor of each subframe.
    pub fn run(&mut self, speech: &[i16; SPAN]) -> (Frequencies, [Predictor; 4]) {
        let mut windowed: [i16; SPAN] = each(|n| speech[n].times_rounded(WINDOW[n]));
        let excess = (4 - coarse_energy(&windowed).headroom() / 2).max(0);
        rescale(&mut windowed, -excess);
        let predictor = self.levinson.solve(&windowed, &LAG_WINDOW);

        let (start, mut roots) = (self.last, [predictor.taps[ORDER].shifted(3); ORDER]);
        if find_roots(
            &polynomials(&predictor),
            &GRID,
            101,
            2,
            &mut roots[..ORDER - 1],
        ) {
            self.last = roots;
        }
        (
            spectrum::frequencies(self.last),
            spectrum::interpolate(&start, &self.last),
        )
    }
}

/// The energy over 256, with a margin for rounding.
fn coarse_energy(signal: &[i16; SPAN]) -> i32 {
    let sum: u32 = vectorised!(|_simd| signal
        .iter()
        .map(|&x| i32::from(x).pow(2) as u32 >> 7)
        .sum());
    (sum + (16 << 16)).min(i32::MAX as u32) as i32
}

/// A(z) plus and minus its mirror image, the second without its roots at -1 and 1.
fn polynomials(Predictor { taps }: &Predictor) -> [Series; 2] {
    let half = |degree: usize, sign: i32| {
        ((i32::from(taps[degree]) + sign * i32::from(taps[ORDER - degree]) + 1) >> 1).clipped()
    };
    let sum: [i16; 9] = std::array::from_fn(|degree| half(degree, 1));
    let mut difference: [i16; 9] = std::array::from_fn(|degree| half(degree, -1));
    for degree in 2..8 {
        difference[degree] = difference[degree].plus(difference[degree - 2]);
    }
    [(sum, 8), (difference, 7)].map(|(terms, degree)| Series {
        band: Band::Wide,
        terms: terms.map(|term| i32::from(term) << 12),
        degree,
    })
}
