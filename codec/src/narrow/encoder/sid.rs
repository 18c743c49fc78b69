//! Describes the background noise for a SID frame (TS 26.092 5).

use crate::bits::Octets;
use crate::dtx::{Activity, NoiseHistory, mean_spectrum};

use crate::kernel::energy;
use crate::narrow::fields::{SID_WIDTHS, pack};
use crate::narrow::gains::GainPredictor;
use crate::narrow::spectrum::{self, Cosines, INITIAL_COSINES};
use crate::narrow::{FRAME, ORDER, mean_power};

pub struct SidEncoder {
    history: NoiseHistory<ORDER>,
    fields: [usize; 5],
}

impl Default for SidEncoder {
    fn default() -> Self {
        Self {
            history: NoiseHistory::new(INITIAL_COSINES, 0),
            fields: [0; 5],
        }
    }
}

impl SidEncoder {
    pub fn observe(&mut self, lines: Cosines, speech: &[i16; FRAME]) {
        self.history.push(lines, mean_power(energy(speech)) >> 1);
    }

    /// The SID's bits, and where the noise was measured anew, the gain predictor that it implies.
    pub fn describe(&mut self, activity: Activity) -> (Octets, Option<GainPredictor>) {
        let measure = activity == Activity::Pause || self.fields[4] == 0;
        let predictor = measure.then(|| {
            let lines =
                spectrum::spaced(spectrum::frequencies(mean_spectrum(&self.history.spectra)));
            spectrum::search_noise(
                &spectrum::frequencies(spectrum::cosines(&lines)),
                &mut self.fields,
            );
            let level = self
                .history
                .levels
                .iter()
                .map(|level| level >> 2)
                .sum::<i16>()
                >> 1;
            // Quarters of an octave, from -2.5.
            let index = ((level + 2560 + 128) >> 8).clamp(0, 63);
            self.fields[4] = index as usize;
            GainPredictor::after_noise((index << 8) - 2560)
        });
        (pack(&self.fields, &SID_WIDTHS), predictor)
    }
}
