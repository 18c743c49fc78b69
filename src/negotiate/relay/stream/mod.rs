//! One `m=` line through a relay: what we say of it to each side, and what that settles.

mod answering;
mod bundle;
mod offering;
mod one_leg;
mod planning;
mod transport;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use answering::Exchange;
pub use bundle::Rider;
pub use one_leg::Said;

use super::format::Format;
use super::section::Section;
use super::{Local, Options, Plan};
use crate::negotiate::description::Stream;
use crate::negotiate::sdes::{Crypto, Keyring};
use crate::negotiate::{AgreedTransport, Error};

/// What we know of one side.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Side {
    keyring: Keyring,
    /// Our latest offer to it, answered or not.
    #[serde(with = "crate::stored::maybe_shared")]
    proposed: Option<Arc<Proposal>>,
    /// Our part of the last exchange with it that was completed.
    #[serde(with = "crate::stored::maybe_shared")]
    said: Option<Arc<Section>>,
    /// The key in use with it.
    crypto: Option<Crypto>,
    /// ICE and DTLS as they are agreed with it.
    #[serde(with = "crate::stored::maybe_shared")]
    transport: Option<Arc<AgreedTransport>>,
    habits: Habits,
}

impl Side {
    fn new(habits: Habits) -> Self {
        Self {
            keyring: Keyring::generate(),
            proposed: None,
            said: None,
            crypto: None,
            transport: None,
            habits,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Proposal {
    #[serde(with = "crate::stored::shared")]
    section: Arc<Section>,
    /// The channels to transcode, if it shares no codec with the offer that it stands for.
    transcoded_channels: usize,
}

/// How a side has taken RTP so far. This outlasts a fax, so that the audio comes back as it was.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Habits {
    /// Its types in the last exchange, with the one in use first.
    formats: Vec<Format>,
    /// The types of our last offer that it answered, as we wrote them.
    offered: Vec<Format>,
    /// Types that another callee's answer gave it.
    former: Vec<Format>,
    protocol: Option<String>,
    /// The ptime that it is to get, whatever it asks for.
    ptime: Option<Duration>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StreamState {
    pub locals: [Local; 2],
    /// `None` while the stream is declined.
    #[serde(with = "crate::stored::maybe_shared")]
    pub plan: Option<Arc<Plan>>,
    sides: [Side; 2],
    /// The two sides have different types.
    is_bridged: bool,
    /// At most one for each band.
    #[serde(with = "crate::stored::modes")]
    mode_bounds: Vec<amr_codec::Mode>,
}

impl StreamState {
    /// A stream that takes up the codecs of a `former` one, if there was one. Its keys are new.
    pub fn new(locals: [Local; 2], former: Option<&Self>) -> Self {
        let side = |index: usize| {
            Side::new(
                former
                    .map(|it| it.sides[index].habits.clone())
                    .unwrap_or_default(),
            )
        };
        Self {
            locals,
            plan: None,
            sides: [0, 1].map(side),
            is_bridged: former.is_some_and(|it| it.is_bridged),
            mode_bounds: former.map(|it| it.mode_bounds.clone()).unwrap_or_default(),
        }
    }

    pub fn has_carried_audio(&self) -> bool {
        let mut formats = self.sides.iter().flat_map(|side| &side.habits.formats);
        formats.any(|format| format.codec().is_some())
    }

    pub fn remember_codecs_of(&mut self, other: &Self, side: usize) {
        let (ours, theirs) = (&mut self.sides[side].habits, &other.sides[side].habits);
        for format in theirs.former.iter().chain(&theirs.formats) {
            if !ours
                .former
                .iter()
                .any(|known| known.number == format.number)
            {
                ours.former.push(format.clone());
            }
        }
    }

    /// Whether our latest offer to `side` has a codec of those in its answer.
    pub fn has_proposed(&self, side: usize, answered: Stream) -> bool {
        let proposed = self.sides[side].proposed.as_ref();
        let proposed = proposed.and_then(|proposal| proposal.section.formats.as_ref());
        let answered = Format::list(answered);
        let is_taken =
            |ours: &Format| ours.is_speech() && answered.iter().any(|f| f.has_layout_of(ours));
        proposed.is_none_or(|formats| formats.iter().any(is_taken))
    }

    /// `is_open` says for each side whether our offer to it awaits its answer.
    pub fn transcoded_channels(&self, is_open: [bool; 2]) -> usize {
        let open = self
            .sides
            .iter()
            .zip(is_open)
            .filter(|(_, is_open)| *is_open);
        let proposed = open.filter_map(|(side, _)| side.proposed.as_ref());
        let planned = self
            .plan
            .as_ref()
            .map_or(0, |plan| plan.transcoded_channels());
        proposed
            .map(|it| it.transcoded_channels)
            .fold(planned, usize::max)
    }

    /// The author's section under our address, with nothing else changed.
    fn section(&self, to: usize, stream: Stream, options: &Options) -> Result<Section, Error> {
        let local = self.locals[to];
        let ip = options.advertised_ip.unwrap_or(local.advertised);
        stream.rtp_address()?;
        Ok(Section {
            address: SocketAddr::new(ip, local.bound.port()),
            is_held_by_address: stream.is_held_by_address() && !options.replace.zero_address,
            protocol: stream.protocol(),
            formats: None,
            has_own_codecs: false,
            direction: (!options.keeps_direction).then(|| stream.direction()),
            has_rtcp_attribute: stream.is_rtp() && !options.omit_rtcp_attribute,
            has_rtcp_address: options.full_rtcp_attribute,
            rtcp_mux: false,
            has_one_port: false,
            transport: None,
            is_answer: false,
            crypto: Vec::new(),
            ptime: None,
            omits_preconditions: options.meets_preconditions,
            mark: options.mark.clone(),
        })
    }
}
