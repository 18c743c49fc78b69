//! Which payload types a relay answers with, given what the far side has answered.

use super::CodecRules;
use super::format::Format;
use crate::negotiate::{Codec, Error, Preferences};

/// The lists of one audio stream.
pub struct Lists<'a> {
    /// The offerer's types that we may use with it, best first.
    pub usable: &'a [Format],
    /// Those that we offered onward, and the answer to that.
    pub sent: &'a [Format],
    pub answered: &'a [Format],
    /// The offerer's type so far, in a call that is not forwarded.
    pub in_use: Option<&'a Format>,
    /// What we have offered to the offerer before.
    pub offered_before: &'a [Format],
}

pub struct Choice {
    /// For the answer to the offerer.
    pub back: Vec<Format>,
    /// The answerer's, with the one that we send first.
    pub onward: Vec<Format>,
    /// `back` is the answerer's own word, so packets can cross as they are.
    pub is_shared: bool,
}

impl Lists<'_> {
    pub fn choose(&self, rules: &CodecRules, must_repack: bool) -> Result<Choice, Error> {
        let is_workable =
            |format: &&Format| format.codec().is_some() || self.as_offered(format).is_some();
        let mut speech = self.answered.iter().filter(|format| format.is_speech());
        let first = speech.find(is_workable).ok_or_else(no_codec)?;
        let mut onward = self.answered.to_vec();
        onward.sort_by_key(|format| format != first);

        let shared: Vec<_> = onward
            .iter()
            .filter_map(|format| self.passed_back(format))
            .collect();
        let mut decodable = self.usable.iter().filter(|format| format.codec().is_some());
        let accepted = decodable.find(|format| rules.accepts(format));
        let has_events = |formats: &[Format]| formats.iter().any(Format::is_event);
        let needs_bridging = must_repack
            || accepted.is_some_and(|accepted| !shared.iter().any(|f| f.has_layout_of(accepted)))
            || match [self.usable, self.answered].map(has_events) {
                [true, true] => !has_events(&shared),
                // One side has events and the other tones, and we were asked to convert or do so already.
                [false, true] => rules.adds_events || rules.converts_tones || self.in_use.is_some(),
                [true, false] => accepted.is_some() || self.in_use.is_some(),
                [false, false] => false,
            };
        if self.as_offered(first).is_some() && !(needs_bridging && first.codec().is_some()) {
            return Ok(Choice {
                back: shared,
                onward,
                is_shared: true,
            });
        }
        let speech = accepted
            .or_else(|| self.nearest_to(first))
            .ok_or_else(no_codec)?;
        let events = self.usable.iter().filter(|format| format.is_event());
        let events = events.min_by_key(|events| events.clock_rate() != speech.clock_rate());
        Ok(Choice {
            back: [answer_to(speech, first, self.offered_before)]
                .into_iter()
                .chain(events.cloned())
                .collect(),
            onward,
            is_shared: false,
        })
    }

    /// The same for an offerer that has been `told` its types already, and must keep the first.
    /// `None` if we can neither forward nor transcode that one.
    pub fn choose_keeping(
        &self,
        told: &[Format],
        rules: &CodecRules,
        must_repack: bool,
    ) -> Option<Choice> {
        let kept = told.first()?;
        let mut answered = self.answered.to_vec();
        answered.sort_by_key(|format| !format.has_layout_of(kept));
        let lists = |told: &[Format]| {
            let is_told =
                |f: &&Format| !f.is_speech() || told.iter().any(|it| it.number == f.number);
            let usable: Vec<_> = self.usable.iter().filter(is_told).cloned().collect();
            let lists = Lists {
                usable: &usable,
                answered: &answered,
                ..*self
            };
            let choice = lists.choose(rules, must_repack).ok()?;
            (choice.back.first()?.number == kept.number).then_some(choice)
        };
        lists(told).or_else(|| lists(&told[..1]))
    }

    /// The offerer's own type that an answered one is, if the two sides mean the same by it.
    fn as_offered(&self, answered: &Format) -> Option<&Format> {
        // We could not renumber a codec that we do not know, so the two sides must manage.
        let is_opaque = answered.codec().is_none() && answered.is_speech();
        let (map, amr) = (answered.map(), answered.amr());
        let sets_agree = |offered: &Format| {
            offered.amr().zip(amr).is_none_or(|(offered, answered)| {
                !offered.has_mode_set()
                    || !answered.has_mode_set()
                    || offered.mode_set() == answered.mode_set()
            })
        };
        let was_passed_on = |offered: &Format| {
            self.sent.contains(offered) || !self.sent.iter().any(|f| f.number == offered.number)
        };
        // The cheap tests come first, since this runs for each pair of up to 128 types.
        self.usable.iter().find(|offered| {
            (offered.number == answered.number || (is_opaque && offered.map() == map))
                && offered.has_layout_of(answered)
                && sets_agree(offered)
                && was_passed_on(offered)
        })
    }

    /// An answered type for the offerer, with the mode-set restored if the answer lost it.
    fn passed_back(&self, answered: &Format) -> Option<Format> {
        let mut format = answered.clone();
        if let Some((offered, answered)) = self.as_offered(answered)?.amr().zip(answered.amr())
            && offered.has_mode_set()
            && !answered.has_mode_set()
        {
            format.fmtp = answered.with_mode_set(offered.mode_set()).to_string();
        }
        Some(format)
    }

    /// The offerer's type in use, or else the cheapest to bridge to `far`; among equals, its first.
    fn nearest_to(&self, far: &Format) -> Option<&Format> {
        let cost = |format: &&Format| {
            let is_in_use = self
                .in_use
                .is_some_and(|in_use| in_use.has_layout_of(format));
            let can_repack = format
                .codec()
                .zip(far.codec())
                .is_some_and(|(a, b)| a.repacks_to(b));
            (!can_repack, !is_in_use)
        };
        self.usable
            .iter()
            .filter(|format| format.codec().is_some())
            .min_by_key(cost)
    }
}

/// Our own answer to a type. If frames will only be repacked, the far side's limits bind it too.
pub(super) fn answer_to(offered: &Format, far: &Format, offered_before: &[Format]) -> Format {
    let mut answer = offered.clone();
    if let Some(near) = offered.amr()
        && let Some(mut fmtp) = Preferences::default().answer_to(&near)
    {
        // A mode-set of our own holds whichever side makes the offer.
        let before = offered_before
            .iter()
            .find(|format| format.has_layout_of(offered));
        if let Some(before) = before.and_then(Format::amr)
            && before.has_mode_set()
            && !near.has_mode_set()
        {
            fmtp = fmtp.with_mode_set(before.mode_set());
        }
        if let Some(far) = far.amr().filter(|far| far.band() == near.band()) {
            if far.has_mode_set() && !near.has_mode_set() {
                fmtp = fmtp.with_mode_set(far.mode_set());
            }
            if far.mode_change_period() == 2 && near.mode_change_capability() == 2 {
                fmtp = fmtp.with_mode_change_period(2);
            }
            if far.mode_change_neighbor() {
                fmtp = fmtp.with_mode_change_neighbor(true);
            }
        }
        answer.fmtp = fmtp.to_string();
    } else if let Some(codec) = offered.codec().filter(Codec::is_declarative) {
        // They are the wishes of whoever decodes.
        answer.fmtp = match far.has_layout_of(offered) {
            true => far.fmtp.clone(),
            false => codec.name().usual().attributes().1,
        };
    }
    answer
}

fn no_codec() -> Error {
    Error::nothing_in_common("the answer has no codec that was offered or that we can transcode")
}
