//! How often a device calls back: briskly for a low delay, until the machine cannot keep that up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Two late callbacks within this time are too many.
const PATIENCE: Duration = Duration::from_secs(5);
/// A stream may stumble for this many callbacks as it starts.
const WARM_UP: u32 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    Brisk,
    Easy,
}

impl Pace {
    pub fn period(self) -> Duration {
        Duration::from_millis(if self == Self::Brisk { 5 } else { 20 })
    }
}

/// Times the callbacks of one stream.
pub struct Watch {
    /// The device has two periods in hand, so a longer gap than this is heard.
    longest_gap: Duration,
    warm_up: u32,
    last_callback: Option<Instant>,
    last_late: Option<Instant>,
    is_strained: Arc<AtomicBool>,
}

impl Watch {
    pub fn new(pace: Pace, is_strained: Arc<AtomicBool>) -> Self {
        Self {
            longest_gap: 3 * pace.period(),
            warm_up: WARM_UP,
            last_callback: None,
            last_late: None,
            is_strained,
        }
    }

    pub fn on_callback(&mut self, now: Instant) {
        if self.warm_up > 0 {
            self.warm_up -= 1;
            return;
        }
        let is_late = self
            .last_callback
            .replace(now)
            .is_some_and(|last| now - last > self.longest_gap);
        if is_late
            && self
                .last_late
                .replace(now)
                .is_some_and(|last| now - last < PATIENCE)
        {
            self.is_strained.store(true, Ordering::Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_late_callbacks_close_together_are_strain() {
        let is_strained = Arc::new(AtomicBool::new(false));
        let (mut watch, mut now) = (Watch::new(Pace::Brisk, is_strained.clone()), Instant::now());
        for (on_time, expected) in [
            (10, false),
            (10, false),
            (200, false),
            (2000, false),
            (10, true),
        ] {
            for gap in std::iter::repeat_n(5, on_time).chain([30]) {
                now += Duration::from_millis(gap);
                watch.on_callback(now);
            }
            assert_eq!(is_strained.load(Ordering::Relaxed), expected);
        }
    }
}
