//! ICE and DTLS on a leg's ports. Only a leg that has agreed on one of them has any of this.

mod dtls;
mod ice;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use dtls::Association;
use ice::{Checks, SavedChecks};
use serde::{Deserialize, Serialize};

use super::keys::{SavedContexts, SrtpContexts};
use crate::media::Resumption;
use crate::negotiate::{AgreedTransport, Candidate, MAX_CANDIDATES, Remote};

/// What a datagram holds, by its first octet (RFC 7983 7).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Stun,
    Dtls,
    Media,
}

/// What runs on one port.
#[derive(Default)]
pub struct Path {
    pub ice: Option<Box<Checks>>,
    pub dtls: Option<Box<Association>>,
    /// Its destination, and whether it had keys, when it was last asked for news.
    last_told: (Option<SocketAddr>, bool),
}

/// Of DTLS, only the keys that it gave are kept. Nothing else of it is used after the handshake.
#[derive(Serialize, Deserialize)]
pub struct SavedPath {
    ice: Option<SavedChecks>,
    srtp: Option<SavedContexts>,
}

impl Path {
    pub fn protocol_of(&self, octets: &[u8]) -> Protocol {
        match octets.first() {
            Some(0..=3) if self.ice.is_some() => Protocol::Stun,
            Some(20..=63) if self.dtls.is_some() => Protocol::Dtls,
            _ => Protocol::Media,
        }
    }

    /// The checks, if they decide who the peer is. A peer without DTLS may name ICE and never
    /// check, so until it does, its media is latched like any other.
    pub fn governing_ice(&self) -> Option<&Checks> {
        (self.ice.as_deref()).filter(|ice| self.dtls.is_some() || ice.has_nominated())
    }

    pub fn srtp(&mut self) -> Option<&mut SrtpContexts> {
        self.dtls.as_mut()?.srtp.as_mut()
    }

    /// Whether it has found a path or keys since it was last asked.
    pub fn take_news(&mut self) -> bool {
        let state = (
            self.ice.as_ref().and_then(|it| it.destination()),
            self.srtp().is_some(),
        );
        std::mem::replace(&mut self.last_told, state) != state
    }

    pub fn save(&mut self, now: Instant, pace: u32) -> SavedPath {
        SavedPath {
            ice: self.ice.as_ref().map(|it| it.save()),
            srtp: self.srtp().map(|it| it.save(now, pace)),
        }
    }

    pub fn resume(&mut self, saved: &SavedPath, at: Resumption) {
        if let Some((ice, saved)) = self.ice.as_mut().zip(saved.ice.as_ref()) {
            ice.resume(saved, at.now);
        }
        if let Some(dtls) = &mut self.dtls {
            dtls.srtp = saved.srtp.as_ref().map(|it| SrtpContexts::resume(it, at));
        }
    }
}

pub struct Connectivity {
    /// Indexed by `Component`.
    pub paths: [Path; 2],
    agreed: Option<Arc<AgreedTransport>>,
    /// The peer's address in SDP, when it last had one.
    address: Option<SocketAddr>,
    /// Candidates can overtake the answer that starts their checks, so they wait with their ufrag.
    trickled: (String, Vec<Candidate>),
    span: tracing::Span,
}

impl Connectivity {
    pub fn new(span: tracing::Span) -> Self {
        Self {
            paths: Default::default(),
            agreed: None,
            address: None,
            trickled: Default::default(),
            span,
        }
    }

    /// Takes the result of an offer and answer. What it leaves unchanged goes on.
    pub fn set_remote(&mut self, remote: &Remote, now: Instant) {
        let before = std::mem::replace(&mut self.agreed, remote.transport.clone());
        let Some(agreed) = &remote.transport else {
            return self.paths = Default::default();
        };
        let address = Some(remote.rtp).filter(|it| !it.ip().is_unspecified());
        let has_new_address =
            address.is_some_and(|it| self.address.replace(it).is_some_and(|old| old != it));
        let keeps_keys = before.is_some_and(|it| agreed.keeps_association(&it, has_new_address));
        let is_client = agreed.is_dtls_client();
        for (component, path) in (1..).zip(&mut self.paths) {
            let Path { ice, dtls, .. } = std::mem::take(path);
            if component == 2 && (remote.rtcp_mux || remote.rtcp.is_none()) {
                continue;
            }
            let goes_on =
                |it: &Association| keeps_keys && (it.srtp.is_some() || it.is_client() == is_client);
            path.dtls = dtls.filter(|it| goes_on(it)).or_else(|| {
                let sides = [agreed.ours.dtls.clone()?, agreed.dtls.clone()?];
                Some(Box::new(Association::new(
                    is_client,
                    sides,
                    self.span.clone(),
                    now,
                )))
            });
            // Its destination may be new.
            path.dtls.iter_mut().for_each(|it| it.deadline = Some(now));
            path.ice = agreed.ice_sides().and_then(|(ours, theirs)| {
                let local = ours
                    .candidates
                    .iter()
                    .find(|it| it.component == component)?
                    .address;
                // The roles outlast a restart (RFC 8445 6.1.1).
                let leads = ice
                    .as_ref()
                    .map_or(agreed.ours.is_offer, |it| it.is_controlling());
                let fresh = || Box::new(Checks::new(ours, theirs, local, leads, now));
                Some(match ice {
                    Some(same) if same.is_between(ours, theirs) => same,
                    Some(before) if keeps_keys => {
                        let mut restarted = fresh();
                        restarted.take_over_from(&before, now);
                        restarted
                    }
                    _ => fresh(),
                })
            });
        }
        self.pair_candidates(now);
    }

    /// Takes candidates that have trickled in (RFC 8838).
    pub fn add_candidates(&mut self, ufrag: String, mut candidates: Vec<Candidate>, now: Instant) {
        if ufrag != self.trickled.0 {
            self.trickled = (ufrag, Vec::new());
        }
        candidates.retain(|it| !self.trickled.1.contains(it));
        self.trickled.1.extend(candidates);
        self.trickled.1.truncate(MAX_CANDIDATES);
        self.pair_candidates(now);
    }

    fn pair_candidates(&mut self, now: Instant) {
        let Some(theirs) = self.agreed.as_ref().and_then(|it| it.ice.as_ref()) else {
            return;
        };
        let trickled = self
            .trickled
            .1
            .iter()
            .filter(|_| self.trickled.0 == theirs.credentials.ufrag);
        for candidate in theirs.candidates.iter().chain(trickled) {
            let path = self
                .paths
                .get_mut(usize::from(candidate.component).wrapping_sub(1));
            if let Some(ice) = path.and_then(|it| it.ice.as_mut()) {
                ice.add_candidate(candidate, now);
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let checks = self
            .paths
            .iter()
            .filter_map(|it| Some(it.ice.as_ref()?.deadline));
        let flights = self
            .paths
            .iter()
            .filter_map(|it| it.dtls.as_ref()?.deadline);
        checks.chain(flights).min()
    }
}
