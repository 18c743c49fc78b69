//! When a relayed call has been silent for too long.

use std::time::{Duration, Instant};

use super::Session;
use crate::media::{BridgeStats, HOLD_TIMEOUTS};

/// A call may ring for this many times as long as it may be silent.
const RINGING_TIMEOUTS: u32 = 5;

impl Session {
    /// Whether the call has been silent for too long, or has failed. It is cheap to ask often.
    pub async fn has_timed_out(&mut self, now: Instant) -> bool {
        if self.has_ended_elsewhere() {
            return true;
        }
        let timeout = self.relay.settings.timeout;
        // A node that is cut off must not end calls that go on at its standby.
        let is_cut_off = self.relay.kept.get().is_some_and(|it| it.is_cut_off());
        let Some(timeout) = timeout.filter(|_| now >= self.next_check && !is_cut_off) else {
            return false;
        };
        let Ok(streams) = self.streams().await else {
            return true;
        };
        let streams: Vec<_> = streams.iter().map(|(_, _, stats)| stats).collect();
        self.next_check = self.expiry(&streams, timeout);
        now >= self.next_check
    }

    /// Whether both sides should have been sending, and neither has since `then`.
    pub async fn is_silent_since(&self, then: Instant) -> bool {
        let streams = self.streams().await.unwrap_or_default();
        streams.iter().all(|(_, _, stats)| {
            let is_on_hold = stats.plan.as_ref().is_some_and(|plan| plan.is_on_hold());
            !is_on_hold && stats.last_heard.iter().all(|heard| *heard < then)
        })
    }

    fn expiry(&self, streams: &[&BridgeStats], timeout: Duration) -> Instant {
        let of_stream = |stats: &&BridgeStats| {
            let patience = match &stats.plan {
                None => RINGING_TIMEOUTS,
                Some(plan) if plan.is_on_hold() => HOLD_TIMEOUTS,
                Some(_) => 1,
            };
            let last = stats
                .last_heard
                .into_iter()
                .fold(self.last_signalled, Instant::max);
            last + timeout * patience
        };
        // A stream that was declined must not keep the call open.
        let is_answered = streams.iter().any(|stats| stats.plan.is_some());
        let counted = streams
            .iter()
            .filter(|stats| !is_answered || stats.plan.is_some());
        // With no stream, it rings on an INVITE without SDP, or its media goes past us.
        let is_established = self.forks.active().is_established();
        let patience = if is_established {
            HOLD_TIMEOUTS
        } else {
            RINGING_TIMEOUTS
        };
        counted
            .map(of_stream)
            .max()
            .unwrap_or(self.last_signalled + timeout * patience)
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroUsize;

    use super::*;
    use crate::engine::Engine;
    use crate::relay::{Interfaces, Placement, Relay, RelaySettings};
    use crate::telemetry::Kind;

    #[tokio::test]
    async fn a_call_with_no_offer_yet_rings_for_five_timeouts() {
        let engine = Engine::start(Default::default(), NonZeroUsize::MIN).unwrap();
        let settings = RelaySettings {
            interfaces: Interfaces(Vec::new()),
            send: Default::default(),
            max_calls: 1,
            max_transcoded_calls: Some(1),
            timeout: Some(Duration::from_secs(60)),
            record_folder: None,
        };
        let relay = Relay::new(engine, settings);
        let mut call = relay
            .open(Kind::Trunk, String::new(), Placement::default())
            .unwrap();
        let start = call.last_signalled();
        assert!(!call.has_timed_out(start + Duration::from_secs(299)).await);
        assert!(call.has_timed_out(start + Duration::from_secs(300)).await);
    }
}
