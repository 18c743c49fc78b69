//! The end of a relayed call: its record, and what is kept in case it is wanted again.

use std::sync::Arc;
use std::time::SystemTime;

use tracing::info;

use super::{Blocking, Session};
use crate::media::{BridgeStats, SrtpContexts};
use crate::negotiate::relay::{Forks, Local};
use crate::relay::{Error, Placement, Relay, RelayedCall};
use crate::telemetry::{CallRecord, LegRecord};

/// A call that has given its ports back, but may ask for them again.
pub struct Dormant {
    call: RelayedCall,
    placement: Placement,
    forks: Forks,
    blocking: Blocking,
    /// Each stream's index and addresses, and its counters, since it comes back with the same keys.
    streams: Vec<(usize, [Local; 2], [SrtpContexts; 2])>,
}

impl Session {
    /// Stops the media. When it returns, the ports are free and any recording is whole.
    pub async fn end(mut self, why: &str) -> (Vec<BridgeStats>, Dormant) {
        let has_record = self.has_ended_elsewhere();
        self.forget();
        let (mut streams, mut kept) = (Vec::new(), Vec::new());
        for (index, stream) in std::mem::take(&mut self.streams).into_iter().enumerate() {
            if let Some(stream) = stream
                && let Some(mut bridge) = stream.bridge.stop().await
            {
                streams.push(bridge.stats());
                kept.push((index, stream.locals, bridge.swap_srtp(Default::default())));
            }
        }
        for subscription in std::mem::take(&mut self.subscriptions) {
            subscription.stop().await;
        }
        if !has_record {
            self.account_for(&streams, why);
        }
        self.stop_recording().await;
        let seconds = self.call.started.elapsed().unwrap_or_default().as_secs();
        info!(call = self.id, label = ?self.call.label, seconds, "ended: {why}");
        let dormant = Dormant {
            call: self.call.clone(),
            placement: std::mem::take(&mut self.placement),
            forks: std::mem::take(&mut self.forks),
            blocking: self.blocking,
            streams: kept,
        };
        (streams, dormant)
    }

    fn account_for(&self, streams: &[BridgeStats], why: &str) {
        let (telemetry, kind) = (&self.relay.engine.telemetry, self.call.kind);
        let legs: Vec<_> = streams
            .iter()
            .flat_map(|stream| stream.legs.clone())
            .collect();
        telemetry.update(kind, self.id, &legs);
        let planned = streams
            .iter()
            .filter_map(|stream| Some((stream, stream.plan.as_ref()?)));
        let legs = planned.flat_map(|(stream, plan)| {
            [0, 1].map(|side| {
                LegRecord::new(
                    plan.codec_name(side),
                    plan.remotes[side].rtp,
                    &stream.legs[side],
                )
            })
        });
        let record = CallRecord {
            kind,
            id: self.id,
            from: None,
            to: None,
            label: Some(self.call.label.clone()),
            started: self.call.started,
            ended: SystemTime::now(),
            reason: why.to_owned(),
            way: streams
                .iter()
                .map(|stream| stream.way)
                .max()
                .map(|way| way.to_string()),
            legs: legs.collect(),
        };
        telemetry.record_with(&record, self.billing.as_deref());
    }
}

impl Dormant {
    /// Roughly the memory that its descriptions take.
    pub fn footprint(&self) -> usize {
        self.forks.footprint()
    }

    /// Takes the same ports again, if they are still free.
    pub fn revive(self, relay: &Arc<Relay>) -> Result<Session, Error> {
        let mut session = relay.open(self.call.kind, self.call.label, self.placement)?;
        for (index, locals, srtp) in self.streams {
            let ports = locals
                .iter()
                .map(|local| relay.engine.bind_again(local.bound));
            let mut bridge = session.new_bridge();
            bridge.swap_srtp(srtp);
            session.start_stream(index, locals, ports.collect::<Result<_, _>>()?, bridge);
        }
        (session.forks, session.blocking) = (self.forks, self.blocking);
        Ok(session)
    }
}
