//! Keeping the store up to date while the calls are ours, and handing them over.

use std::io;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::{Keeper, Replica};
use crate::relay::state::store::{Changes, Claim};
use crate::relay::state::{Key, Moment, Order};

/// How often the addresses, and the media's changes, are looked at.
const TICK: Duration = Duration::from_millis(100);
/// The least time between two writes. Changes that come together go together.
const WRITE_PAUSE: Duration = Duration::from_millis(10);
/// How often we show that we are alive, write what is merely old, or try a store that has failed.
const BEAT: Duration = Duration::from_millis(500);
/// The most calls in one write.
const BATCH: usize = 100;
const WRITE_LIMIT: Duration = Duration::from_secs(1);

/// What has come of a write.
enum Written {
    All,
    /// More is due.
    Part,
    /// The store does not know our term. It has been emptied, or the calls are another's.
    Refused,
}

impl Keeper {
    /// Returns when our turn is over, or on `stop`.
    pub(super) async fn carry(&mut self, stop: &CancellationToken) {
        let (mut next_beat, mut has_more, mut was_silent) = (Instant::now(), false, false);
        loop {
            tokio::select! {
                () = stop.cancelled() => return,
                () = self.calls.changed.notified() => sleep(WRITE_PAUSE).await,
                () = sleep(if has_more { WRITE_PAUSE } else { TICK }) => {}
            }
            if self.has_addresses() == Some(false) {
                return info!("the address has left this node");
            }
            let is_beat = Instant::now() >= next_beat;
            if is_beat {
                next_beat = Instant::now() + BEAT;
            }
            if !self.is_in_touch && is_beat {
                match self.get_back_in_touch().await {
                    Ok(true) => {}
                    Ok(false) => return warn!("another node has taken the calls"),
                    Err(error) => self.on_failure(&error),
                }
            }
            if self.is_in_touch {
                let written = self.write(is_beat || has_more).await;
                has_more = matches!(written, Ok(Written::Part));
                match written {
                    Ok(Written::All) => self.on_success(),
                    Ok(Written::Part) => {}
                    Ok(Written::Refused) => (self.is_in_touch, next_beat) = (false, Instant::now()),
                    Err(error) => self.on_failure(&error),
                }
            }
            if self.is_in_touch || !self.is_shared {
                self.calls.set_cut_off(false);
                was_silent = false;
            } else if is_beat {
                let is_silent = self.calls.yield_silent_bridges().await;
                // When the network comes back, the store gets one more try at saying whose the calls are.
                self.calls.set_cut_off(is_silent || was_silent);
                was_silent = is_silent;
            }
        }
    }

    /// Gives whether the calls are still ours. If so, all of them are to be written again.
    async fn get_back_in_touch(&mut self) -> io::Result<bool> {
        let term = self.term;
        let claim = self
            .store
            .run(WRITE_LIMIT, move |it| it.claim(Claim::Return, term));
        let Some(term) = claim.await? else {
            return Ok(false);
        };
        self.term = term;
        if self.has_read {
            let stored = self.store.run(WRITE_LIMIT, |it| it.list()).await?.revisions;
            (self.calls).discard(stored.into_keys().filter(|key| !self.foreign.contains(key)));
        } else {
            let (is_whole, mut ended) = (self.follow().await?, std::mem::take(&mut self.unchecked));
            ended.retain(|key| is_whole && !self.replicas.contains_key(key));
            self.calls.on_ended_elsewhere(ended);
            self.has_read = true;
            self.resume_replicas().await;
        }
        self.calls.rewrite_all();
        self.is_in_touch = true;
        Ok(true)
    }

    /// Writes what has changed, and on a beat what is old.
    async fn write(&mut self, is_beat: bool) -> io::Result<Written> {
        let (time, removed) = (Moment::now(), self.calls.ended(BATCH));
        let (saved, has_more) = self.calls.save_due(BATCH, is_beat).await;
        let has_more = has_more || removed.len() == BATCH;
        if saved.is_empty() && removed.is_empty() && !(is_beat && self.is_shared) {
            return Ok(if has_more {
                Written::Part
            } else {
                Written::All
            });
        }
        let changes = move || Changes {
            removed,
            written: saved.into_iter().map(|it| it.encode(time)).collect(),
            completes: !has_more,
        };
        Ok(match self.send(changes).await? {
            false => Written::Refused,
            true if has_more => Written::Part,
            true => Written::All,
        })
    }

    /// Gives whether the store has taken them. They are made on its thread.
    async fn send(&self, changes: impl FnOnce() -> Changes + Send + 'static) -> io::Result<bool> {
        let term = self.term;
        let sent = self.store.run(WRITE_LIMIT, move |store| {
            let changes = changes();
            Ok(store
                .write(term, &changes)?
                .then_some((changes.removed, changes.written.len())))
        });
        let sent = sent.await?.inspect(|(removed, written)| {
            self.calls.on_removed(removed);
            self.metrics().written.inc_by(*written as u64);
        });
        Ok(sent.is_some())
    }

    /// Takes the calls from their controllers, saves them once more, and stops their media.
    pub(super) async fn hand_over(&mut self) {
        self.set_standing_by(true);
        for (_, controller) in self.calls.controllers() {
            let (done, is_done) = oneshot::channel();
            let _ = controller.send(Order::Leave(done));
            let _ = is_done.await;
        }
        self.calls.rewrite_all();
        let (time, removed) = (Moment::now(), self.calls.ended(usize::MAX));
        let (saved, _) = self.calls.save_due(usize::MAX, true).await;
        let snapshots = Vec::from_iter(saved.into_iter().map(|it| it.encode(time)));
        if let Err(error) = self.write_last(removed, &snapshots).await {
            self.on_failure(&error);
        }
        self.calls
            .clear()
            .into_iter()
            .for_each(|session| session.stop_unnoticed());
        // The workers have then let go of the ports.
        self.relay.engine.is_responsive().await;
        self.calls.set_cut_off(false);
        // The address may come back while the store is still down.
        let replica = |(key, octets)| {
            (
                key,
                Replica {
                    revision: None,
                    octets,
                },
            )
        };
        self.replicas = snapshots.into_iter().map(replica).collect();
    }

    /// The store refuses it all if another node has the calls.
    async fn write_last(&self, removed: Vec<Key>, snapshots: &[(Key, Vec<u8>)]) -> io::Result<()> {
        if self.is_shared && !self.is_in_touch {
            return Ok(());
        }
        let mut is_ours = self
            .send(|| Changes {
                removed,
                ..Changes::default()
            })
            .await?;
        for written in snapshots.chunks(BATCH).map(Vec::from) {
            is_ours = is_ours
                && self
                    .send(|| Changes {
                        written,
                        ..Changes::default()
                    })
                    .await?;
        }
        let term = self.term;
        self.store
            .run(WRITE_LIMIT, move |it| it.release(term))
            .await
    }
}
