//! What is blocked or silenced in a call, and for whom.
//!
//! As in rtpengine, a block on the whole call and one on a side are set and lifted apart.

use serde::{Deserialize, Serialize};

use super::Session;
use crate::media::{Muting, Rules};
use crate::relay::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    Media,
    Silence,
    Digits,
}

/// Whose media a block is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope<'a> {
    Call,
    /// The call, and when a block is lifted, every narrower scope too.
    Everything,
    Side(usize),
    /// What a side sends to the other.
    ToPeer(usize),
    /// What it sends to the subscriber with this tag, or to each.
    ToSubscriber(usize, Option<&'a str>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Blocks {
    media: bool,
    silence: bool,
    digits: bool,
}

impl Blocks {
    fn set(&mut self, block: Block, is_on: bool) {
        *match block {
            Block::Media => &mut self.media,
            Block::Silence => &mut self.silence,
            Block::Digits => &mut self.digits,
        } = is_on;
    }

    pub fn muting(self) -> Muting {
        match (self.media, self.silence) {
            (true, _) => Muting::Blocked,
            (_, true) => Muting::Silenced,
            _ => Muting::Off,
        }
    }
}

/// Arrays are indexed by the side that the media comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Blocking {
    call: Blocks,
    sides: [Blocks; 2],
    to_peer: [Blocks; 2],
    detects_tones: bool,
}

impl Blocking {
    pub fn rules(&self, side: usize) -> Rules {
        Rules {
            muting: self.call.muting().max(self.sides[side].muting()),
            peer_muting: self.to_peer[side].muting(),
            blocks_digits: self.call.digits || self.sides[side].digits,
            detects_tones: self.detects_tones,
        }
    }
}

impl Session {
    pub async fn set_block(
        &mut self,
        scope: Scope<'_>,
        block: Block,
        is_on: bool,
    ) -> Result<(), Error> {
        let chosen = self.blocks_in(scope, is_on);
        if chosen.is_empty() {
            return Err(Error::Service(
                "Media flow not found (to-tag not subscribed)",
            ));
        }
        chosen.into_iter().for_each(|it| it.set(block, is_on));
        self.feed_subscribers().await;
        self.apply_blocking().await
    }

    fn blocks_in(&mut self, scope: Scope<'_>, is_on: bool) -> Vec<&mut Blocks> {
        let Blocking {
            call,
            sides,
            to_peer,
            ..
        } = &mut self.blocking;
        let copies = self.subscriptions.iter_mut().flat_map(|it| it.blocks());
        match scope {
            Scope::Everything if !is_on => (sides.iter_mut().chain(to_peer).chain([call]))
                .chain(copies.map(|(_, _, blocks)| blocks))
                .collect(),
            Scope::Call | Scope::Everything => vec![call],
            // A proxy adds the to-tag to one request and not to the next, so this lifts both.
            Scope::Side(side) if !is_on => vec![&mut sides[side], &mut to_peer[side]],
            Scope::Side(side) => vec![&mut sides[side]],
            Scope::ToPeer(side) => vec![&mut to_peer[side]],
            Scope::ToSubscriber(side, tag) => copies
                .filter(|(own, from, _)| *from == side && tag.is_none_or(|tag| tag == *own))
                .map(|(_, _, blocks)| blocks)
                .collect(),
        }
    }

    /// From now on, digits that come as tones are reported in a forwarded stream too.
    pub async fn detect_tones(&mut self) -> Result<(), Error> {
        self.blocking.detects_tones = true;
        self.apply_blocking().await
    }

    /// The codecs of its audio that we cannot decode, and so can neither silence nor search.
    pub fn opaque_codecs(&self) -> Vec<&str> {
        let plans = (0..self.streams.len()).filter_map(|index| self.forks.active().plan(index));
        let opaque = plans.filter(|plan| plan.is_audio() && plan.terms.is_none());
        opaque.map(|plan| plan.codec_name(0)).collect()
    }

    pub(super) async fn apply_blocking(&self) -> Result<(), Error> {
        let rules = [0, 1].map(|side| self.blocking.rules(side));
        for (_, _, bridge) in self.bridges() {
            let applied = bridge.with(move |bridge, now, out| {
                (0..2).for_each(|side| bridge.set_rules(side, rules[side], now, out))
            });
            applied.await.ok_or(Error::Fault)?;
        }
        Ok(())
    }
}
