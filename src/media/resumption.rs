//! What the media needs to know of snapshots: when one is out of date, and how old one is.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Raised by the media when it has learned something that its last snapshot lacks, such as an
/// address or a key. Clones share it.
#[derive(Clone, Default)]
pub struct Outdated(Arc<AtomicBool>);

impl Outdated {
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Lowers it, and gives whether it was raised.
    pub fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }
}

/// The moment at which a snapshot is taken up.
#[derive(Clone, Copy)]
pub struct Resumption {
    pub now: Instant,
    /// How long ago it was made.
    pub age: Duration,
    /// Its age is known, and so is who has had the call since. If not, nothing tells which SRTP
    /// indices are unused.
    pub is_certain: bool,
}

impl Resumption {
    /// How many of something there can have been since, at this rate.
    pub(super) fn count_since(&self, per_second: u32) -> i64 {
        let seconds = self.age.as_secs_f64().min(u32::MAX.into());
        (seconds * f64::from(per_second))
            .min((1_u64 << 48) as f64)
            .ceil() as i64
    }
}
