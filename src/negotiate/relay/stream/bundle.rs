//! Video that shares the audio's transport (BUNDLE, RFC 8843).
//!
//! A stream normally has ports of its own, and is moved out of its offer's group. A browser does
//! not allow that under `max-bundle`, or once a group is agreed. If the other side bundles too,
//! such a stream rides on the audio: it is described with the audio's transport, and the audio's
//! bridge forwards its packets.

use std::sync::Arc;

use super::{Proposal, StreamState};
use crate::negotiate::Description;
use crate::negotiate::description::Stream;
use crate::negotiate::relay::section::Section;
use crate::negotiate::transport::Transport;

/// A stream that its offer gives no path of its own.
#[derive(Clone, Copy)]
pub struct Rider {
    /// The index of the audio that leads its group, which is the lower.
    pub leader: usize,
    /// The audio has candidates, so this stream's are not just late. It cannot be moved out.
    pub is_bound: bool,
}

impl Rider {
    pub fn of(offer: &Description, index: usize, stream: Stream) -> Option<Self> {
        if stream.is_audio() || !stream.is_rtp() {
            return None;
        }
        let mut earlier = offer.streams().take(index).enumerate();
        let (leader, audio) = earlier.find(|(_, it)| it.is_audio() && stream.follows(*it))?;
        let shares_path = match stream.has_discard_port() {
            true => !stream.has_candidates(),
            false => stream.port() == audio.port(),
        };
        shares_path.then_some(Self {
            leader,
            is_bound: audio.has_candidates(),
        })
    }

    /// Whether the answer keeps it in the group.
    pub fn is_taken(self, answer: &Description, answered: Stream) -> bool {
        (answer.streams().nth(self.leader)).is_some_and(|audio| answered.follows(audio))
    }
}

impl Section {
    fn leads_bundle(&self) -> bool {
        self.transport.as_ref().is_some_and(|it| it.is_bundled)
    }

    /// The same in a group, on the path of `path`: its own, or the leader's.
    fn in_bundle(&self, path: &Self) -> Option<Arc<Self>> {
        let transport = Transport {
            mid: Some(self.transport.as_ref()?.mid.clone()?),
            is_bundled: false,
            follows_in_bundle: true,
            ..Transport::clone(path.transport.as_ref()?)
        };
        Some(Arc::new(Self {
            address: path.address,
            rtcp_mux: path.rtcp_mux,
            has_one_port: path.has_one_port,
            transport: Some(Arc::new(transport)),
            ..self.clone()
        }))
    }
}

impl StreamState {
    /// Puts our offer to side `to` in the group of the audio's. It keeps its own ports until that
    /// side has agreed to a group, since it may still decline one.
    pub fn offer_in_bundle(&mut self, to: usize, audio: &Self) -> Option<Arc<Section>> {
        let leader = &audio.sides[to].proposed.as_ref()?.section;
        // A type that we have added to the audio may have the number of one of the video's.
        if !leader.leads_bundle() || leader.has_own_codecs {
            return None;
        }
        let own = &self.sides[to].proposed.as_ref()?.section;
        let is_agreed = (audio.sides[to].transport.as_ref()).is_some_and(|it| it.is_bundled);
        let section = own.in_bundle(if is_agreed { leader } else { own })?;
        self.sides[to].proposed = Some(Arc::new(Proposal {
            section: section.clone(),
            transcoded_channels: 0,
        }));
        Some(section)
    }

    /// Hands this stream, which has just been answered, to the audio's bridge. Gives the section
    /// for the offerer. `None` if the audio is not forwarded, or not bundled on both sides.
    pub fn ride_on(&mut self, audio: &mut Self, offerer: usize) -> Option<Arc<Section>> {
        self.plan = None;
        let beside = |side: usize| {
            let leader = audio.sides[side]
                .said
                .as_ref()
                .filter(|it| it.leads_bundle())?;
            self.sides[side].said.as_ref()?.in_bundle(leader)
        };
        let sections = [beside(0)?, beside(1)?];
        let plan = audio.plan.as_mut().filter(|plan| plan.forwards)?;
        let formats = sections[offerer].formats.iter().flatten();
        (Arc::make_mut(plan).bundled).extend(formats.map(|format| format.number));
        for (side, section) in self.sides.iter_mut().zip(&sections) {
            side.said = Some(section.clone());
        }
        Some(sections[offerer].clone())
    }
}
