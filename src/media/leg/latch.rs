//! Which source on one port is the peer, and so where its media goes.
//!
//! Behind NAT, a peer sends from an address that is not in its SDP, and hears only what goes back
//! there. So for a few seconds after signalling, the source that is most like the peer is taken
//! for it. After that the stream is established, and no stranger can draw it away.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::media::Resumption;
use crate::media::wire::{Sequence, Ssrc};
use crate::negotiate::{Latching, Learning};

/// How long a better source may displace the first, from its first packet. As in rtpengine.
const LEARNING_TIME: Duration = Duration::from_secs(3);
/// A source is quiet after this long. In a DTX pause, AMR sends every 160 ms.
const QUIET_TIME: Duration = Duration::from_millis(250);
/// Packets sent before the peer signalled a new address have arrived by this long after.
const FLIGHT_TIME: Duration = Duration::from_millis(60);
/// Until a source has sent this many packets, a source as good may replace it once it is quiet.
const PROVEN_PACKETS: u32 = 8;
/// A packet this far ahead in the same stream is the same sender's, from another port.
const MAX_SEQUENCE_STEP: i64 = 100;

/// How much a source is like the peer, from the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    /// The peer's source before its SDP changed. Its packets may still be on their way.
    Former,
    Unknown,
    /// On the host that is in the SDP, or that the signalling came from.
    SameHost,
    Signalled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Refuse,
    /// The packet is the peer's, but our media goes on to where it went.
    Hear,
    Follow,
}

/// A datagram, for what it shows of its sender.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub now: Instant,
    pub from: SocketAddr,
    pub is_well_formed: bool,
    /// It counts only if SRTP finds it authentic.
    pub is_authenticated: bool,
    pub place: Option<(Ssrc, Sequence)>,
}

#[derive(Clone, Copy)]
struct Source {
    address: SocketAddr,
    standing: Standing,
    packets: u32,
    last_heard: Instant,
    place: Option<(Ssrc, Sequence)>,
}

#[derive(Default)]
pub struct Latch {
    /// From the SDP. A hold by `c=0.0.0.0` leaves it as it was.
    signalled: Option<SocketAddr>,
    source: Option<Source>,
    /// The [`Standing::Former`] source, and the time from which it may draw media again.
    former: Option<(SocketAddr, Instant)>,
    /// `None` until the first packet after signalling.
    learning_ends: Option<Instant>,
    /// The peer has signalled since its source last sent, so its NAT may have forgotten it.
    may_have_moved: bool,
    /// The latest two sources that were refused, newest first.
    refused: [Option<Source>; 2],
}

impl Latch {
    /// Takes the peer's address from an offer and answer.
    pub fn on_signalled(&mut self, now: Instant, address: Option<SocketAddr>) {
        let address = address.filter(|it| !it.ip().is_unspecified());
        self.learning_ends = None;
        self.may_have_moved = true;
        if address.is_none() || address == self.signalled {
            return;
        }
        let source = self.source.take().map(|source| source.address);
        self.refused = [None; 2];
        self.former = std::mem::replace(&mut self.signalled, address).map(|before| {
            match source.filter(|source| *source != before) {
                // A NAT's mapping may well outlast a change of the address behind it.
                Some(mapping) => (mapping, now + FLIGHT_TIME),
                None => (before, now + LEARNING_TIME),
            }
        });
    }

    fn standing(&self, from: SocketAddr, hosts: &[Option<IpAddr>]) -> Standing {
        let host = Some(from.ip());
        if Some(from) == self.signalled {
            Standing::Signalled
        } else if self.former.is_some_and(|(former, _)| former == from) {
            Standing::Former
        } else if hosts.contains(&host) || self.signalled.map(|it| it.ip()) == host {
            Standing::SameHost
        } else {
            Standing::Unknown
        }
    }

    /// Whether to take a datagram. `hosts` are the peer's other known hosts. Only with
    /// `takes_any_host` can a source on none of them be learned.
    pub fn judge(
        &mut self,
        seen: Sighting,
        latching: Latching,
        hosts: &[Option<IpAddr>],
        takes_any_host: bool,
    ) -> Admission {
        if self
            .source
            .is_some_and(|source| source.address == seen.from)
        {
            return Admission::Follow;
        }
        let standing = self.standing(seen.from, hosts);
        let only_signalled = latching.is_strict && latching.learning == Learning::Off;
        let is_final = latching.learning == Learning::Immediate && self.source.is_some();
        match standing {
            Standing::Signalled if is_final && !latching.hands_over => return Admission::Hear,
            Standing::Signalled => return Admission::Follow,
            _ if !seen.is_well_formed || only_signalled => return Admission::Refuse,
            _ => {}
        }
        // One packet from elsewhere is a port scan or a straggler, not a stream.
        let probation = match standing {
            Standing::Former => 2,
            Standing::Unknown if seen.is_authenticated => 0,
            Standing::Unknown if !takes_any_host => u32::MAX,
            Standing::Unknown if latching.learning != Learning::Immediate => 1,
            _ => 0,
        };
        let earlier = self
            .refused
            .iter()
            .flatten()
            .find(|it| it.address == seen.from);
        let earlier = earlier.map_or(0, |it| it.packets);
        let admission = match self.source {
            _ if earlier < probation => Admission::Refuse,
            None => Admission::Follow,
            Some(source) => self.contest(source, seen, standing, latching),
        };
        if admission == Admission::Refuse {
            if self.refused[0].is_none_or(|newest| newest.address != seen.from) {
                self.refused[1] = self.refused[0];
            }
            self.refused[0] = Some(Source::new(seen, standing, earlier));
        }
        admission
    }

    /// Between the source so far and a new one.
    fn contest(
        &self,
        source: Source,
        seen: Sighting,
        standing: Standing,
        latching: Latching,
    ) -> Admission {
        let is_learning = self.learning_ends.is_none_or(|end| seen.now < end);
        let is_quiet = seen.now - source.last_heard >= QUIET_TIME;
        let is_same_host = seen.from.ip() == source.address.ip();
        let is_replaceable =
            source.packets < PROVEN_PACKETS || (self.may_have_moved && is_same_host);
        let is_learned = is_learning
            && match latching.learning {
                Learning::Immediate => false,
                Learning::Delayed => standing != Standing::Former,
                _ if standing == source.standing => is_quiet && is_replaceable,
                _ => standing > source.standing,
            };
        let continues = seen.place.zip(source.place).is_some_and(|(new, last)| {
            new.0 == last.0 && (1..=MAX_SEQUENCE_STEP).contains(&new.1.since(last.1))
        });
        let has_moved =
            (continues && is_same_host && (is_quiet || source.standing != Standing::Signalled))
                || (seen.is_authenticated && is_quiet);
        if is_learned || (latching.hands_over && (standing != Standing::Former || is_quiet)) {
            Admission::Follow
        } else if latching.is_strict {
            Admission::Refuse
        } else if has_moved {
            Admission::Follow
        } else if (is_quiet && is_same_host) || latching.learning == Learning::Off {
            Admission::Hear
        } else {
            Admission::Refuse
        }
    }

    /// Takes the sender of a datagram that was judged [`Admission::Follow`] for the peer.
    pub fn follow(&mut self, seen: Sighting, hosts: &[Option<IpAddr>]) {
        self.may_have_moved = false;
        self.learning_ends.get_or_insert(seen.now + LEARNING_TIME);
        match &mut self.source {
            Some(source) if source.address == seen.from => {
                source.packets = source.packets.saturating_add(1);
                (source.last_heard, source.place) = (seen.now, seen.place.or(source.place));
            }
            _ => self.source = Some(Source::new(seen, self.standing(seen.from, hosts), 0)),
        }
    }

    /// Where the peer sends from.
    pub fn source(&self) -> Option<SocketAddr> {
        self.source.map(|source| source.address)
    }

    /// Where media goes, for a peer whose SDP has this address.
    pub fn destination(&self, signalled: SocketAddr, latching: Latching) -> Option<SocketAddr> {
        let Some(source) = &self.source else {
            return (!latching.waits_for_peer).then_some(signalled);
        };
        let draws = match latching.learning {
            Learning::Off => false,
            Learning::SignallingHost if source.address.ip() == signalled.ip() => false,
            _ => !self.may_be_leaving(source),
        };
        Some(if draws { source.address } else { signalled })
    }

    /// It is the source from before the SDP changed, and has not yet shown that it stays.
    fn may_be_leaving(&self, source: &Source) -> bool {
        source.standing == Standing::Former
            && (self.former).is_some_and(|(_, from)| source.last_heard < from)
    }

    /// Whether `address` is the source, and more packets from it would change no destination.
    pub fn is_settled_on(&self, address: SocketAddr) -> bool {
        (self.source).is_some_and(|it| it.address == address && !self.may_be_leaving(&it))
    }

    /// Who has been sending in the last `time`: the peer, or if it has not, the last one refused.
    pub fn sender(&self, now: Instant, time: Duration) -> Option<SocketAddr> {
        let mut sources = self.source.iter().chain(&self.refused[0]);
        let recent = sources.find(|source| now.saturating_duration_since(source.last_heard) < time);
        recent.map(|source| source.address)
    }
}

#[derive(Serialize, Deserialize)]
pub struct SavedLatch {
    signalled: Option<SocketAddr>,
    source: Option<SocketAddr>,
    /// `None` if the peer has not sent since it last signalled.
    learning_left_ms: Option<u16>,
}

impl Latch {
    pub fn save(&self, now: Instant) -> SavedLatch {
        let source = self.source.filter(|it| it.standing != Standing::Former);
        let left = self
            .learning_ends
            .map(|end| end.saturating_duration_since(now));
        SavedLatch {
            signalled: self.signalled,
            source: source.map(|it| it.address),
            learning_left_ms: left.map(|it| it.as_millis() as u16),
        }
    }

    /// An established stream stays so: a restart gives a stranger no new chance at it.
    pub fn resume(&mut self, saved: &SavedLatch, hosts: &[Option<IpAddr>], at: Resumption) {
        self.signalled = self.signalled.or(saved.signalled);
        self.source = saved.source.map(|address| Source {
            address,
            standing: self.standing(address, hosts),
            packets: PROVEN_PACKETS,
            last_heard: at.now,
            place: None,
        });
        let left = saved.learning_left_ms.filter(|_| self.source.is_some());
        self.learning_ends =
            left.map(|it| at.now + Duration::from_millis(it.into()).saturating_sub(at.age));
        self.may_have_moved = self.learning_ends.is_none();
    }
}

impl Source {
    fn new(seen: Sighting, standing: Standing, earlier_packets: u32) -> Self {
        Self {
            address: seen.from,
            standing,
            packets: earlier_packets.saturating_add(1),
            last_heard: seen.now,
            place: seen.place,
        }
    }
}

#[cfg(test)]
mod tests;
