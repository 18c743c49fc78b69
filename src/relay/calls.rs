//! The relayed calls in progress, for whoever reports on them or listens to them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::SystemTime;

use tokio::sync::{broadcast, mpsc, oneshot};

use super::Error;
use crate::engine::{Observer, now};
use crate::media::{Bridge, BridgeStats, Monitor, Press, PressSink};
use crate::negotiate::CodecName;
use crate::sync::lock;
use crate::telemetry::Kind;

/// A reader further behind than this misses digits.
const DIGIT_BACKLOG: usize = 1_024;
const ORDER_BACKLOG: usize = 16;

#[derive(Clone, Debug)]
pub struct RelayedCall {
    pub kind: Kind,
    /// The Call-ID that a proxy gave, or a trunk's peers and number. It is a peer's text.
    pub label: String,
    pub started: SystemTime,
}

/// A call at one moment, with the figures of each stream. Leg 0 is the caller's.
pub struct RelayedFigures {
    pub id: u64,
    pub call: RelayedCall,
    pub streams: Vec<BridgeStats>,
    pub recording: Option<PathBuf>,
}

/// Asks whoever holds a call's session to start or stop its recording.
pub struct RecordingOrder {
    pub call: u64,
    pub(super) is_on: bool,
    pub(super) reply: oneshot::Sender<Result<(), Error>>,
}

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error("there is no such call")]
    NoSuchCall,
    #[error("the call has no audio in {}", CodecName::list())]
    NoAudio,
    #[error("the call has as many subscribers and listeners as it may")]
    Full,
}

pub(super) struct Entry {
    pub call: RelayedCall,
    pub bridges: Vec<Observer<Bridge>>,
    pub recording: Option<PathBuf>,
    /// `None` for a call of ng, since one task holds all of those.
    pub orders: Option<mpsc::Sender<RecordingOrder>>,
}

/// Clones share the list.
#[derive(Clone)]
pub struct RelayedCalls {
    entries: Arc<Mutex<BTreeMap<u64, Entry>>>,
    digits: broadcast::Sender<(u64, Press)>,
    ng_orders: mpsc::Sender<RecordingOrder>,
    ng_inbox: Arc<tokio::sync::Mutex<mpsc::Receiver<RecordingOrder>>>,
}

impl Default for RelayedCalls {
    fn default() -> Self {
        let (ng_orders, ng_inbox) = mpsc::channel(ORDER_BACKLOG);
        Self {
            entries: Arc::default(),
            digits: broadcast::Sender::new(DIGIT_BACKLOG),
            ng_orders,
            ng_inbox: Arc::new(ng_inbox.into()),
        }
    }
}

/// Tells of one call's digits.
pub(super) struct DigitSink(u64, broadcast::Sender<(u64, Press)>);

impl PressSink for DigitSink {
    fn write(&mut self, press: Press) {
        // It fails only if nobody is listening.
        let _ = self.1.send((self.0, press));
    }
}

impl RelayedCalls {
    fn entries(&self) -> MutexGuard<'_, BTreeMap<u64, Entry>> {
        lock(&self.entries)
    }

    pub(super) fn update(&self, id: u64, entry: Entry) {
        self.entries().insert(id, entry);
    }

    pub(super) fn remove(&self, id: u64) {
        self.entries().remove(&id);
    }

    pub(super) fn digit_sink(&self, id: u64) -> DigitSink {
        DigitSink(id, self.digits.clone())
    }

    /// Each key that is pressed from now on, with its call. The blocked ones are among them.
    pub fn digits(&self) -> broadcast::Receiver<(u64, Press)> {
        self.digits.subscribe()
    }

    pub fn label(&self, id: u64) -> Option<String> {
        Some(self.entries().get(&id)?.call.label.clone())
    }

    /// `None` if there is no such call.
    pub async fn set_recording(&self, call: u64, is_on: bool) -> Option<Result<(), Error>> {
        let own = self.entries().get(&call)?.orders.clone();
        let (reply, outcome) = oneshot::channel();
        let orders = own.as_ref().unwrap_or(&self.ng_orders);
        let order = RecordingOrder { call, is_on, reply };
        orders.send(order).await.ok()?;
        outcome.await.ok()
    }

    /// The next order for a call of ng. Safe to cancel.
    pub async fn next_ng_order(&self) -> Option<RecordingOrder> {
        self.ng_inbox.lock().await.recv().await
    }

    /// Taps both sides of a call's first audio stream.
    pub async fn listen(&self, id: u64) -> Result<Monitor, ListenError> {
        let (start, mut index) = (now(), 0);
        let tap = |bridge: &mut Bridge| {
            let plan = bridge.plan().filter(|plan| plan.is_audio());
            plan.and_then(|plan| plan.terms.as_ref())?;
            Some(bridge.tap(0, true).zip(bridge.tap(1, true)))
        };
        loop {
            let asked = {
                let entries = self.entries();
                let bridges = &entries.get(&id).ok_or(ListenError::NoSuchCall)?.bridges;
                let bridge = bridges.get(index).ok_or(ListenError::NoAudio)?;
                bridge.ask(move |bridge, _, _| tap(bridge))
            };
            if let Some(feeds) = asked.await.flatten() {
                return Ok(Monitor::new(feeds.ok_or(ListenError::Full)?.into(), start));
            }
            index += 1;
        }
    }

    pub async fn figures(&self) -> Vec<RelayedFigures> {
        // All are asked before any is waited for, so that each worker wakes once.
        let ask = |(&id, entry): (&u64, &Entry)| {
            let asked = entry
                .bridges
                .iter()
                .map(|bridge| bridge.read(Bridge::stats));
            (
                id,
                entry.call.clone(),
                entry.recording.clone(),
                asked.collect::<Vec<_>>(),
            )
        };
        let asked: Vec<_> = self.entries().iter().map(ask).collect();
        let mut all = Vec::with_capacity(asked.len());
        for (id, call, recording, answers) in asked {
            let mut streams = Vec::new();
            for answer in answers {
                streams.extend(answer.await);
            }
            all.push(RelayedFigures {
                id,
                call,
                streams,
                recording,
            });
        }
        all
    }
}
