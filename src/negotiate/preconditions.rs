//! QoS preconditions (RFC 3312, RFC 4032), as a VoLTE handset uses them (TS 24.229 6.1).
//!
//! We have no bearer to reserve, so our own side is ready as soon as we are asked.

use serde::{Deserialize, Serialize};

use super::description::{Description, MediaSection, Stream};

/// Directions as their writer sees them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Ways {
    send: bool,
    receive: bool,
}

impl Ways {
    fn parse(name: &str) -> Self {
        Self {
            send: matches!(name, "send" | "sendrecv"),
            receive: matches!(name, "recv" | "sendrecv"),
        }
    }

    fn add(&mut self, other: Self) {
        self.send |= other.send;
        self.receive |= other.receive;
    }

    /// Its name when the other side writes it.
    fn mirrored(self) -> &'static str {
        match (self.receive, self.send) {
            (true, true) => "sendrecv",
            (true, false) => "send",
            (false, true) => "recv",
            (false, false) => "none",
        }
    }
}

/// What the peer last said of its own resources.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct PeerStatus {
    is_end_to_end: bool,
    reserved: Ways,
    desired: Ways,
    mandatory: Ways,
}

impl PeerStatus {
    fn read(stream: Stream<'_>) -> Option<Self> {
        let (mut status, mut is_in_use) = (Self::default(), false);
        for line in stream.values("des").chain(stream.values("curr")) {
            let line = line.to_ascii_lowercase();
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["qos", strength, side @ ("local" | "e2e"), ways] => {
                    is_in_use = true;
                    status.is_end_to_end = side == "e2e";
                    status.desired.add(Ways::parse(ways));
                    status
                        .mandatory
                        .add(Ways::parse(if strength == "mandatory" {
                            ways
                        } else {
                            "none"
                        }));
                }
                ["qos", "local" | "e2e", ways] => status.reserved.add(Ways::parse(ways)),
                _ => {}
            }
        }
        // From end to end, what the peer receives is ours to reserve.
        status.reserved.receive |= status.is_end_to_end;
        is_in_use.then_some(status)
    }

    fn is_ready(self) -> bool {
        (self.reserved.send || !self.mandatory.send)
            && (self.reserved.receive || !self.mandatory.receive)
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Preconditions {
    /// Our first offer starts them.
    offers: bool,
    peer: Option<PeerStatus>,
    /// We have told the peer that our side is not ready, and not yet that it is.
    owes_confirmation: bool,
}

impl Preconditions {
    /// They are always answered. With `offers`, our first offer has them too.
    pub fn new(offers: bool) -> Self {
        Self {
            offers,
            ..Self::default()
        }
    }

    /// Whether the author of an offer has yet to reserve what it must.
    pub fn are_unmet_in(offer: &Description) -> bool {
        let audio = offer
            .streams()
            .find(|it| it.is_audio() && !it.is_disabled());
        audio
            .and_then(PeerStatus::read)
            .is_some_and(|it| !it.is_ready())
    }

    /// Whether the callee may ring.
    pub fn are_met(&self) -> bool {
        self.peer.is_none_or(PeerStatus::is_ready)
    }

    /// Whether the peer waits for a new offer from us.
    pub fn owes_confirmation(&self) -> bool {
        self.owes_confirmation && self.peer.is_some()
    }

    /// Takes the peer's offer or answer. One that has no preconditions ends them.
    pub(super) fn read(&mut self, stream: Stream<'_>) {
        // A callee may start them in its answer, and ask us to confirm (RFC 3312 7).
        let is_first = self.peer.is_none();
        self.owes_confirmation |= is_first && stream.values("conf").next().is_some();
        (self.offers, self.peer) = (false, PeerStatus::read(stream));
    }

    pub(super) fn write(&mut self, section: &mut MediaSection) {
        self.owes_confirmation = self.offers;
        let lines = match self.peer {
            Some(peer) => Self::reply(peer),
            None if self.offers => {
                let lines = [
                    ("curr", "local none"),
                    ("curr", "remote none"),
                    ("des", "mandatory local sendrecv"),
                    ("des", "optional remote sendrecv"),
                ];
                lines.map(|(name, value)| (name, value.to_owned())).into()
            }
            None => Vec::new(),
        };
        for (name, value) in lines {
            section.add_attribute(format_args!("{name}:qos {value}"));
        }
    }

    fn reply(peer: PeerStatus) -> Vec<(&'static str, String)> {
        let side = if peer.is_end_to_end { "e2e" } else { "remote" };
        let strength = if peer.mandatory == Ways::default() {
            "optional"
        } else {
            "mandatory"
        };
        let ours = |name, value: &str| (!peer.is_end_to_end).then(|| (name, value.to_owned()));
        let lines = [
            ours("curr", "local sendrecv"),
            Some(("curr", format!("{side} {}", peer.reserved.mirrored()))),
            ours("des", "mandatory local sendrecv"),
            Some((
                "des",
                format!("{strength} {side} {}", peer.desired.mirrored()),
            )),
            (!peer.is_ready()).then(|| ("conf", format!("{side} {}", peer.mandatory.mirrored()))),
        ];
        lines.into_iter().flatten().collect()
    }
}
