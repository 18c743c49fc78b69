//! Digits as pairs of tones (ITU-T Q.23), for a peer that takes no events.

use std::f32::consts::TAU;
use std::time::Duration;

use super::{Digit, EventReport, KEYS};
use crate::media::FRAME;
use crate::media::port::PcmFormat;

const KEYPAD: &[u8; 16] = b"123A456B789C*0#D";
pub const ROWS_HZ: [u32; 4] = [697, 770, 852, 941];
pub const COLUMNS_HZ: [u32; 4] = [1_209, 1_336, 1_477, 1_633];
/// The amplitude of each of two tones that together make 0 dBm0, which is 3.14 dB below full scale.
pub const AMPLITUDE_AT_0_DBM0: f32 = 16_141.0;
/// A key is held this long past its last report, in case the next is late.
const GRACE: Duration = Duration::from_millis(60);

impl Digit {
    /// The key in a row and a column of the pad.
    pub(super) fn at(row: usize, column: usize) -> Self {
        let key = KEYPAD[row * COLUMNS_HZ.len() + column];
        Self::from_char(key.into()).expect("the pad has only keys")
    }
}

#[derive(Default)]
pub struct Tones {
    report: Option<EventReport>,
    played: Duration,
}

impl Tones {
    pub fn on_report(&mut self, is_new_key: bool, report: EventReport) {
        if is_new_key {
            self.played = Duration::ZERO;
        }
        self.report = Digit::from_code(report.code).map(|_| report);
    }

    /// The key that is down.
    pub fn key(&self) -> Option<EventReport> {
        let grace = |report: &EventReport| {
            if report.has_ended {
                Duration::ZERO
            } else {
                GRACE
            }
        };
        self.report.filter(|r| self.played < r.duration + grace(r))
    }

    /// Replaces 20 ms with the tones, while a key is down.
    pub fn overlay(&mut self, format: PcmFormat, pcm: &mut [i16]) {
        let Some(report) = self.key() else {
            return;
        };
        let key = KEYS[usize::from(report.code)];
        let place = KEYPAD.iter().position(|&k| k == key).unwrap_or(0);
        let amplitude = AMPLITUDE_AT_0_DBM0 * 10f32.powf(f32::from(report.volume) / -20.0);
        let first = self.played.subsec_millis() * format.rate / 1_000;
        for (n, samples) in (first..).zip(pcm.chunks_exact_mut(format.channels)) {
            let tone = |hz: u32| (TAU * (hz * n % format.rate) as f32 / format.rate as f32).sin();
            samples.fill(
                (amplitude * (tone(ROWS_HZ[place / 4]) + tone(COLUMNS_HZ[place % 4]))) as i16,
            );
        }
        self.played += FRAME;
    }
}
