//! DTMF as telephone-events (RFC 4733), and as tones.

mod detector;
mod dialer;
mod listener;
mod tone_pair;
mod tones;

use std::fmt;
use std::time::Duration;

pub use detector::{Hearing, ToneDetector};
pub use dialer::{Dialer, Key};
pub use listener::Listener;
pub use tones::Tones;

use super::wire::ClockRate;

const KEYS: &[u8; 16] = b"0123456789*#ABCD";
const END_FLAG: u8 = 0x80;
const VOLUME_BITS: u8 = 0x3f;

/// One of the sixteen keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digit(u8);

impl Digit {
    pub fn from_code(code: u8) -> Option<Self> {
        (usize::from(code) < KEYS.len()).then_some(Self(code))
    }

    pub fn code(self) -> u8 {
        self.0
    }

    pub fn from_char(key: char) -> Option<Self> {
        let is_key = |&known: &u8| char::from(known) == key.to_ascii_uppercase();
        KEYS.iter().position(is_key).map(|code| Self(code as u8))
    }
}

impl From<Digit> for char {
    fn from(digit: Digit) -> Self {
        KEYS[usize::from(digit.0)].into()
    }
}

impl fmt::Display for Digit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        char::from(*self).fmt(f)
    }
}

/// The payload of one packet of an event (2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventReport {
    pub code: u8,
    pub has_ended: bool,
    /// In dB below 0 dBm0.
    pub volume: u8,
    /// Since the packet's timestamp.
    pub duration: Duration,
}

impl EventReport {
    pub fn parse(payload: &[u8], clock: ClockRate) -> Option<Self> {
        let &[code, flags, high, low] = payload.first_chunk()?;
        Some(Self {
            code,
            has_ended: flags & END_FLAG != 0,
            volume: flags & VOLUME_BITS,
            duration: clock.duration(u16::from_be_bytes([high, low]).into()),
        })
    }

    /// A duration too long for the field is written as the longest.
    pub fn write(&self, clock: ClockRate) -> [u8; 4] {
        let [high, low] = (clock.ticks(self.duration).min(0xffff) as u16).to_be_bytes();
        let end = if self.has_ended { END_FLAG } else { 0 };
        [self.code, end | self.volume.min(VOLUME_BITS), high, low]
    }
}
