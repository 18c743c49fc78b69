//! A session into a snapshot, and out of one.

use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use tracing::{debug, warn};

use super::subscriptions::{SavedSubscription, Subscription};
use super::{Blocking, Session};
use crate::engine::{Load, now};
use crate::media::{Resumption, SavedBridge};
use crate::negotiate::relay::{Forks, Local, Plan};
use crate::relay::state::{KeptCall, Key, Moment, Snapshot};
use crate::relay::{Error, Placement, Relay, RelayedCall};
use crate::telemetry::Kind;

/// The older a snapshot, the further a stream's sequence numbers jump when it is taken up.
const PERIOD: Duration = Duration::from_secs(20);
/// Under SRTP they jump faster.
const ENCRYPTED_PERIOD: Duration = Duration::from_secs(10);

/// What a session has once its controller wants it kept.
pub(super) struct Keeping {
    key: Key,
    controller: Box<RawValue>,
}

/// All of a call but its bridges.
#[derive(Serialize, Deserialize)]
pub struct SavedSession {
    pub id: u64,
    pub kind: Kind,
    label: String,
    started: Moment,
    last_signalled: Moment,
    placement: Placement,
    withholds_digits: [bool; 2],
    is_confirmed: bool,
    is_recorded: bool,
    /// The index of each stream's `m=` line, and our addresses for it.
    streams: Vec<(u16, [Local; 2])>,
    forks: Forks,
    blocking: Blocking,
    /// Their bridges follow those of the streams.
    subscriptions: Vec<SavedSubscription>,
    /// What ng or the trunk needs to go on.
    controller: Box<RawValue>,
}

impl Session {
    /// Whether the relay has a store.
    pub fn can_be_kept(&self) -> bool {
        self.relay.kept.get().is_some()
    }

    /// From now on the call outlives the process, and so does this part of its controller's.
    pub fn keep_with(&mut self, controller: &impl Serialize) {
        if self.can_be_kept() {
            let key = self.keeping.take().map_or_else(Key::generate, |it| it.key);
            let controller = to_raw_value(controller).expect("its keys are text");
            self.keeping = Some(Keeping { key, controller });
            self.keep();
        }
    }

    /// Has the call written again, if it is kept. Call it after any change that a snapshot holds.
    pub fn keep(&self) {
        let Some((calls, keeping)) = self.relay.kept.get().zip(self.keeping.as_ref()) else {
            return;
        };
        let session = SavedSession {
            id: self.id,
            kind: self.call.kind,
            label: self.call.label.clone(),
            started: self.call.started.into(),
            last_signalled: self.last_signalled.into(),
            placement: self.placement.clone(),
            withholds_digits: self.withholds_digits,
            is_confirmed: self.is_confirmed,
            is_recorded: self.recording.is_some(),
            streams: self
                .bridges()
                .map(|(index, locals, _)| (index as u16, locals))
                .collect(),
            forks: self.forks.clone(),
            blocking: self.blocking,
            subscriptions: self.subscriptions.iter().map(Subscription::save).collect(),
            controller: keeping.controller.clone(),
        };
        let plans = self
            .bridges()
            .filter_map(|(index, ..)| self.forks.active().plan(index));
        let is_encrypted = plans
            .chain(
                self.subscriptions
                    .iter()
                    .flat_map(Subscription::agreed_plans),
            )
            .flat_map(|plan| &plan.remotes)
            .any(|it| it.srtp.is_some() || it.has_dtls());
        let call = KeptCall {
            session,
            bridges: self.bridges().map(|(_, _, it)| it.observer()).collect(),
            subscribers: self.subscribers().collect(),
            period: if is_encrypted {
                ENCRYPTED_PERIOD
            } else {
                PERIOD
            },
        };
        calls.keep(keeping.key, call);
    }

    /// Whether it was taken up from a snapshot of a call that had ended at the other node.
    pub(super) fn has_ended_elsewhere(&self) -> bool {
        let kept = self.relay.kept.get().zip(self.keeping.as_ref());
        kept.is_some_and(|(calls, keeping)| calls.has_ended_elsewhere(keeping.key))
    }

    /// Takes the call out of the store.
    pub(super) fn forget(&mut self) {
        if let Some((calls, keeping)) = self.relay.kept.get().zip(self.keeping.take()) {
            calls.forget(keeping.key);
        }
    }

    pub(in crate::relay) fn controllers_part<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(self.keeping.as_ref()?.controller.get()).ok()
    }

    /// Lets go of a call that is to go on in another process. It gets no record here.
    pub fn leave(self) {
        if let Some(calls) = self.relay.kept.get().cloned() {
            calls.leave(self);
        }
    }

    /// Stops the media with no RTCP BYE.
    pub(in crate::relay) fn stop_unnoticed(self) {
        for (_, _, bridge) in self.bridges() {
            drop(
                bridge
                    .observer()
                    .ask(|it, now, out| it.apply(None, now, out)),
            );
        }
        for subscriber in self.subscribers() {
            drop(subscriber.ask(|it, now, out| it.apply(None, Default::default(), now, out)));
        }
    }

    /// Binds the call's ports again, and lets its media flow. It waits for no worker.
    pub(in crate::relay) async fn resume(
        relay: &Arc<Relay>,
        key: Key,
        snapshot: Snapshot,
        at: Resumption,
    ) -> Result<Self, Error> {
        let Snapshot {
            session: saved,
            mut bridges,
        } = snapshot;
        let of_subscribers = bridges.split_off(saved.streams.len().min(bridges.len()));
        let bind = |(_, locals): &(u16, [Local; 2])| {
            locals
                .iter()
                .map(|it| relay.engine.bind_again(it.bound))
                .collect()
        };
        let ports: Vec<Vec<_>> = saved.streams.iter().map(bind).collect::<Result<_, _>>()?;
        let call = RelayedCall {
            kind: saved.kind,
            label: saved.label,
            started: saved.started.time(),
        };
        let mut session = relay.reopen(saved.id, call, saved.placement)?;
        (session.withholds_digits, session.is_confirmed) =
            (saved.withholds_digits, saved.is_confirmed);
        session.last_signalled = saved.last_signalled.past_instant();
        // The limit is measured anew at each start, and is no reason to drop a call.
        let _ = session.reserve_transcoding(saved.forks.active());
        (session.forks, session.blocking) = (saved.forks, saved.blocking);
        let counts = Vec::from_iter(bridges.iter().flat_map(SavedBridge::stats));
        relay
            .engine
            .telemetry
            .count_from(saved.kind, session.id, &counts);
        if let Err(error) = session.set_recording(saved.is_recorded).await {
            warn!(call = session.id, "{error}");
        }
        for (((index, locals), ports), bridge) in saved.streams.into_iter().zip(ports).zip(bridges)
        {
            session.start_stream(index.into(), locals, ports, session.new_bridge());
            session.resume_stream(index.into(), bridge, at).await;
        }
        (session.resume_subscriptions(saved.subscriptions, of_subscribers, at)).await;
        session.next_check = now();
        session.keeping = Some(Keeping {
            key,
            controller: saved.controller,
        });
        session.publish();
        debug!(call = session.id, label = ?session.call.label, "restored");
        Ok(session)
    }

    async fn resume_stream(&mut self, index: usize, saved: SavedBridge, at: Resumption) {
        let (plan, withholds_digits) = (
            self.forks.active().plan(index).cloned(),
            self.withholds_digits,
        );
        let rules = [0, 1].map(|side| self.blocking.rules(side));
        let Some(stream) = &mut self.streams[index] else {
            return;
        };
        let load = Load::of_bridge(plan.as_deref().map_or(0, Plan::transcoded_channels));
        self.relay.engine.set_load(&mut stream.bridge, load).await;
        // In one step, since a packet must not go under the plan's keys with the counters at zero.
        drop(stream.bridge.observer().ask(move |bridge, _, out| {
            bridge.withholds_digits = withholds_digits;
            (0..2).for_each(|side| bridge.set_rules(side, rules[side], at.now, out));
            bridge.resume(plan, &saved, at, out);
        }));
    }
}
