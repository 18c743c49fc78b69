//! From the parameters of a speech frame, or their stand-ins, to its synthesis (TS 26.090 6.1).

use super::background::Background;
use super::concealment::{Condition, EnergyControl, GainHistory};
use super::dispersion::Dispersion;
use super::post_filter::level_gain;
use super::smoothing::{MeanSpectrum, Smoothing};
use crate::SerialKind;
use crate::bits::Octets;
use crate::fixed::{Fixed, Long, Short};
use crate::kernel::{each, energy};
use crate::narrow::fields::Fields;
use crate::narrow::gains::{GainPredictor, Gains, MOST_SHARPENING, pitch_gain};
use crate::narrow::lag::{Coding, Excitation, LONGEST, Lag};
use crate::narrow::spectrum::{self, Cosines, Frequencies, INITIAL_COSINES, Lines, Quantiser};
use crate::narrow::tables::MEAN_12_2;
use crate::narrow::{FRAME, ORDER, Predictor, Rate, Subframe, all_pole, pulses, tail};
use crate::random::Random;

/// The state that outlasts a pause.
#[derive(Default)]
pub struct Lasting {
    pub synthesis: [i16; ORDER],
    pub gain_predictor: GainPredictor,
    mean_spectrum: MeanSpectrum,
    energy_control: EnergyControl,
}

/// The state that starts again after a pause.
pub struct SpeechDecoder {
    pub condition: Condition,
    random: Random,
    quantiser: Quantiser,
    /// The spectrum at the end of the last frame.
    pub frequencies: Frequencies,
    cosines: Cosines,
    excitation: Excitation,
    last_lag: i32,
    /// The last pitch gain, as far as it sharpens the code.
    sharpening: i16,
    gain_history: GainHistory,
    smoothing: Smoothing,
    dispersion: Dispersion,
    pub background: Background,
}

impl Default for SpeechDecoder {
    fn default() -> Self {
        Self {
            condition: Condition::default(),
            random: Random::default(),
            quantiser: Quantiser::default(),
            frequencies: MEAN_12_2,
            cosines: INITIAL_COSINES,
            excitation: Excitation::default(),
            last_lag: 40,
            sharpening: 0,
            gain_history: GainHistory::default(),
            smoothing: Smoothing::default(),
            dispersion: Dispersion::default(),
            background: Background::default(),
        }
    }
}

/// The parts of a subframe's excitation.
struct Parts {
    adaptive: Subframe,
    code: Subframe,
    gains: Gains,
    /// The pitch gain before any limit for bad frames.
    full_pitch: i16,
    /// How much the pitch is stressed once more in the synthesis, in Q15.
    emphasis: i16,
}

impl SpeechDecoder {
    pub fn after_noise(frequencies: Frequencies, lasting: &mut Lasting) -> Self {
        lasting.mean_spectrum.update(&frequencies);
        let cosines = spectrum::cosines(&frequencies);
        Self {
            frequencies,
            cosines,
            smoothing: Smoothing::after_noise(),
            ..Self::default()
        }
    }

    /// Fills `output`, and gives the predictor of each subframe.
    pub fn decode(
        &mut self,
        rate: Rate,
        kind: SerialKind,
        octets: &Octets,
        lasting: &mut Lasting,
        output: &mut [i16; FRAME],
    ) -> [Predictor; 4] {
        let mut fields = match kind {
            SerialKind::NoData | SerialKind::Onset => Fields::invented(rate, &mut self.random),
            _ => Fields::unpack(rate, octets),
        };
        let indices = fields.advance(spectrum::field_count(rate));
        let lines = match self.condition.bad {
            true => self.quantiser.conceal(rate, &self.frequencies),
            false => self.quantiser.decode(rate, indices),
        };
        let cosines = lines.map(|lines| spectrum::cosines(&lines));
        let predictors = spectrum::predictors(&cosines.interpolate(&self.cosines));
        let spectra = Lines {
            middle: None,
            ..lines
        }
        .interpolate(&self.frequencies);
        let changes = lasting.mean_spectrum.distances(&spectra);
        (self.frequencies, self.cosines) = (lines.end, cosines.end);

        let mut gain_index = 0;
        for (subframe, output) in output.as_chunks_mut().0.iter_mut().enumerate() {
            let parts = self.parts(
                rate,
                subframe,
                &mut fields,
                &mut gain_index,
                &mut lasting.gain_predictor,
            );
            let excitation = parts.gains.mix(rate, &parts.adaptive, &parts.code);
            self.excitation.set(subframe, &excitation);
            let enhanced = self.enhance(
                rate,
                &parts,
                changes[subframe],
                excitation,
                &mut lasting.energy_control,
            );
            *output = self.synthesise(
                rate,
                &parts,
                &enhanced,
                &predictors[subframe],
                &lasting.synthesis,
            );
            lasting.synthesis = tail(output);
        }
        self.excitation.next_frame();
        lasting.mean_spectrum.update(&self.frequencies);
        predictors
    }

    /// Reads a subframe. `gain_index` carries 4.75's index over to its second subframe.
    fn parts(
        &mut self,
        rate: Rate,
        subframe: usize,
        fields: &mut Fields,
        gain_index: &mut usize,
        predictor: &mut GainPredictor,
    ) -> Parts {
        let lag = self.lag(rate, subframe, fields.take());
        let adaptive = self.excitation.predict(subframe, lag);
        let (history, condition) = (&mut self.gain_history, &self.condition);
        let early_pitch = (rate == Rate::R12_2)
            .then(|| history.pitch(condition, pitch_gain(rate, fields.take())));
        let mut code = pulses::decode(rate, subframe, fields.advance(pulses::field_count(rate)));
        pulses::sharpen(&mut code, lag.whole, early_pitch.unwrap_or(self.sharpening));

        let first_of_two = rate == Rate::R4_75 && subframe.is_multiple_of(2);
        let pitch_index = if rate == Rate::R7_95 {
            fields.take()
        } else {
            0
        };
        if rate != Rate::R4_75 || first_of_two {
            *gain_index = fields.take();
        }
        let sent = if condition.bad {
            predictor.conceal();
            Gains::default()
        } else {
            let predicted = predictor.predict(rate, energy(&code));
            match rate {
                Rate::R7_95 | Rate::R12_2 => Gains {
                    pitch: pitch_gain(rate, pitch_index),
                    code: predictor.code_gain(rate, *gain_index, predicted),
                },
                _ => predictor.joint_gains(rate, subframe, *gain_index, predicted),
            }
        };
        let pitch = early_pitch.unwrap_or_else(|| history.pitch(condition, sent.pitch));
        let mut gains = Gains {
            pitch,
            code: history.code(condition, sent.code),
        };

        if !first_of_two {
            self.sharpening = pitch.min(MOST_SHARPENING);
        }
        let emphasis = match rate {
            Rate::R12_2 => pitch.shifted(1),
            Rate::R10_2 if self.last_lag > 45 => 0,
            _ => pitch.min(MOST_SHARPENING) << 1,
        };
        self.last_lag = lag.whole;
        if !condition.bad {
            self.background.note_pitch_gain(pitch);
        }
        if condition.recently_bad() && self.background.hides_errors(rate, 0) && pitch > 12288 {
            gains.pitch = (12288 + ((pitch - 12288) >> 1)).min(14745);
        }
        Parts {
            adaptive,
            code,
            gains,
            emphasis: if emphasis > 16384 { emphasis } else { 0 },
            full_pitch: pitch,
        }
    }

    fn lag(&mut self, rate: Rate, subframe: usize, index: usize) -> Lag {
        let coding = Coding::new(rate, subframe, self.last_lag);
        let sent = coding.lag(rate, index);
        let whole = match (rate, self.condition.bad) {
            // GSM-EFR reserves these indices to signal an error.
            (Rate::R12_2, false) if index > 60 && !matches!(coding, Coding::Absolute) => {
                self.last_lag
            }
            (_, false) => return sent,
            (Rate::R12_2, true) => self.last_lag,
            (_, true) => {
                self.last_lag += i32::from(self.last_lag < LONGEST);
                if self.background.hides_errors(rate, 5) {
                    sent.whole
                } else {
                    self.last_lag
                }
            }
        };
        Lag { whole, sixths: 0 }
    }

    /// The excitation as it is heard, which is not fed back: `plain`, with a steadier and less
    /// sparse code.
    fn enhance(
        &mut self,
        rate: Rate,
        parts: &Parts,
        change: i16,
        plain: Subframe,
        control: &mut EnergyControl,
    ) -> Subframe {
        let (condition, background) = (&self.condition, &self.background);
        let code_gain = self
            .smoothing
            .apply(rate, parts.gains.code, change, condition, background);
        let gains = Gains {
            code: code_gain,
            ..parts.gains
        };
        let forced = condition.bad && background.hides_errors(rate, 4);
        let mut enhanced = match self.dispersion.apply(rate, gains, forced, &parts.code) {
            Some(dispersed) => gains.mix(rate, &parts.adaptive, &dispersed),
            None if code_gain == parts.gains.code => plain,
            None => gains.mix(rate, &parts.adaptive, &parts.code),
        };
        control.apply(rate, &mut enhanced, condition, background);
        enhanced
    }

    fn synthesise(
        &mut self,
        rate: Rate,
        parts: &Parts,
        enhanced: &Subframe,
        predictor: &Predictor,
        memory: &[i16; ORDER],
    ) -> Subframe {
        let input = if parts.emphasis == 0 {
            *enhanced
        } else {
            emphasised(rate, parts, enhanced)
        };
        all_pole(predictor, &input, memory)
            .checked()
            .unwrap_or_else(|_| {
                // After an overflow, all the excitation is turned down.
                self.excitation.samples = self.excitation.samples.map(|sample| sample >> 2);
                all_pole(predictor, &enhanced.map(|sample| sample >> 2), memory).run()
            })
    }
}

/// The excitation with more of its adaptive part, at the same energy.
fn emphasised(rate: Rate, parts: &Parts, enhanced: &Subframe) -> Subframe {
    let shift = if rate == Rate::R12_2 { 16 } else { 15 };
    let (adaptive, emphasis, gain) = (&parts.adaptive, parts.emphasis, i32::from(parts.full_pitch));
    let stressed: Subframe = each(move |n| {
        let more = (i32::from(adaptive[n].times(emphasis)) * gain + (1 << (shift - 1))) >> shift;
        enhanced[n].plus(more as i16)
    });
    match level_gain(&stressed, enhanced).map(i32::from) {
        Some(gain) => each(move |n| ((i32::from(stressed[n]) * gain) >> 12).clipped()),
        None => stressed,
    }
}
