//! The offer of one stream, on its way to the other side.

use std::sync::Arc;

use super::transport::Taken;
use super::{Habits, Proposal, StreamState};
use crate::negotiate::description::Stream;
use crate::negotiate::relay::format::Format;
use crate::negotiate::relay::section::Section;
use crate::negotiate::relay::{CodecRules, Options};
use crate::negotiate::settle::reachable_address;
use crate::negotiate::{Error, PayloadType};

impl StreamState {
    /// The section to offer to the other side, for the stream at `index`.
    pub fn offer(
        &mut self,
        index: usize,
        from: usize,
        stream: Stream,
        options: &Options,
    ) -> Result<Arc<Section>, Error> {
        let to = 1 - from;
        reachable_address(stream.at(options.author_ip), self.locals[from].bound.ip())?;
        if options.reset {
            (self.sides[to].habits, self.sides[to].crypto) = (Habits::default(), None);
            self.sides[to].transport = None;
        }
        let (mut section, mut transcoded_channels) = (self.section(to, stream, options)?, 0);
        if stream.is_rtp() {
            // An offer that we could not answer is refused now.
            let taken = Taken {
                keys: false,
                rtcp_mux: false,
            };
            self.answer_transport(&mut section.clone(), (from, stream), [options; 2], taken)?;
            self.offer_transport(&mut section, (index, stream), to, options)?;
            section.formats = Some(Format::list(stream));
        }
        if stream.is_rtp() && stream.is_audio() {
            let offered = Format::list(stream);
            let formats = self.formats_onward(to, &offered, &options.codecs)?;
            section.has_own_codecs = formats.iter().any(|format| !offered.contains(format));
            let repacks = |sent: &Format| {
                offered
                    .iter()
                    .filter_map(Format::codec)
                    .any(|codec| sent.codec().is_none_or(|sent| codec.repacks_to(sent)))
            };
            let mut speech = formats.iter().filter(|format| format.is_speech());
            if section.has_own_codecs && !speech.clone().any(repacks) {
                let firsts = [
                    speech.find_map(Format::codec),
                    offered.iter().find_map(Format::codec),
                ];
                let [onward, back] = firsts.map(|codec| codec.map_or(1, |it| it.cost()));
                transcoded_channels = onward.max(back);
            }
            section.formats = Some(formats);
            section.ptime = options.ptime.or(self.sides[to].habits.ptime);
        }
        let proposal = Arc::new(Proposal {
            section: Arc::new(section),
            transcoded_channels,
        });
        Ok(self.sides[to].proposed.insert(proposal).section.clone())
    }

    fn formats_onward(
        &self,
        to: usize,
        offered: &[Format],
        rules: &CodecRules,
    ) -> Result<Vec<Format>, Error> {
        let far = &self.sides[to];
        let proposed = far.proposed.iter();
        let proposed = proposed.flat_map(|proposal| proposal.section.formats.iter().flatten());
        let habits = &far.habits;
        let earlier: Vec<_> = habits
            .formats
            .iter()
            .chain(&habits.offered)
            .chain(proposed)
            .collect();
        let number = |format: &Format, listed: &[Format]| {
            let is_free = |number: &PayloadType| !listed.iter().any(|f| f.number == *number);
            let is_unused = |n: &PayloadType| {
                !earlier
                    .iter()
                    .copied()
                    .chain(offered)
                    .any(|f| f.number == *n)
            };
            let before = earlier
                .iter()
                .find(|f| f.has_layout_of(format))
                .map(|f| f.number);
            let fresh = || (96..=127).map(PayloadType).filter(is_free).find(is_unused);
            let is_ours = |n: &PayloadType| !offered.iter().any(|f| f.number == *n);
            let fixed = format.codec().and_then(|codec| codec.static_type());
            fixed
                .or(before.filter(is_ours))
                .filter(is_free)
                .or_else(fresh)
        };
        let mut formats = rules.onward(&rules.usable(offered), number);
        if self.is_bridged {
            // The far side stays on its types: hold must not move it to the offerer's codec.
            let in_use: Vec<_> = (habits.formats.iter())
                .filter_map(|format| offered_again(format, habits, &formats, offered, rules))
                .collect();
            formats.retain(|f| {
                !in_use
                    .iter()
                    .any(|u| u.number == f.number || u.has_layout_of(f))
            });
            formats.splice(..0, in_use);
            formats.sort_by_key(|format| !format.is_speech());
        }
        if formats.iter().any(Format::is_speech) || formats == offered {
            Ok(formats)
        } else {
            Err(Error::nothing_in_common(
                "the offer has no codec that we can pass on or transcode",
            ))
        }
    }
}

/// A type that the far side is using, for a re-offer that would otherwise list `onward`. It is as
/// we last offered it, not as it was answered, unless the rules now add it in another form.
fn offered_again(
    in_use: &Format,
    habits: &Habits,
    onward: &[Format],
    authors: &[Format],
    rules: &CodecRules,
) -> Option<Format> {
    let listed = onward.iter().find(|format| format.has_layout_of(in_use));
    if listed.is_none() && *rules != CodecRules::default() {
        return None;
    }
    let added = listed.filter(|format| format.is_speech() && !authors.contains(format));
    let before = habits
        .offered
        .iter()
        .find(|format| format.has_layout_of(in_use));
    Some(Format {
        number: in_use.number,
        ..added.or(before).unwrap_or(in_use).clone()
    })
}
