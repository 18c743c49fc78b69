//! From snapshots to calls.

use std::num::NonZeroUsize;
use std::sync::atomic::Ordering;
use std::thread::available_parallelism;

use tokio::task::JoinSet;
use tracing::{info, warn};

use super::Keeper;
use crate::engine::now;
use crate::media::Resumption;
use crate::relay::Session;
use crate::relay::state::snapshot::Unusable;
use crate::relay::state::{Key, Moment, Order, Resumed, Snapshot};

struct Decoded {
    key: Key,
    is_from_store: bool,
    written: Moment,
    snapshot: Snapshot,
}

/// Linux doubles a process's table of descriptors as it fills, and each time has the thread wait
/// for every core. One step to the size needed, beside other work, saves those waits.
fn make_room_for_sockets(calls: usize) {
    #[cfg(target_os = "linux")]
    if let Ok(highest) = i32::try_from(4 * calls + 256) {
        let _ = rustix::io::fcntl_dupfd_cloexec(std::io::stderr(), highest);
    }
}

impl Keeper {
    /// Makes a call of each replica that is not known here, and gives the calls to their controllers.
    pub(super) async fn resume_replicas(&mut self) {
        let controllers = self.calls.controllers();
        let mut resumed = Vec::from_iter(controllers.iter().map(|_| Vec::new()));
        let mut decoded = self.decode_replicas().await;
        // In the order in which they began, which numbers them as they were.
        decoded.sort_unstable_by_key(|it| it.snapshot.session.id);
        for Decoded {
            key,
            is_from_store,
            written,
            snapshot,
        } in decoded
        {
            let Some(controller) = controllers
                .iter()
                .position(|it| it.0 == snapshot.session.kind)
            else {
                self.skip(key, "its service is not configured");
                continue;
            };
            let (now, age) = (now(), written.age());
            let at = Resumption {
                now,
                age: age.unwrap_or_default(),
                is_certain: age.is_some() && is_from_store && self.has_read,
            };
            match Session::resume(&self.relay, key, snapshot, at).await {
                Ok(session) => resumed[controller].push(Resumed {
                    session,
                    age: at.age,
                }),
                // The address has gone again, and the call with it.
                Err(_) if self.has_addresses() == Some(false) => {}
                Err(error) => self.skip(key, error),
            }
        }
        let count = resumed.iter().map(Vec::len).sum::<usize>();
        self.metrics().restored.inc_by(count as u64);
        self.metrics().followed.set(0);
        self.set_standing_by(false);
        for ((_, controller), calls) in controllers.iter().zip(resumed) {
            let _ = controller.send(Order::Resume(calls));
        }
        info!(restored = count, "carrying the calls");
    }

    /// On every core, since the calls are silent meanwhile.
    async fn decode_replicas(&mut self) -> Vec<Decoded> {
        let replicas = std::mem::take(&mut self.replicas).into_iter();
        let mut replicas = Vec::from_iter(replicas.filter(|(key, _)| !self.calls.knows(*key)));
        let count = replicas.len();
        tokio::task::spawn_blocking(move || make_room_for_sockets(count));
        let share = replicas
            .len()
            .div_ceil(available_parallelism().map_or(1, NonZeroUsize::get));
        let (mut jobs, expiry) = (JoinSet::new(), self.expiry);
        while !replicas.is_empty() {
            let part = replicas
                .split_off(replicas.len().saturating_sub(share))
                .into_iter();
            let decoded = part.map(move |(key, it)| {
                (
                    key,
                    it.revision.is_some(),
                    Snapshot::decode(&it.octets, expiry),
                )
            });
            jobs.spawn_blocking(|| Vec::from_iter(decoded));
        }
        let mut all = Vec::new();
        for (key, is_from_store, outcome) in jobs.join_all().await.into_iter().flatten() {
            match outcome {
                Ok((written, snapshot)) => all.push(Decoded {
                    key,
                    is_from_store,
                    written,
                    snapshot,
                }),
                Err(cause) => {
                    if matches!(cause, Unusable::LaterVersion(_)) {
                        self.foreign.insert(key);
                    }
                    self.skip(key, cause);
                }
            }
        }
        all
    }

    fn skip(&self, key: Key, cause: impl std::fmt::Display) {
        warn!("skipping the snapshot {key}: {cause}");
        self.metrics().skipped.inc();
        self.calls
            .discard(Some(key).filter(|key| !self.foreign.contains(key)));
    }

    pub(super) fn set_standing_by(&self, is_standing_by: bool) {
        (self.calls.is_standing_by).store(is_standing_by, Ordering::Relaxed);
        self.metrics().standby.set(is_standing_by.into());
    }
}
