//! Digits to send, one after another, a report every 20 ms (RFC 4733 2.5.1).

use std::collections::VecDeque;
use std::time::Duration;

use super::{Digit, EventReport};
use crate::media::FRAME;

const MAX_WAITING: usize = 64;
/// The last report is sent three times (2.5.1.4).
const REPEATS_OF_END: u32 = 2;
/// The shortest that a receiver must detect, and the longest that fits one event at 16 kHz.
const SHORTEST: Duration = Duration::from_millis(40);
const LONGEST: Duration = Duration::from_secs(4);

/// A key to press.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    pub digit: Digit,
    pub duration: Duration,
    /// The time before the next.
    pub pause: Duration,
    /// In dB below 0 dBm0.
    pub volume: u8,
}

impl Key {
    pub fn new(digit: Digit, duration: Duration) -> Self {
        Self {
            digit,
            duration,
            pause: Duration::from_millis(100),
            volume: 10,
        }
    }
}

/// One report of a key that is being pressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialed {
    pub report: EventReport,
    /// Frames since the key went down.
    pub age: u32,
    /// The key is down, so the report takes the place of this frame's audio.
    pub is_down: bool,
}

#[derive(Default)]
pub struct Dialer {
    keys: VecDeque<Key>,
    age: u32,
}

impl Dialer {
    /// Returns false if too many keys are waiting.
    pub fn press(&mut self, mut key: Key) -> bool {
        let has_room = self.keys.len() < MAX_WAITING;
        if has_room {
            key.duration = key.duration.clamp(SHORTEST, LONGEST);
            self.keys.push_back(key);
        }
        has_room
    }

    pub fn is_idle(&self) -> bool {
        self.keys.is_empty()
    }

    /// Lets 20 ms pass.
    pub fn tick(&mut self) -> Option<Dialed> {
        let (key, age) = (*self.keys.front()?, self.age);
        let frames = |time: Duration| time.as_millis().div_ceil(FRAME.as_millis()) as u32;
        let down = frames(key.duration);
        self.age += 1;
        if self.age >= down + frames(key.pause).max(REPEATS_OF_END) {
            self.keys.pop_front();
            self.age = 0;
        }
        let report = EventReport {
            code: key.digit.0,
            has_ended: age + 1 >= down,
            volume: key.volume,
            duration: key.duration.min(FRAME * (age + 1)),
        };
        let is_down = age < down;
        (age < down + REPEATS_OF_END).then_some(Dialed {
            report,
            age,
            is_down,
        })
    }
}
