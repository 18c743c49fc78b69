//! The task between the calls and the store.
//!
//! A node stands by until it has the floating addresses, carries the calls until it loses them, and
//! stands by again. keepalived alone decides that. The store only keeps a node whose turn is over
//! from writing. A node with no floating address has its turn at once, and for good.

mod carrying;
mod resuming;
mod standing_by;

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::store::{Claim, StoreRunner, Term};
use super::{KeptCalls, Key, StateSettings, addresses};
use crate::relay::Relay;
use crate::telemetry::StateMetrics;

/// A snapshot that this node may have to take up.
struct Replica {
    /// The store's, or `None` for one that we made as our turn ended.
    revision: Option<u64>,
    octets: Vec<u8>,
}

pub struct Keeper {
    relay: Arc<Relay>,
    calls: Arc<KeptCalls>,
    store: StoreRunner,
    /// Another node may use the store too.
    is_shared: bool,
    expiry: Duration,
    term: Term,
    replicas: HashMap<Key, Replica>,
    /// The latest that the store has been seen whole.
    whole_at: Option<u64>,
    /// The calls taken up from replicas while the store could not be read.
    unchecked: Vec<Key>,
    /// The store has been read in this term, so any other call in it is one that has ended.
    has_read: bool,
    /// Snapshots of a later version, which are left for a later release.
    foreign: HashSet<Key>,
    /// The store has granted the term, and has not failed since.
    is_in_touch: bool,
}

/// A keeper at work.
pub struct Keeping {
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Keeping {
    /// Stops the calls that are left with no word to their peers, once the store has them.
    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.task.await;
    }
}

impl Keeper {
    /// From now on the relay's calls are kept. It takes none until [`Self::start`].
    pub fn new(relay: Arc<Relay>, settings: StateSettings) -> Self {
        let is_shared = settings.floating.is_some();
        let calls = || Arc::new(KeptCalls::new(settings.floating.unwrap_or_default()));
        let keeper = Self {
            calls: relay.kept.get_or_init(calls).clone(),
            relay,
            store: StoreRunner::new(settings.store),
            is_shared,
            expiry: settings.expiry,
            term: 0,
            replicas: HashMap::new(),
            whole_at: None,
            unchecked: Vec::new(),
            has_read: false,
            foreign: HashSet::new(),
            is_in_touch: false,
        };
        keeper.metrics().turn_on();
        keeper
    }

    /// Call it once the controllers have asked for their orders. If it is this node's turn, the
    /// calls are back when this returns.
    pub async fn start(mut self) -> Keeping {
        let has_turn =
            self.has_addresses() == Some(true) && self.try_to_take_over(Claim::Start).await;
        let stop = CancellationToken::new();
        Keeping {
            task: tokio::spawn(self.run(has_turn, stop.clone())),
            stop,
        }
    }

    async fn run(mut self, mut has_turn: bool, stop: CancellationToken) {
        while has_turn || self.stand_by(&stop).await {
            self.carry(&stop).await;
            self.hand_over().await;
            has_turn = false;
        }
        self.calls.dismiss_controllers();
    }

    /// Hands the calls over to the store, if it has any, and takes them up again.
    #[cfg(test)]
    pub async fn restart(&mut self) {
        self.hand_over().await;
        assert!(self.try_to_take_over(Claim::Start).await);
        assert_eq!(self.metrics().skipped.get(), 0);
    }

    fn metrics(&self) -> &StateMetrics {
        self.relay.engine.telemetry.state()
    }

    fn has_addresses(&self) -> Option<bool> {
        addresses::has_all(&self.calls.floating)
    }

    fn on_failure(&mut self, error: &io::Error) {
        self.is_in_touch = false;
        if self.metrics().set_fault(Some(error.to_string())) {
            warn!("the store has failed; calls go on, but would not outlive this node: {error}");
        }
    }

    fn on_success(&self) {
        if self.metrics().set_fault(None) {
            info!("the store works again");
        }
    }
}
