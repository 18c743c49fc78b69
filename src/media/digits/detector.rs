//! Keys heard as tones, within the tolerances of ITU-T Q.24 (table A-1, the AT&T column).
//!
//! A window of 10 ms is judged every 5 ms. A key goes down after a run of windows that hold its
//! tones at the right frequencies, and comes up after a run that lack them.

#[cfg(test)]
mod recordings;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::tone_pair::{HOP, Spectrum, WINDOW};
use super::{Digit, EventReport};

/// The samples of a frame at 8 kHz.
const FRAME_SAMPLES: usize = 4 * HOP;
const HOP_TIME: Duration = Duration::from_millis(5);

/// A tone of 40 ms, which must be taken, fills 7 windows. One of 23 ms, which must not, fills 4.
const WINDOWS_TO_PRESS: u32 = 6;
/// A pause of 40 ms empties 7 windows or more. An interruption of 10 ms, or a lost packet of 20 ms,
/// empties fewer.
const WINDOWS_TO_RELEASE: u32 = 7;
/// Over a run. Q.24 has 1.5% taken and 3.5% refused.
const MOST_DEVIATION: f32 = 0.025;
/// How far a tone's frequency may wander in a run. Noise moves it less, and a voice more.
const MOST_WANDER: f32 = 0.03;
/// A key stays down while its tones keep this part of their power, whatever else is heard. An echo
/// has less.
const HOLDING_POWER: f32 = 0.125;

/// What 20 ms of audio hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hearing {
    /// Some of the frame sounds like this digit, which may yet prove to be no key. Outside such
    /// frames, less than 10 ms of a key's tones are left.
    pub tone: Option<Digit>,
    /// The key that is down, timed from the start of its tones. Its last report has `has_ended`.
    pub key: Option<EventReport>,
    /// This is the key's first report.
    pub is_new: bool,
}

/// Windows in a row that clearly hold one digit.
#[derive(Clone, Copy)]
struct Run {
    digit: Digit,
    windows: u32,
    /// The least and the greatest of the row, and of the column.
    deviations: [(f32, f32); 2],
}

impl Run {
    fn new(digit: Digit) -> Self {
        Self {
            digit,
            windows: 1,
            deviations: [(f32::INFINITY, f32::NEG_INFINITY); 2],
        }
    }

    /// The run with one more window, unless that does not fit it.
    fn with(mut self, digit: Digit, deviations: [f32; 2]) -> Option<Self> {
        self.windows = self.windows.saturating_add(1);
        for ((least, most), deviation) in self.deviations.iter_mut().zip(deviations) {
            (*least, *most) = (least.min(deviation), most.max(deviation));
        }
        let is_steady = (self.deviations.iter()).all(|(least, most)| most - least < MOST_WANDER);
        (digit == self.digit && is_steady).then_some(self)
    }

    fn is_key(&self) -> bool {
        let is_in_tune = |(least, most): &(f32, f32)| (least + most).abs() / 2.0 < MOST_DEVIATION;
        self.windows >= WINDOWS_TO_PRESS && self.deviations.iter().all(is_in_tune)
    }
}

#[derive(Clone, Copy)]
struct Press {
    digit: Digit,
    power: f32,
    /// From the first window that held it to the latest.
    windows: u32,
    /// Since then.
    empty_windows: u32,
    is_told: bool,
}

impl Press {
    fn go_on(&mut self) {
        self.windows = (self.windows).saturating_add(std::mem::take(&mut self.empty_windows) + 1);
    }

    fn report(&self, has_ended: bool) -> EventReport {
        EventReport {
            code: self.digit.0,
            has_ended,
            volume: (-10.0 * self.power.log10()).round() as u8,
            duration: HOP_TIME * self.windows,
        }
    }
}

pub struct ToneDetector {
    /// The end of the last frame, with which the next window starts.
    overlap: [f32; WINDOW - HOP],
    last_window: Spectrum,
    run: Option<Run>,
    down: Option<Press>,
    /// A key whose end is still to be told.
    released: Option<Press>,
}

impl Default for ToneDetector {
    fn default() -> Self {
        Self {
            overlap: [0.0; WINDOW - HOP],
            last_window: Spectrum::default(),
            run: None,
            down: None,
            released: None,
        }
    }
}

impl ToneDetector {
    /// Takes the next 20 ms of one channel, at 8 or 16 kHz.
    pub fn hear(&mut self, pcm: &[i16]) -> Hearing {
        let mut samples = [0.0; WINDOW - HOP + FRAME_SAMPLES];
        let (overlap, fresh) = samples.split_at_mut(WINDOW - HOP);
        overlap.copy_from_slice(&self.overlap);
        if pcm.len() > FRAME_SAMPLES {
            // The mean of two is filter enough: what folds down only counts against a digit.
            for (sample, [first, second]) in fresh.iter_mut().zip(pcm.as_chunks().0) {
                *sample = (f32::from(*first) + f32::from(*second)) / 2.0;
            }
        } else {
            (fresh.iter_mut().zip(pcm)).for_each(|(sample, given)| *sample = f32::from(*given));
        }
        self.overlap.copy_from_slice(&samples[FRAME_SAMPLES..]);

        // A tone that reached the end of the last frame may go on for too short a time to show.
        let mut tone = self.sounding();
        for window in samples.array_windows().step_by(HOP) {
            self.on_window(Spectrum::of(window));
            tone = self.sounding().or(tone);
        }
        let (press, has_ended) = match self.released.take() {
            Some(released) => (Some(released), true),
            None => (self.down, false),
        };
        if let Some(down) = self.down.as_mut().filter(|_| !has_ended) {
            down.is_told = true;
        }
        Hearing {
            tone,
            key: press.map(|press| press.report(has_ended)),
            is_new: press.is_some_and(|press| !press.is_told),
        }
    }

    /// The digit in the latest window.
    fn sounding(&self) -> Option<Digit> {
        let held = self.down.filter(|press| press.empty_windows == 0);
        (self.run.map(|run| run.digit)).or(held.map(|press| press.digit))
    }

    fn on_window(&mut self, window: Spectrum) {
        let before = std::mem::replace(&mut self.last_window, window);
        let pair = window.strongest_pair();
        if let Some(press) = &mut self.down {
            if pair.digit() == press.digit && pair.power > HOLDING_POWER * press.power {
                self.run = None;
                return press.go_on();
            }
            press.empty_windows += 1;
        }
        self.run = pair.is_clear.then(|| {
            let longer = |run: Run| run.with(pair.digit(), window.deviations(&before, &pair));
            self.run.and_then(longer).unwrap_or(Run::new(pair.digit()))
        });
        if let Some(run) = self.run.take_if(|run| run.is_key()) {
            self.press(run, pair.power);
        } else if let Some(press) = (self.down).take_if(|it| it.empty_windows >= WINDOWS_TO_RELEASE)
        {
            self.released = Some(press);
        }
    }

    fn press(&mut self, run: Run, power: f32) {
        match &mut self.down {
            // The same key has only become quieter.
            Some(press) if press.digit == run.digit => {
                press.power = power;
                press.go_on();
            }
            down => {
                let earlier = down.replace(Press {
                    digit: run.digit,
                    power,
                    windows: run.windows,
                    empty_windows: 0,
                    is_told: false,
                });
                self.released = earlier.or(self.released);
            }
        }
    }
}
