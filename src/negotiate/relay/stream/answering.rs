//! The answer for one stream, on its way back.

use std::sync::Arc;

use super::planning::Outcome;
use super::transport::Taken;
use super::{Side, StreamState};
use crate::negotiate::description::Stream;
use crate::negotiate::relay::choice::{Choice, Lists};
use crate::negotiate::relay::format::Format;
use crate::negotiate::relay::section::Section;
use crate::negotiate::relay::{CodecRules, Options};
use crate::negotiate::settle::DEFAULT_PTIME;
use crate::negotiate::{Agreed, Direction, Error, Remote, sdes};

/// An offer and its answer.
pub struct Exchange<'a> {
    pub offerer: usize,
    pub offered: Stream<'a>,
    pub answered: Stream<'a>,
    pub offer_options: &'a Options,
    pub answer_options: &'a Options,
    /// The offerer has had an answer, and has made no offer since.
    pub is_repeat: bool,
}

impl StreamState {
    /// Gives the section to answer the offerer with, and makes the plan.
    pub fn answer(&mut self, exchange: &Exchange) -> Result<Arc<Section>, Error> {
        let (near, far) = (exchange.offerer, 1 - exchange.offerer);
        let (offered, answered, options) =
            (exchange.offered, exchange.answered, exchange.offer_options);
        let proposed = self.sides[far].proposed.as_ref().map(|it| &it.section);
        let said = self.sides[far].said.as_ref().filter(|_| exchange.is_repeat);
        let onward = said.or(proposed).cloned();
        let onward = onward.ok_or(Error::malformed("an answer to no offer"))?;
        if !exchange.is_repeat {
            self.take_options(near, options);
        }
        let mut back = self.section(near, answered, exchange.answer_options)?;
        (back.protocol, back.is_answer) = (offered.protocol(), true);
        if exchange.answer_options.answers_every_direction {
            back.direction = Some(Direction::BOTH.facing(offered.direction()));
        }
        let mut far_formats = Format::list(answered);
        let mut is_shared = true;
        if offered.is_rtp() {
            let taken = Taken {
                keys: sdes::keys(&onward.crypto, &answered.crypto()).is_some(),
                rtcp_mux: answered.has_rtcp_mux(),
            };
            let both = [options, exchange.answer_options];
            self.answer_transport(&mut back, (near, offered), both, taken)?;
            back.formats = Some(far_formats.clone());
        }
        if offered.is_rtp() && offered.is_audio() && far_formats.iter().any(Format::is_speech) {
            let choice = self.choose(exchange, &onward)?;
            (is_shared, far_formats, back.formats) =
                (choice.is_shared, choice.onward, Some(choice.back));
            back.has_own_codecs = !is_shared;
            let own_ptime = offered.ptime().unwrap_or(DEFAULT_PTIME);
            back.ptime = self.sides[near]
                .habits
                .ptime
                .or((!is_shared).then_some(own_ptime));
        }
        let near_formats = back.formats.clone().unwrap_or_default();
        let outcomes = [
            Outcome::new(near, &back, offered, options, &near_formats),
            Outcome::new(
                far,
                &onward,
                answered,
                exchange.answer_options,
                &far_formats,
            ),
        ];
        let plan = self.plan(outcomes, is_shared)?;
        let back = Arc::new(back);
        if offered.is_rtp() {
            self.sides[near].keep_rtp(&back, near_formats, &plan.remotes[near]);
            self.sides[far].keep_rtp(&onward, far_formats, &plan.remotes[far]);
            self.is_bridged = !is_shared;
        }
        (self.sides[near].said, self.sides[far].said) = (Some(back.clone()), Some(onward));
        self.plan = Some(Arc::new(plan));
        Ok(back)
    }

    /// Plans a stream that has never been answered, with our own offer for the answer. SRTP gets
    /// no such plan, since a key is missing.
    pub fn expect_early_media(&mut self, exchange: &Exchange) {
        if self.sides[exchange.offerer].said.is_some() {
            return;
        }
        let mut trial = self.clone();
        let streams = [exchange.offered, exchange.answered];
        let is_plain = streams
            .iter()
            .all(|it| !it.is_secure() && it.crypto().is_empty());
        let is_planned = is_plain && trial.answer(exchange).is_ok();
        self.plan = trial.plan.take().filter(|_| is_planned).map(|plan| {
            let mut plan = Arc::unwrap_or_clone(plan);
            if plan.terms.is_none() {
                plan.terms = trial.terms_in_known_codec(exchange);
            }
            plan.is_early = true;
            // The offerer could not yet tell our checks from a stranger's.
            plan.remotes[exchange.offerer].transport = None;
            Arc::new(plan)
        });
    }

    /// A handset lists EVS first. A prompt before the answer needs a codec that we can encode.
    fn terms_in_known_codec(&mut self, exchange: &Exchange) -> Option<Box<[Agreed; 2]>> {
        for side in &mut self.sides {
            (side.habits.formats).sort_by_key(|format| format.codec().is_none());
        }
        let mut said = [
            (exchange.offered, exchange.offer_options),
            (exchange.answered, exchange.answer_options),
        ];
        said.rotate_left(exchange.offerer);
        self.join_legs(Some(said)).ok()?;
        self.plan.as_ref()?.terms.clone()
    }

    /// Keeps those of an offer's options that hold for later offers too.
    pub fn take_options(&mut self, offerer: usize, options: &Options) {
        for (side, ptime) in [(offerer, options.ptime_back), (1 - offerer, options.ptime)] {
            self.sides[side].habits.ptime = ptime.or(self.sides[side].habits.ptime);
        }
        for bound in options.codecs.mode_bounds() {
            self.mode_bounds.retain(|old| old.band() != bound.band());
            self.mode_bounds.push(bound);
        }
    }

    fn choose(&self, exchange: &Exchange, onward: &Section) -> Result<Choice, Error> {
        let rules = &exchange.offer_options.codecs;
        let answer_rules = CodecRules {
            transcode: Vec::new(),
            mask: Vec::new(),
            ..exchange.answer_options.codecs.clone()
        };
        let habits = &self.sides[exchange.offerer].habits;
        let lists = Lists {
            usable: &rules.usable(&Format::list(exchange.offered)),
            sent: onward.formats.as_deref().unwrap_or_default(),
            answered: &answer_rules.kept(&Format::list(exchange.answered)),
            in_use: habits.formats.first().filter(|_| self.is_bridged),
            offered_before: &habits.offered,
        };
        let asked =
            [exchange.offered, exchange.answered].map(|s| s.ptime().unwrap_or(DEFAULT_PTIME));
        let mut ptimes = self.sides.iter().filter_map(|side| side.habits.ptime);
        let must_repack = ptimes.any(|ptime| asked != [ptime; 2]);
        let told = exchange.is_repeat.then_some(&habits.formats[..]);
        let kept = told.and_then(|told| lists.choose_keeping(told, rules, must_repack));
        let mut choice = kept.map_or_else(|| lists.choose(rules, must_repack), Ok)?;
        if answer_rules.single {
            let first = choice.back[0].clone();
            choice
                .back
                .retain(|format| *format == first || !format.is_speech());
        }
        Ok(choice)
    }
}

impl Side {
    /// Keeps the outcome of an exchange about RTP in which we said `ours`.
    pub(super) fn keep_rtp(&mut self, ours: &Section, formats: Vec<Format>, remote: &Remote) {
        let suite = remote.srtp.as_ref().map(|keys| keys.suite);
        self.crypto = ours
            .crypto
            .iter()
            .copied()
            .find(|line| Some(line.suite) == suite);
        self.transport.clone_from(&remote.transport);
        self.habits.protocol = Some(ours.protocol.clone());
        self.habits.formats = formats;
        if !ours.is_answer {
            self.habits.offered = ours.formats.clone().unwrap_or_default();
        }
    }
}
