//! Following the calls of the other node, until it is our turn.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::{Keeper, Replica};
use crate::relay::state::store::Claim;
use crate::relay::state::{Moment, addresses};

const FOLLOW_PAUSE: Duration = Duration::from_millis(200);
const ADDRESS_PAUSE: Duration = Duration::from_millis(25);
/// The calls are silent while a claim waits, and we have their snapshots already.
const TAKEOVER_LIMIT: Duration = Duration::from_millis(400);
/// At the start we have none, and the name, the connection and TLS take time.
const START_LIMIT: Duration = Duration::from_secs(2);
const READ_LIMIT: Duration = Duration::from_secs(10);

impl Keeper {
    /// Gives true once this node has taken the calls, and false if it is to stop.
    pub(super) async fn stand_by(&mut self, stop: &CancellationToken) -> bool {
        let floating = self.calls.floating.clone();
        let mut had_addresses = self.has_addresses() == Some(true);
        match had_addresses {
            _ if stop.is_cancelled() => return false,
            true => warn!("standing by: this node has the address, but another has the calls"),
            false => info!("standing by until this node has {floating:?}"),
        }
        loop {
            let arrival = async {
                while had_addresses || addresses::has_all(&floating) != Some(true) {
                    sleep(ADDRESS_PAUSE).await;
                    had_addresses &= addresses::has_all(&floating) != Some(false);
                }
            };
            let following = async {
                match self.follow().await {
                    Ok(_) => self.on_success(),
                    Err(error) => self.on_failure(&error),
                }
                sleep(FOLLOW_PAUSE).await;
            };
            let grounds = tokio::select! {
                () = stop.cancelled() => return false,
                () = arrival => Claim::NewAddress,
                () = following => Claim::Vacancy,
            };
            had_addresses |= grounds == Claim::NewAddress;
            if had_addresses && self.try_to_take_over(grounds).await {
                return true;
            }
        }
    }

    /// Brings the replicas into line with the store. Gives whether a call that it lacks has ended,
    /// which is not so if it has come back empty or from an old dump. Safe to cancel.
    pub(super) async fn follow(&mut self) -> io::Result<bool> {
        let known: HashMap<_, _> = self
            .replicas
            .iter()
            .map(|(key, it)| (*key, it.revision))
            .collect();
        let read = self.store.run(READ_LIMIT, move |store| {
            let listing = store.list()?;
            let changed =
                (listing.revisions.iter()).filter(|(key, it)| known.get(key) != Some(&Some(**it)));
            let snapshots = store.read(&Vec::from_iter(changed.map(|(key, _)| *key)))?;
            Ok((listing, snapshots))
        });
        let (listing, snapshots) = read.await?;
        let is_whole = listing.whole_at >= self.whole_at.max(Some(0));
        self.whole_at = self.whole_at.max(listing.whole_at);
        (self.replicas).retain(|key, _| !is_whole || listing.revisions.contains_key(key));
        for (key, octets) in snapshots {
            let revision = listing.revisions.get(&key).copied();
            self.replicas.insert(key, Replica { revision, octets });
        }
        self.metrics().followed.set(self.replicas.len() as i64);
        Ok(is_whole)
    }

    /// Takes the calls unless the store says that they are another's. It does so even if the store
    /// says nothing, since the address has come to us.
    pub(super) async fn try_to_take_over(&mut self, grounds: Claim) -> bool {
        let wanted = Moment::now().0.max(self.term + 1);
        let limit = if grounds == Claim::Start {
            START_LIMIT
        } else {
            TAKEOVER_LIMIT
        };
        let read = match self
            .store
            .run(limit, move |it| it.claim(grounds, wanted))
            .await
        {
            Ok(None) => return false,
            Ok(Some(term)) => {
                self.term = term;
                self.follow().await.map(drop)
            }
            Err(error) => {
                self.term = wanted;
                Err(error)
            }
        };
        (self.has_read, self.is_in_touch) = (read.is_ok(), read.is_ok());
        read.unwrap_or_else(|error| self.on_failure(&error));
        self.foreign.clear();
        let from_store = self
            .replicas
            .iter()
            .filter(|(_, it)| it.revision.is_some() && !self.has_read);
        self.unchecked = from_store.map(|(key, _)| *key).collect();
        self.resume_replicas().await;
        true
    }
}
