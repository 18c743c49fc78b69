//! Which relayed call a request is about, by its Call-ID, tags and Via branch.
//!
//! One Call-ID can have several branches: a proxy may make an offer for each callee, or send one
//! call through the relay twice, for its originating and its terminating side.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::flags::Flags;
use crate::engine::now;
use crate::negotiate::Description;
use crate::negotiate::relay::{Forks, Role};
use crate::relay::{Dormant, Session};

/// A deleted call can be answered for this long, since a proxy that forks deletes it when one
/// callee refuses. rtpengine's default `delete-delay` has the same effect.
const DORMANT_TIME: Duration = Duration::from_secs(30);
const MAX_DORMANT: usize = 2_000;
/// A call whose SDP takes more memory is not kept.
const MAX_DORMANT_OCTETS: usize = 32 * 1024;
/// The 200 to a PRACK comes at once. SDP that comes later is in another transaction.
const PRACK_TIME: Duration = Duration::from_secs(4);
/// The longest Call-ID or tag.
pub const MAX_NAME: usize = 512;

/// What a request says of its dialog.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub call_id: &'a str,
    pub from: Option<&'a str>,
    pub to: Option<&'a str>,
    pub via: Option<&'a str>,
}

impl<'a> Names<'a> {
    pub const KEYS: [&'static str; 4] = ["call-id", "from-tag", "to-tag", "via-branch"];

    pub fn of(flags: &'a Flags) -> Result<Self, String> {
        let names = Self::KEYS.map(|name| flags.value(name));
        if names.iter().flatten().any(|name| name.len() > MAX_NAME) {
            return Err(format!("A call-id or tag is over {MAX_NAME} octets"));
        }
        let [call_id, from, to, via] = names;
        let call_id = call_id.ok_or("No call-id in message")?;
        Ok(Self {
            call_id,
            from,
            to,
            via,
        })
    }
}

/// What names a branch. Its callees' tags are those of its session's forks.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tags {
    /// Of side 0, which made the first offer.
    pub caller: String,
    /// The Via branches of the first offer and of the latest.
    first_via: Option<String>,
    pub last_via: Option<String>,
    /// What the proxy calls each side.
    #[serde(default)]
    pub labels: [Option<String>; 2],
}

impl Tags {
    pub fn new(names: Names<'_>) -> Self {
        Self {
            caller: names.from.unwrap_or_default().to_owned(),
            first_via: names.via.map(str::to_owned),
            last_via: None,
            labels: Default::default(),
        }
    }

    pub fn has_via(&self, via: Option<&str>) -> bool {
        self.first_via.as_deref() == via || (via.is_some() && self.last_via.as_deref() == via)
    }

    /// The tag in a request that is not side 0's.
    pub fn callee<'a>(&self, names: Names<'a>) -> Option<&'a str> {
        let mut tags = [names.to, names.from].into_iter().flatten();
        tags.find(|tag| *tag != self.caller)
    }
}

/// One passage of a call through the relay.
pub struct Branch {
    pub tags: Tags,
    pub session: Session,
    /// When each side made an offer that has had no answer, even one that we refused.
    pub offered_at: [Option<Instant>; 2],
    /// When a `delete` was taken for the refusal of such an offer, until media proves that right.
    pub refused_at: Option<Instant>,
    /// The side that may have just made an offer in a PRACK, and when.
    pub prack: Option<(usize, Instant)>,
    pub delete_at: Option<Instant>,
    /// Where its digits are reported, in the place of the configured address.
    pub dtmf_log_dest: Option<SocketAddr>,
}

/// How badly an offer or an answer fits a branch. The fields are in order of weight.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Misfit {
    has_other_via: bool,
    is_other_dialog: bool,
    is_out_of_turn: bool,
    has_other_address: bool,
    has_other_callee: bool,
    /// A description passes the branches of one dialog in order, from its author's end.
    place: isize,
}

impl Branch {
    pub fn new(tags: Tags, session: Session) -> Self {
        Self {
            tags,
            session,
            offered_at: [None; 2],
            refused_at: None,
            prack: None,
            delete_at: None,
            dtmf_log_dest: None,
        }
    }

    fn forks(&self) -> &Forks {
        self.session.forks()
    }

    /// A callee has none until it has sent SDP.
    pub fn tag(&self, side: usize) -> Option<&str> {
        [Some(&*self.tags.caller), self.forks().active_tag()][side]
    }

    /// The side that has this tag.
    pub fn side_of(&self, tag: Option<&str>) -> Option<usize> {
        let tag = tag?;
        (tag == self.tags.caller)
            .then_some(0)
            .or(self.forks().has(tag).then_some(1))
    }

    /// The side that the tags make the author: an offer's from-tag, and an answer's to-tag.
    fn tagged_author(&self, names: Names<'_>, role: Role) -> usize {
        usize::from((names.from == Some(&self.tags.caller)) == (role == Role::Answer))
    }

    /// The author and the role of a description that the proxy calls `labelled`.
    pub fn interpret(
        &mut self,
        names: Names<'_>,
        labelled: Role,
        is_request: Option<bool>,
        description: &Description,
    ) -> (usize, Role) {
        let tagged = self.tagged_author(names, labelled);
        let dialog = self.session.forks().dialog(self.tags.callee(names));
        let prack = self
            .prack
            .take()
            .filter(|(_, then)| now() - *then < PRACK_TIME);
        if labelled == Role::Answer {
            let author = dialog.answerer(tagged, description);
            if !dialog.may_be_prack(author, is_request) {
                return (author, Role::Answer);
            }
            self.prack = Some((author, now()));
            (author, dialog.role_in_prack(author, description))
        } else if prack.is_some_and(|(side, _)| side != tagged) && is_request != Some(true) {
            (tagged, dialog.role_after_prack(tagged, description))
        } else {
            (tagged, Role::Offer)
        }
    }

    /// Whether a description came out of this branch.
    pub fn has_written(&self, description: &Description) -> bool {
        let mut addresses = description.streams().filter_map(|it| it.rtp_address().ok());
        addresses.any(|address| {
            let mut locals = self.session.locals();
            locals.any(|it| (it.advertised, it.bound.port()) == (address.ip(), address.port()))
        })
    }

    fn misfit(
        &self,
        index: usize,
        names: Names<'_>,
        role: Role,
        description: &Description,
    ) -> Option<Misfit> {
        let (from, to) = (self.side_of(names.from), self.side_of(names.to));
        let is_dialog = from.is_some() && to.is_some() && from != to;
        let (has_via, has_callee) = (
            self.tags.has_via(names.via),
            self.forks().active_tag().is_some(),
        );
        let is_new_branch =
            role == Role::Offer && from == Some(0) && names.via.is_some() && !has_via && !is_dialog;
        // A callee that has given no SDP yet may still make an offer, in an UPDATE.
        let is_known = from.is_some()
            || (to == Some(0) && role == Role::Offer && self.forks().active().inviter == 0);
        if !is_known || is_new_branch || self.has_written(description) {
            return None;
        }
        let author = self.tagged_author(names, role);
        let dialog = self.forks().dialog(self.tags.callee(names));
        let is_first_answer = role == Role::Answer && !has_callee;
        Some(Misfit {
            has_other_via: !(has_via
                && names.via.is_some()
                && (is_dialog || is_first_answer || names.to.is_none())),
            is_other_dialog: !(is_dialog || is_first_answer && names.via.is_none() && has_via),
            is_out_of_turn: match role {
                Role::Answer => !dialog.has_open_offer(1 - author),
                _ => {
                    self.offered_at[author].is_some() && !dialog.has_address_of(author, description)
                }
            },
            has_other_address: !dialog.has_address_of(author, description),
            has_other_callee: has_callee && !is_dialog && !has_via,
            place: if author == 0 {
                index as isize
            } else {
                -(index as isize)
            },
        })
    }

    /// Whether a delete or a query is about this branch.
    fn is_selected(&self, names: Names<'_>) -> bool {
        let is_current = |tag| {
            self.forks()
                .active_tag()
                .is_none_or(|active| Some(active) == tag)
        };
        match (self.side_of(names.from), names.to) {
            (None, _) => names.from.is_none(),
            (Some(0), None) => true,
            (Some(0), to) => is_current(to),
            (Some(_), _) => is_current(names.from),
        }
    }
}

/// A branch that was deleted.
struct Deleted {
    until: Instant,
    call_id: String,
    tags: Tags,
    session: Dormant,
}

#[derive(Default)]
pub struct Branches {
    pub calls: HashMap<String, Vec<Branch>>,
    deleted: VecDeque<Deleted>,
}

impl Branches {
    /// The branch that an offer or an answer is for.
    pub fn find(
        &mut self,
        names: Names<'_>,
        role: Role,
        description: &Description,
    ) -> Option<&mut Branch> {
        let branches = self.calls.get_mut(names.call_id)?.iter_mut().enumerate();
        let fitting = branches
            .filter_map(|(index, it)| Some((it.misfit(index, names, role, description)?, it)));
        fitting
            .min_by(|one, other| one.0.cmp(&other.0))
            .map(|(_, branch)| branch)
    }

    pub fn selected(&mut self, names: Names<'_>) -> Vec<&mut Branch> {
        let branches = self.calls.get_mut(names.call_id).map(Vec::as_mut_slice);
        let branches = branches.unwrap_or_default();
        let has_via = |branch: &Branch| names.via.is_some() && branch.tags.has_via(names.via);
        let goes_by_via = branches.iter().any(has_via);
        let is_selected = |it: &&mut Branch| {
            if goes_by_via {
                has_via(it)
            } else {
                it.is_selected(names)
            }
        };
        branches.iter_mut().filter(is_selected).collect()
    }

    /// The branch that has this session.
    pub fn with_session(&mut self, call_id: &str, id: u64) -> Option<&mut Branch> {
        let mut branches = self.calls.get_mut(call_id)?.iter_mut();
        branches.find(|branch| branch.session.id() == id)
    }

    pub fn insert(&mut self, call_id: &str, branch: Branch) {
        let branches = self.calls.entry(call_id.to_owned()).or_default();
        branches.reserve_exact(1);
        branches.push(branch);
    }

    /// Takes out the call's branches whose time has come.
    pub fn take_due(&mut self, call_id: &str, now: Instant) -> Vec<Branch> {
        let Some(branches) = self.calls.get_mut(call_id) else {
            return Vec::new();
        };
        let due = branches
            .extract_if(.., |b| b.delete_at.is_some_and(|at| at <= now))
            .collect();
        if branches.is_empty() {
            self.calls.remove(call_id);
        }
        due
    }

    pub fn keep_dormant(&mut self, now: Instant, call_id: &str, tags: Tags, session: Dormant) {
        if session.footprint() > MAX_DORMANT_OCTETS {
            return;
        }
        let (until, call_id) = (now + DORMANT_TIME, call_id.to_owned());
        self.deleted.truncate(MAX_DORMANT - 1);
        self.deleted.push_front(Deleted {
            until,
            call_id,
            tags,
            session,
        });
    }

    /// A deleted offer that this answer is to.
    pub fn take_dormant(&mut self, names: Names<'_>) -> Option<(Tags, Dormant)> {
        let is_wanted =
            |it: &Deleted| it.call_id == names.call_id && names.from == Some(&it.tags.caller);
        let fitting = self
            .deleted
            .iter()
            .enumerate()
            .filter(|(_, it)| is_wanted(it));
        let (index, _) = fitting.min_by_key(|(_, it)| !it.tags.has_via(names.via))?;
        self.deleted.remove(index).map(|it| (it.tags, it.session))
    }

    pub fn forget_dormant(&mut self, now: Instant) {
        self.deleted.retain(|it| it.until > now);
    }
}
