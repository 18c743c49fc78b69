//! Transactions (17, as RFC 6026 amends it): retransmission, and absorbing the peer's.

mod client;
mod server;

use std::time::Duration;

pub use client::ClientTransaction;
pub use server::ServerTransaction;
use tokio::time::Instant;

/// The estimate of a round trip.
const T1: Duration = Duration::from_millis(500);
/// The longest wait between retransmissions of anything but an INVITE.
const T2: Duration = Duration::from_secs(4);
/// 64 T1: how long a transaction tries, and how long it is remembered (timers B, D, F, H, J, L, M).
pub const LIFETIME: Duration = Duration::from_secs(32);

/// What a transaction's timer calls for.
#[derive(Debug, PartialEq, Eq)]
pub enum Due {
    Nothing,
    /// The peer never responded, or never acknowledged.
    TimedOut,
    /// Its work is done and no retransmission can still come.
    Expired,
}

/// Retransmission times: T1, then doubling up to a limit.
#[derive(Debug)]
pub struct Backoff {
    pub next: Instant,
    interval: Duration,
    limit: Duration,
}

impl Backoff {
    pub fn new(now: Instant, limit: Duration) -> Self {
        Self {
            next: now + T1,
            interval: T1,
            limit,
        }
    }

    /// Whether a retransmission is due; if so, schedules the one after it.
    pub fn fire(&mut self, now: Instant) -> bool {
        let due = now >= self.next;
        if due {
            self.interval = (self.interval * 2).min(self.limit);
            self.next = now + self.interval;
        }
        due
    }
}

fn earliest(backoff: Option<&Backoff>, end: Option<Instant>) -> Option<Instant> {
    backoff
        .map(|backoff| backoff.next)
        .into_iter()
        .chain(end)
        .min()
}
