//! A time that means the same to another process.

use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

use crate::engine::now;

/// The furthest from now that a moment is taken to be, so that no arithmetic on it overflows.
const REACH: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment(pub u64);

impl Moment {
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    pub fn time(self) -> SystemTime {
        SystemTime::UNIX_EPOCH
            + Duration::from_millis(self.0.min(Self::now().0 + REACH.as_millis() as u64))
    }

    /// `None` if it is yet to come.
    pub fn age(self) -> Option<Duration> {
        self.time().elapsed().ok()
    }

    pub fn instant(self) -> Instant {
        match self.time().elapsed() {
            Ok(age) => now().checked_sub(age.min(REACH)).unwrap_or_else(now),
            Err(ahead) => now() + ahead.duration(),
        }
    }

    /// For what has happened already, even if the clocks disagree.
    pub fn past_instant(self) -> Instant {
        self.instant().min(now())
    }
}

impl From<SystemTime> for Moment {
    fn from(time: SystemTime) -> Self {
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        Self(since.unwrap_or_default().as_millis() as u64)
    }
}

impl From<Instant> for Moment {
    fn from(instant: Instant) -> Self {
        let (ago, ahead) = (
            now().saturating_duration_since(instant),
            instant.saturating_duration_since(now()),
        );
        (SystemTime::now() - ago + ahead).into()
    }
}
