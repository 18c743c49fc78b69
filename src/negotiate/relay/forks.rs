//! The dialogs that one offer leads to: one for each callee that answers it (RFC 3261 12.1).
//!
//! They share the relay's ports, so one at a time has the media.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Mediator;

/// The most callees of one offer that are remembered.
const MAX_FORKS: usize = 16;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Fork {
    /// The callee's tag, once it is known.
    tag: Option<String>,
    mediator: Mediator,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Forks {
    /// It has the media.
    active: Fork,
    /// In the order in which they lost it.
    others: Vec<Fork>,
    /// The state that a further callee starts from: the offer made, and not answered.
    unanswered: Option<Box<Mediator>>,
}

impl Forks {
    pub fn active(&self) -> &Mediator {
        &self.active.mediator
    }

    pub fn active_tag(&self) -> Option<&str> {
        self.active.tag.as_deref()
    }

    fn all(&self) -> impl Iterator<Item = &Fork> {
        std::iter::once(&self.active).chain(&self.others)
    }

    pub fn has(&self, tag: &str) -> bool {
        self.all().any(|fork| fork.tag.as_deref() == Some(tag))
    }

    pub fn are_several(&self) -> bool {
        !self.others.is_empty()
    }

    /// Roughly the memory that its descriptions take.
    pub fn footprint(&self) -> usize {
        self.all().map(|fork| fork.mediator.footprint()).sum()
    }

    pub fn uses_stream(&self, stream: usize) -> bool {
        let mediators = self.all().map(|fork| &fork.mediator);
        let mut mediators = mediators.chain(self.unanswered.as_deref());
        mediators.any(|mediator| mediator.locals(stream).is_some())
    }

    /// The state of this callee's dialog, or with no tag, of the active one.
    pub fn dialog(&self, tag: Option<&str>) -> &Mediator {
        let known = self
            .all()
            .find(|fork| tag.is_none_or(|_| fork.tag.as_deref() == tag));
        let known = known.map(|fork| &fork.mediator);
        known
            .or(self.unanswered.as_deref())
            .unwrap_or(self.active())
    }

    /// A copy of [`Self::dialog`], to change and then [`Self::keep`].
    pub fn draft(&self, tag: Option<&str>) -> Mediator {
        let mut mediator = self.dialog(tag).clone();
        if tag.is_some() && tag != self.active_tag() {
            mediator.remember_codecs_of(self.active());
        }
        mediator
    }

    pub fn keep(&mut self, tag: Option<&str>, mediator: Mediator) {
        let fork = |mediator| Fork {
            tag: tag.map(str::to_owned),
            mediator,
        };
        if tag.is_none() || tag == self.active_tag() {
            self.active.mediator = mediator;
        } else if self.active.tag.is_none() {
            self.active = fork(mediator);
        } else {
            self.others.retain(|known| known.tag.as_deref() != tag);
            self.others
                .drain(..self.others.len().saturating_sub(MAX_FORKS - 2));
            self.others.push(fork(mediator));
        }
    }

    /// Gives a callee the media.
    pub fn activate(&mut self, tag: &str) {
        if let Some(index) = self
            .others
            .iter()
            .position(|it| it.tag.as_deref() == Some(tag))
        {
            let fork = self.others.remove(index);
            self.others.push(std::mem::replace(&mut self.active, fork));
        }
    }

    /// The callee without the media whose SDP has this address.
    pub fn rival_at(&self, stream: usize, address: SocketAddr) -> Option<&str> {
        let is_at = |fork: &&Fork| {
            let plan = fork.mediator.plan(stream);
            plan.is_some_and(|plan| plan.remotes[1].rtp == address)
        };
        let fork = self.all().find(is_at)?;
        fork.tag.as_deref().filter(|_| fork.tag != self.active.tag)
    }

    /// The active dialog's open offer is one that any callee may answer.
    pub fn open_to_all(&mut self) {
        self.others.clear();
        self.unanswered = Some(Box::new(self.active().clone()));
    }

    /// No other callee can answer any more.
    pub fn close(&mut self) {
        self.others = Vec::new();
        self.unanswered = None;
    }

    /// Forgets a side's open offer in every dialog.
    pub fn withdraw_offer(&mut self, from: usize) {
        for fork in std::iter::once(&mut self.active).chain(&mut self.others) {
            fork.mediator.withdraw_offer(from);
        }
    }
}
