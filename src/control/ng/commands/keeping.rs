//! What ng adds to a call's snapshot, and its calls coming out of one.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Commands;
use crate::control::ng::branches::{Branch, Tags};
use crate::control::ng::flags::Flags;
use crate::relay::Session;
use crate::relay::state::{Moment, Order};

/// They change nothing that a snapshot holds.
const READING: [&str; 5] = ["ping", "query", "list", "statistics", "play dtmf"];

/// The Call-ID is the session's label.
#[derive(Serialize, Deserialize)]
struct SavedBranch {
    tags: Tags,
    offered_at: [Option<Moment>; 2],
    refused_at: Option<Moment>,
    /// For each side.
    prack_at: [Option<Moment>; 2],
    delete_at: Option<Moment>,
    dtmf_log_dest: Option<SocketAddr>,
}

impl Branch {
    fn keep(&mut self) {
        if self.session.can_be_kept() {
            self.session.keep_with(&SavedBranch {
                tags: self.tags.clone(),
                offered_at: self.offered_at.map(|it| it.map(Moment::from)),
                refused_at: self.refused_at.map(Moment::from),
                prack_at: [0, 1].map(|side| Some(self.prack.filter(|it| it.0 == side)?.1.into())),
                delete_at: self.delete_at.map(Moment::from),
                dtmf_log_dest: self.dtmf_log_dest,
            });
        }
    }

    fn resume(session: Session, saved: SavedBranch) -> Self {
        Self {
            offered_at: saved.offered_at.map(|it| it.map(Moment::past_instant)),
            refused_at: saved.refused_at.map(Moment::past_instant),
            prack: (0..2).find_map(|side| Some((side, saved.prack_at[side]?.past_instant()))),
            delete_at: saved.delete_at.map(Moment::instant),
            dtmf_log_dest: saved.dtmf_log_dest,
            ..Self::new(saved.tags, session)
        }
    }
}

impl Commands {
    /// Has the call that a command was about written to the store.
    pub(super) fn keep_after(&mut self, command: &str, flags: &Flags) {
        let call_id = flags
            .value("call-id")
            .filter(|_| !READING.contains(&command));
        let branches = call_id.and_then(|it| self.branches.calls.get_mut(it));
        branches.into_iter().flatten().for_each(Branch::keep);
    }

    pub async fn obey(&mut self, order: Order) {
        match order {
            Order::Resume(calls) => {
                for call in calls {
                    if let Some((session, saved)) = call.open().await {
                        let call_id = session.call.label.clone();
                        self.branches
                            .insert(&call_id, Branch::resume(session, saved));
                    }
                }
            }
            Order::Leave(_) => {
                let calls = std::mem::take(&mut self.branches).calls;
                calls
                    .into_values()
                    .flatten()
                    .for_each(|it| it.session.leave());
            }
        }
    }
}
