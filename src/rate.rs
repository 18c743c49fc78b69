//! A limit on how often something may happen.

use std::time::{Duration, Instant};

/// Lets a second's worth through at once, and then the steady rate.
pub struct RateLimit {
    period: Duration,
    /// When all that has been let through would have ended, had it come at the steady rate.
    paid_until: Option<Instant>,
}

impl RateLimit {
    pub fn per_second(count: u32) -> Self {
        Self {
            period: Duration::from_secs(1) / count,
            paid_until: None,
        }
    }

    pub fn allows(&mut self, now: Instant) -> bool {
        self.allows_all(now, 1)
    }

    /// Lets `count` through together, or none of them.
    pub fn allows_all(&mut self, now: Instant, count: u32) -> bool {
        let paid_until = self.paid_until.map_or(now, |until| until.max(now)) + self.period * count;
        let is_allowed = paid_until <= now + Duration::from_secs(1);
        if is_allowed {
            self.paid_until = Some(paid_until);
        }
        is_allowed
    }

    /// How many would be let through at once.
    pub fn remaining(&self, now: Instant) -> u32 {
        let owed = (self.paid_until).map_or(Duration::ZERO, |it| it.saturating_duration_since(now));
        let left = Duration::from_secs(1).saturating_sub(owed);
        left.as_nanos() as u32 / (self.period.as_nanos() as u32).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_gets_a_seconds_worth_and_then_the_steady_rate() {
        let (mut limit, start) = (RateLimit::per_second(10), Instant::now());
        let mut allowed_at = |ms| {
            (0..50)
                .filter(|_| limit.allows(start + Duration::from_millis(ms)))
                .count()
        };
        assert_eq!([0, 50, 300, 60_000].map(&mut allowed_at), [10, 0, 3, 10]);
        let remaining_at = |ms| limit.remaining(start + Duration::from_millis(ms));
        assert_eq!([60_099, 60_100, 70_000].map(remaining_at), [0, 1, 10]);
    }
}
