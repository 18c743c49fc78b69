//! A bound on the indices that a stream will use, which rises with time.
//!
//! A snapshot cannot say how far a stream got after it was made. So it holds a promise instead:
//! the stream stays under a ceiling that rises at a fixed pace. Whoever takes the snapshot up
//! works out where that ceiling is by then, starts above it, and keeps the same promise. A later
//! snapshot may lower the ceiling and never raises it, so every older one stays true.

use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Ceiling {
    /// Where it is at `since`.
    pub index: i64,
    pub since: Instant,
    /// Indices a second.
    pub pace: u32,
}

impl Ceiling {
    /// The highest index that may be used at `now`.
    pub fn at(&self, now: Instant) -> i64 {
        let milliseconds = now.saturating_duration_since(self.since).as_millis() as i64;
        self.index + milliseconds * i64::from(self.pace) / 1_000
    }

    /// The same for a snapshot, which must round up.
    pub fn promise(&self, now: Instant) -> u64 {
        (self.at(now) + 1).max(0) as u64
    }
}
