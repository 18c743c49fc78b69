//! Which sides of a call a command in its course is about.

use std::net::IpAddr;

use super::{Commands, Failure, UNKNOWN_CALL};
use crate::control::ng::branches::{Branch, Names};
use crate::control::ng::flags::Flags;

/// How a request names a side. These are in rtpengine's order of precedence.
#[derive(Clone, Copy)]
pub enum Selector<'a> {
    All,
    Label(&'a str),
    /// The address in its SDP.
    Address(IpAddr),
    Tag(&'a str),
}

impl<'a> Selector<'a> {
    /// `None` if the request names no side.
    pub fn of(flags: &'a Flags) -> Result<Option<Self>, String> {
        let mut addresses = flags.values("address");
        let address = addresses.find(|it| !it.to_ascii_lowercase().starts_with("family"));
        Ok(if flags.has("all") || flags.has("all-all") {
            Some(Self::All)
        } else if let Some(label) = flags.value("label").or(flags.value("from-label")) {
            Some(Self::Label(label))
        } else if let Some(text) = address {
            let address = text.trim_matches(['[', ']']).parse();
            Some(Self::Address(
                address.map_err(|_| "Failed to parse network address")?,
            ))
        } else {
            flags.value("from-tag").map(Self::Tag)
        })
    }

    pub fn sides(self, branch: &Branch) -> Vec<usize> {
        let is_named = |&side: &usize| match self {
            Self::All => true,
            Self::Label(label) => branch.tags.labels[side].as_deref() == Some(label),
            Self::Address(ip) => branch.session.forks().active().has_ip(side, ip),
            Self::Tag(tag) => branch.side_of(Some(tag)) == Some(side),
        };
        (0..2).filter(is_named).collect()
    }

    fn no_match(self) -> &'static str {
        match self {
            Self::All => UNKNOWN_CALL,
            Self::Label(_) => "No monologue matching the given label",
            Self::Address(_) => "Failed to match address to any tag",
            Self::Tag(_) => "From-tag given, but no such tag exists",
        }
    }
}

impl Commands {
    /// The call's branches, or those with the request's `via-branch` if any has it.
    pub(super) fn branches_of(&mut self, flags: &Flags) -> Result<Vec<&mut Branch>, Failure> {
        let Names { call_id, via, .. } = Names::of(flags)?;
        let branches = self.branches.calls.get_mut(call_id).ok_or(UNKNOWN_CALL)?;
        let has_via = |branch: &Branch| via.is_some() && branch.tags.has_via(via);
        let goes_by_via = branches.iter().any(has_via);
        let chosen = branches.iter_mut().filter(|it| !goes_by_via || has_via(it));
        Ok(chosen.collect())
    }

    /// Each branch that has a side that `selector` names, with those sides. There is at least one.
    pub(super) fn select(
        &mut self,
        flags: &Flags,
        selector: Option<Selector<'_>>,
    ) -> Result<Vec<(&mut Branch, Vec<usize>)>, Failure> {
        let branches = self.branches_of(flags)?.into_iter();
        let selector = selector.ok_or("No participant party specified")?;
        let with_sides = branches.map(|branch| (selector.sides(branch), branch));
        let selected: Vec<_> = with_sides
            .filter(|it| !it.0.is_empty())
            .map(|it| (it.1, it.0))
            .collect();
        match selected.is_empty() {
            true => Err(selector.no_match().into()),
            false => Ok(selected),
        }
    }
}
