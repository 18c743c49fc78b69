//! The metrics of stored calls, and what `/health` says of the store.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::sync::lock;

#[derive(Default)]
pub struct StateMetrics {
    is_on: AtomicBool,
    fault: Mutex<Option<String>>,
    pub standby: Gauge,
    pub followed: Gauge,
    pub written: Counter,
    pub restored: Counter,
    pub skipped: Counter,
}

impl StateMetrics {
    /// Without a store there are no such metrics.
    pub fn turn_on(&self) {
        self.is_on.store(true, Ordering::Relaxed);
        self.standby.set(1);
    }

    /// Why the store cannot be used.
    pub fn fault(&self) -> Option<String> {
        lock(&self.fault).clone()
    }

    /// Gives whether the store has just failed, or has just come back.
    pub fn set_fault(&self, fault: Option<String>) -> bool {
        let is_faulty = fault.is_some();
        std::mem::replace(&mut *lock(&self.fault), fault).is_some() != is_faulty
    }

    pub(super) fn register(&self, registry: &mut Registry) {
        if !self.is_on.load(Ordering::Relaxed) {
            return;
        }
        let up: Gauge = Gauge::default();
        up.set(self.fault().is_none().into());
        for (name, help, gauge) in [
            ("state_store_up", "0 while the store cannot be used", &up),
            (
                "state_standby",
                "1 while the calls are another node's",
                &self.standby,
            ),
            (
                "state_calls_followed",
                "The calls that a standby could take",
                &self.followed,
            ),
        ] {
            registry.register(name, help, gauge.clone());
        }
        for (name, help, counter) in [
            (
                "state_snapshots_written",
                "Snapshots put in the store",
                &self.written,
            ),
            (
                "state_snapshots_skipped",
                "Snapshots that could not be taken up",
                &self.skipped,
            ),
            (
                "state_calls_restored",
                "Calls taken up from snapshots",
                &self.restored,
            ),
        ] {
            registry.register(name, help, counter.clone());
        }
    }
}
