//! The spectral envelope of a frame, before quantisation (TS 26.090 5.2.1 to 5.2.3).

use crate::Band;
use crate::fixed::{Fixed, Short};
use crate::kernel::{Series, each, energy, window};
use crate::lpc::{Levinson, find_roots};
use crate::narrow::spectrum::{self, Cosines, INITIAL_COSINES, Lines};
use crate::narrow::tables::{GRID, LAG_WINDOW, WINDOW, WINDOW_12_2_END, WINDOW_12_2_MIDDLE};
use crate::narrow::{ORDER, Predictor, Rate, SUBFRAME};

const SPAN: usize = 240;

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
    /// The frame's line spectra as cosines, and the predictor of each subframe. 12.2 does without
    /// the look-ahead at the end of `speech`.
    pub fn run(&mut self, rate: Rate, speech: &[i16; SPAN + SUBFRAME]) -> (Lines, [Predictor; 4]) {
        let start = self.last;
        let middle =
            (rate == Rate::R12_2).then(|| self.fit(window(speech, 0), &WINDOW_12_2_MIDDLE));
        let (end, end_predictor) = match middle {
            Some(_) => self.fit(window(speech, 0), &WINDOW_12_2_END),
            None => self.fit(window(speech, SUBFRAME), &WINDOW),
        };
        let lines = Lines {
            middle: middle.map(|(lines, _)| lines),
            end,
        };
        let mut predictors = spectrum::predictors(&lines.interpolate(&start));
        if let Some((_, predictor)) = middle {
            predictors[1] = predictor;
        }
        predictors[3] = end_predictor;
        (lines, predictors)
    }

    fn fit(&mut self, speech: &[i16; SPAN], shape: &[i16; SPAN]) -> (Cosines, Predictor) {
        let mut windowed: [i16; SPAN] = each(|n| speech[n].times_rounded(shape[n]));
        while energy(&windowed) == i32::MAX {
            windowed = each(|n| windowed[n] >> 2);
        }
        let predictor = self.levinson.solve(&windowed, &LAG_WINDOW);
        let mut roots = [0; ORDER];
        if find_roots(&polynomials(&predictor), &GRID, 61, 4, &mut roots) {
            self.last = roots;
        }
        (self.last, predictor)
    }
}

/// A(z) plus and minus its mirror image, each without its root at -1 or 1.
fn polynomials(Predictor { taps }: &Predictor) -> [Series; 2] {
    [1, -1].map(|sign| {
        let mut terms = [1 << 23; 9];
        let mut term: i16 = 1024;
        for degree in 1..=5 {
            let both = ((i32::from(taps[degree]) + sign * i32::from(taps[ORDER + 1 - degree])) >> 2)
                as i16;
            term = if sign == 1 {
                both.minus(term)
            } else {
                both.plus(term)
            };
            terms[degree] = i32::from(term) << 13;
        }
        Series {
            band: Band::Narrow,
            terms,
            degree: 5,
        }
    })
}
