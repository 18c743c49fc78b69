//! A call's streams as an offer to a third party, which gets copies of them (RFC 7866).
//!
//! The subscriber has a mediator of its own. To that, the call is one side, whose offer has an
//! `m=` line for each stream that is copied.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::format::Format;
use super::mediator::is_relayed;
use super::{Mediator, Plan};
use crate::negotiate::description::{
    DISCARD_PORT, Description, Line, MediaSection, Origin, Stream,
};
use crate::negotiate::{Agreed, Direction};

/// What one side sends on one `m=` line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    #[serde(with = "crate::stored::side")]
    pub side: usize,
    pub stream: usize,
}

impl Source {
    /// Its `a=label` (RFC 4574), by which SIPREC's metadata names it. Proxies need a number.
    pub fn label(self) -> usize {
        2 * self.stream + self.side + 1
    }
}

impl Mediator {
    /// A side's description with only what is agreed, or else its first offer.
    fn current(&self, side: usize) -> Option<Description> {
        let party = &self.parties[side];
        let agreed = (party.in_force.as_ref()).map(|it| self.narrowed(side, &it.description));
        agreed.or_else(|| Some(party.open_offer.as_ref()?.description.clone()))
    }

    /// Gives `read` the description of a source, if it is RTP that we relay.
    pub fn read_source<T>(&self, source: Source, read: impl FnOnce(Stream) -> T) -> Option<T> {
        let description = self.current(source.side)?;
        let stream = description.streams().nth(source.stream);
        stream.filter(|&it| is_relayed(it) && it.is_rtp()).map(read)
    }

    /// All that a side sends.
    pub fn sources(&self, side: usize) -> Vec<Source> {
        let all = (0..self.streams.len()).map(|stream| Source { side, stream });
        all.filter(|&it| self.read_source(it, |_| ()).is_some())
            .collect()
    }

    /// Whether a side's description has this address for any stream.
    pub fn has_ip(&self, side: usize, ip: IpAddr) -> bool {
        let is_at = |stream: Stream| stream.rtp_address().is_ok_and(|it| it.ip() == ip);
        (self.current(side)).is_some_and(|it| it.streams().any(is_at))
    }

    /// Whether either side describes this stream as audio.
    pub fn is_audio(&self, stream: usize) -> bool {
        let is_audio = |side| self.read_source(Source { side, stream }, |it| it.is_audio());
        (0..2).any(|side| is_audio(side) == Some(true))
    }

    /// The offer that stands for the call. A place with no source is on port 0.
    pub fn offer_of(&self, sources: &[Option<Source>], ip: IpAddr, is_active: bool) -> Description {
        let direction = [Direction::INACTIVE, Direction::SEND_ONLY][usize::from(is_active)];
        let describe = |source: Source| {
            self.read_source(source, |stream| {
                let mut section = MediaSection::new(stream.media(), DISCARD_PORT, "RTP/AVP");
                for format in Format::list(stream) {
                    section.add_format(format.number, &format.rtpmap, &format.fmtp);
                }
                if let Some(ptime) = stream.ptime() {
                    section.add_attribute(format_args!("ptime:{}", ptime.as_millis()));
                }
                section.add_attribute(format_args!("label:{}", source.label()));
                section.add_attribute(direction.name());
                section
            })
        };
        let removed = || {
            let mut section = MediaSection::new("audio", 0, "RTP/AVP");
            section.name.formats.push("0".into());
            section
        };
        let sections = sources.iter().map(|it| it.and_then(describe));
        Description {
            session: vec![
                Line::new('v', 0),
                Origin::new_line(ip),
                Line::new('s', '-'),
                Line::connection(ip),
                Line::new('t', "0 0"),
            ],
            sections: sections.map(|it| it.unwrap_or_else(removed)).collect(),
        }
    }
}

impl Plan {
    /// A subscriber's plan, where `side` stands for a peer that now has the terms `actual`. The
    /// call's codec can change at any time, and the subscriber keeps its own.
    pub fn fed_by(&self, side: usize, actual: &Agreed) -> Self {
        let mut plan = self.clone();
        let Some(terms) = &mut plan.terms else {
            return plan;
        };
        let (taken, taken_events) = (terms[1 - side].send, terms[1 - side].send_events);
        let speech = actual.receive.iter().filter(|it| {
            it.payload_type != taken.payload_type || !it.codec.has_layout_of(&taken.codec)
        });
        let events = (actual.receive_events.iter()).filter(|it| Some(**it) != taken_events);
        plan.unshared = (speech.map(|it| it.payload_type))
            .chain(events.map(|it| it.payload_type))
            .collect();
        plan.forwards &= actual.send.codec.has_layout_of(&taken.codec);
        terms[side] = Agreed {
            send: actual.send,
            receive: actual.receive.clone(),
            receive_events: actual.receive_events.clone(),
            ..terms[side].clone()
        };
        plan
    }
}
