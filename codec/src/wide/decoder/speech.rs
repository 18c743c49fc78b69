//! From the parameters of a subframe, or their stand-ins, to its excitation (TS 26.190 6.1).

use super::concealment::{Concealment, Quality};
use super::dispersion::Dispersion;
use crate::bits::BitReader;
use crate::fixed::{Fixed, Float, Long, Short};
use crate::gain::energy_ratio;
use crate::history::push;
use crate::kernel::{each, energy, peak, rescale, window};
use crate::wide::excitation::{Enhancer, Excitation, Voicing, mix, power_shifted, shape};
use crate::wide::lag::{Coding, Lag};
use crate::wide::spectrum::{self, Cosines, Quantiser};
use crate::wide::{
    CORE_FRAME, MOST_SCALE, Predictor, Rate, SUBFRAME, Subframe, gains, power, pulses,
};

/// The state that starts again after a pause.
pub struct SpeechDecoder {
    pub quantiser: Quantiser,
    cosines: Option<Cosines>,
    excitation: Excitation,
    /// The bits by which the excitation is scaled up.
    pub scale: i32,
    /// The most that each of the last subframes could have been.
    possible_scales: [i32; 4],
    /// The last lag that was sent whole, and the last of a good frame.
    anchor: i32,
    good_lag: i32,
    tilt: i16,
    dispersion: Dispersion,
    enhancer: Enhancer,
}

impl Default for SpeechDecoder {
    fn default() -> Self {
        Self {
            quantiser: Quantiser::default(),
            cosines: None,
            excitation: Excitation::default(),
            scale: MOST_SCALE,
            possible_scales: [MOST_SCALE; 4],
            anchor: 0,
            good_lag: 64,
            tilt: 0,
            dispersion: Dispersion::default(),
            enhancer: Enhancer::default(),
        }
    }
}

impl SpeechDecoder {
    pub fn predictors(&mut self, cosines: Cosines) -> [Predictor; 4] {
        spectrum::interpolate(&self.cosines.replace(cosines).unwrap_or(cosines), &cosines)
    }

    /// The excitation that is to be heard.
    pub fn subframe(
        &mut self,
        rate: Rate,
        subframe: usize,
        reader: &mut BitReader,
        stability: i16,
        concealment: &mut Concealment,
    ) -> Subframe {
        let lag = self.lag(
            Coding::new(rate, subframe, self.anchor),
            reader,
            concealment,
        );
        self.excitation.predict(subframe, lag);
        let code = if concealment.quality == Quality::Lost {
            concealment.random_code()
        } else {
            if rate.is_low() || reader.take(1) == 0 {
                self.excitation
                    .set(subframe, &self.excitation.smoothed(subframe));
            }
            pulses::read(rate, reader)
        };
        let code = shape(&code, self.tilt, lag);
        let code_power = power(&code);
        let gains = concealment.gains(rate, reader.take(gains::index_bits(rate)), code_power);

        self.rescale(subframe, gains.code);
        let (adaptive, code_gain) = (
            *self.excitation.get(subframe),
            gains.code.shifted(self.scale).rounded(),
        );
        let voicing = Voicing::new(
            power_shifted(&adaptive, 3),
            gains.pitch,
            code_power,
            code_gain,
        );
        self.tilt = voicing.tilt();
        let excitation = mix(&adaptive, gains.pitch, &code, code_gain);
        self.excitation.set(subframe, &excitation);
        push(
            &mut self.possible_scales,
            peak(&excitation).max(1).headroom() + self.scale - 1,
        );

        let dispersed = self.dispersion.apply(rate, gains, &code);
        let code = dispersed.as_ref().unwrap_or(&code);
        let enhanced = self
            .enhancer
            .apply(&adaptive, code, gains, voicing, stability, self.scale);
        match rate.is_low() && gains.pitch > 8192 {
            true => emphasised(&enhanced, &adaptive, gains.pitch),
            false => enhanced,
        }
    }

    /// The frame's excitation, unscaled.
    pub fn end_frame(&mut self) -> [i16; CORE_FRAME] {
        self.excitation.next_frame();
        let mut excitation: [i16; CORE_FRAME] = *window(&self.excitation.samples, 0);
        rescale(&mut excitation, -self.scale);
        excitation
    }

    fn lag(
        &mut self,
        coding: Coding,
        reader: &mut BitReader,
        concealment: &mut Concealment,
    ) -> Lag {
        let sent = coding.read(reader);
        if coding.range.is_none() {
            self.anchor = sent.whole;
        }
        if concealment.quality != Quality::Good {
            return Lag {
                whole: concealment.lag(sent.whole, self.good_lag),
                quarters: 0,
            };
        }
        concealment.note_lag(sent.whole);
        self.good_lag = sent.whole;
        sent
    }

    /// Scales the excitation up as far as its past and a code gain of 12 bits allow.
    fn rescale(&mut self, subframe: usize, code_gain: i32) {
        let by_gain = if code_gain > 0 {
            code_gain.headroom() - 3
        } else {
            MOST_SCALE
        };
        let scale = self
            .possible_scales
            .into_iter()
            .fold(by_gain, i32::min)
            .clamp(0, MOST_SCALE);
        let samples = &mut self.excitation.samples[subframe * SUBFRAME..];
        rescale(&mut samples[..CORE_FRAME + SUBFRAME], scale - self.scale);
        self.scale = scale;
    }
}

/// The excitation with more of its adaptive part, at the same energy.
fn emphasised(excitation: &Subframe, adaptive: &Subframe, pitch_gain: i16) -> Subframe {
    let stressed: Subframe = each(move |n| {
        let more = adaptive[n].shifted_rounded(-3).times(pitch_gain.shifted(1));
        excitation[n].plus(((i32::from(more) * i32::from(pitch_gain) + 0x8000) >> 16) as i16)
    });
    let gain =
        match [&stressed, excitation].map(|signal| energy::<SUBFRAME>(&each(|n| signal[n] >> 2))) {
            [0, _] => return stressed,
            [_, 0] => 0,
            [have, want] => Float::new(energy_ratio(have, want), 31)
                .inverse_root()
                .fixed()
                .shifted(9)
                .rounded(),
        };
    each(move |n| ((i32::from(stressed[n]) * i32::from(gain)) >> 13).clipped())
}
