//! The transport under a leg: whom it hears, where it sends, and under which keys.
//!
//! ICE or else the latch says who the peer is. DTLS or else SDES gives the keys.

mod saved;

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

pub use saved::SavedLink;
use tracing::Span;

use super::connectivity::{Connectivity, Path, Protocol};
use super::keys::SrtpContexts;
use super::latch::{Admission, Latch, Sighting};
use super::packet::{header_length, place_in_stream};
use super::srtp::OVERHEAD;
use crate::media::Outdated;
use crate::media::stats::Drops;
use crate::media::task::{Component, Datagram, Outlet, SocketId};
use crate::negotiate::{Candidate, Latching, Learning, Remote};

/// The longest packet that we encrypt: more than an Ethernet frame holds.
const MAX_PROTECTED: usize = 2_048;
/// The least that an RTCP packet holds: its header and an SSRC.
const MIN_RTCP: usize = 8;

/// The two ports of a leg, tied to one peer.
pub struct Link {
    leg: usize,
    /// `None` until the peer's SDP has come.
    remote: Option<Remote>,
    latching: Latching,
    /// False for a stream such as T.38, whose packets we cannot read.
    pub carries_rtp: bool,
    /// Indexed by `Component`.
    latches: [Latch; 2],
    /// Under the keys from SDES.
    pub srtp: SrtpContexts,
    connectivity: Option<Box<Connectivity>>,
    /// Of its last snapshot.
    outdated: Option<Outdated>,
    /// It sends no SRTP for now.
    pub holds_srtp_back: bool,
}

impl Link {
    pub fn new(leg: usize) -> Self {
        Self {
            leg,
            remote: None,
            latching: Latching::default(),
            carries_rtp: true,
            latches: Default::default(),
            srtp: SrtpContexts::default(),
            connectivity: None,
            outdated: None,
            holds_srtp_back: false,
        }
    }

    pub fn set_remote(&mut self, remote: Remote, latching: Latching, span: &Span, now: Instant) {
        let signalling_ip = latching.signalling_ip.or(self.latching.signalling_ip);
        self.latching = Latching {
            signalling_ip,
            ..latching
        };
        for (latch, address) in self.latches.iter_mut().zip([Some(remote.rtp), remote.rtcp]) {
            latch.on_signalled(now, address);
        }
        self.srtp.set_keys(remote.srtp.as_deref());
        if self.connectivity.is_some() || remote.has_ice() || remote.has_dtls() {
            self.connectivity(span).set_remote(&remote, now);
        }
        self.remote = Some(remote);
    }

    fn connectivity(&mut self, span: &Span) -> &mut Connectivity {
        (self.connectivity).get_or_insert_with(|| Box::new(Connectivity::new(span.clone())))
    }

    pub fn add_candidates(
        &mut self,
        ufrag: String,
        candidates: Vec<Candidate>,
        span: &Span,
        now: Instant,
    ) {
        self.connectivity(span)
            .add_candidates(ufrag, candidates, now);
    }

    fn path(&self, port: Component) -> Option<&Path> {
        Some(&self.connectivity.as_ref()?.paths[port as usize])
    }

    fn path_mut(&mut self, port: Component) -> Option<&mut Path> {
        Some(&mut self.connectivity.as_mut()?.paths[port as usize])
    }

    /// The SRTP of a port, which may be off. `None` while DTLS has yet to give the keys.
    fn contexts(&mut self, port: Component) -> Option<&mut SrtpContexts> {
        let connectivity = self.connectivity.as_mut();
        let has_dtls = connectivity
            .as_ref()
            .is_some_and(|it| it.paths[0].dtls.is_some());
        match connectivity.filter(|_| has_dtls) {
            Some(it) => it.paths[port as usize].srtp(),
            None => Some(&mut self.srtp),
        }
    }

    /// When ICE or DTLS next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        self.connectivity.as_ref()?.deadline()
    }

    pub fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.run(now, Component::Rtp, out);
            self.run(now, Component::Rtcp, out);
        }
    }

    /// Lets ICE and DTLS on a port send what they have.
    fn run(&mut self, now: Instant, port: Component, out: &mut dyn Outlet) {
        let socket = self.socket(port);
        let send = &mut |to, octets: &[u8]| out.send(socket, to, octets);
        if let Some(ice) = self.path_mut(port).and_then(|it| it.ice.as_mut()) {
            ice.run(now, send);
        }
        let to = self.route(port).map(|(_, to)| to);
        if let Some(dtls) = self.path_mut(port).and_then(|it| it.dtls.as_mut()) {
            dtls.run(now, to, send);
        }
        if self.path_mut(port).is_some_and(Path::take_news) {
            self.outdate_snapshot();
        }
    }

    fn socket(&self, component: Component) -> SocketId {
        SocketId {
            leg: self.leg,
            component,
        }
    }

    /// What a datagram holds, in the clear, if it is the peer's RTP or RTCP.
    pub fn open<'a>(
        &mut self,
        now: Instant,
        datagram: Datagram<'a>,
        dropped: &mut Drops,
        out: &mut dyn Outlet,
    ) -> Option<(Component, &'a mut [u8])> {
        let (socket, from) = (datagram.socket, datagram.from);
        let port = socket.component;
        let protocol = self.path(port).map(|it| it.protocol_of(datagram.octets));
        let is_taken = match protocol {
            None | Some(Protocol::Media) => return self.open_media(now, datagram, dropped),
            Some(Protocol::Stun) => {
                self.path_mut(port)?
                    .ice
                    .as_mut()?
                    .on_stun(now, from, datagram.octets)
            }
            Some(Protocol::Dtls) => {
                let send = &mut |to, octets: &[u8]| out.send(socket, to, octets);
                self.admits_handshake(now, port, from)
                    && (self.path_mut(port)?.dtls.as_mut()?).on_datagram(
                        now,
                        (from, datagram.octets),
                        send,
                    )
            }
        };
        dropped.stray += u64::from(!is_taken);
        self.run(now, port, out);
        None
    }

    /// Without ICE, a handshake is the first that a peer behind NAT sends, so the latch follows it.
    fn admits_handshake(&mut self, now: Instant, port: Component, from: SocketAddr) -> bool {
        let seen = Sighting {
            now,
            from,
            is_well_formed: true,
            is_authenticated: false,
            place: None,
        };
        let admission = self.judge(port, seen);
        if admission == Admission::Follow && self.contexts(port).is_none() {
            self.follow(port, seen);
        }
        admission == Admission::Follow
    }

    /// The peer's known hosts. RTCP is too rare to prove a source, so it must come from one of them.
    fn hosts(&self, port: Component) -> [Option<IpAddr>; 2] {
        let rtp_host = self.latches[0].source().filter(|_| port == Component::Rtcp);
        [self.latching.signalling_ip, rtp_host.map(|it| it.ip())]
    }

    fn judge(&mut self, port: Component, seen: Sighting) -> Admission {
        match self.path(port).and_then(Path::governing_ice) {
            Some(ice) if ice.has_verified(seen.from) => Admission::Follow,
            Some(_) => Admission::Refuse,
            None => {
                let (hosts, learning) = (self.hosts(port), self.latching.learning);
                let takes_any_host = port == Component::Rtp && learning != Learning::SignallingHost;
                self.latches[port as usize].judge(seen, self.latching, &hosts, takes_any_host)
            }
        }
    }

    fn follow(&mut self, port: Component, seen: Sighting) {
        if self.latches[port as usize].source() != Some(seen.from) {
            self.outdate_snapshot();
        }
        let hosts = self.hosts(port);
        self.latches[port as usize].follow(seen, &hosts);
    }

    fn open_media<'a>(
        &mut self,
        now: Instant,
        datagram: Datagram<'a>,
        dropped: &mut Drops,
    ) -> Option<(Component, &'a mut [u8])> {
        let (port, octets) = (datagram.socket.component, datagram.octets);
        // On a shared port, RTCP is told by its packet type (RFC 5761 4).
        let content = match octets.get(1) {
            Some(192..=223) if self.carries_rtp => Component::Rtcp,
            _ => port,
        };
        let is_authenticated = self
            .contexts(port)
            .is_none_or(|it| it.receiving().is_some());
        let is_rtp = self.carries_rtp && content == Component::Rtp;
        let seen = Sighting {
            now,
            from: datagram.from,
            is_well_formed: match content {
                Component::Rtp => !is_rtp || header_length(octets).is_some(),
                // Some peers send RTCP to the RTP port, from their RTCP port.
                Component::Rtcp => {
                    let is_expected =
                        port == content || self.remote.as_ref().is_some_and(|it| it.rtcp_mux);
                    is_expected && octets.len() >= MIN_RTCP && octets[0] >> 6 == 2
                }
            },
            is_authenticated,
            place: place_in_stream(octets).filter(|_| is_rtp),
        };
        let admission = self.judge(port, seen);
        if admission == Admission::Refuse {
            dropped.stray += 1;
            return None;
        }
        let clear = match self.contexts(port).map(SrtpContexts::receiving) {
            Some(Some(srtp)) => srtp.unprotect(content, octets),
            Some(None) => Some(octets),
            None => None,
        };
        dropped.unauthentic += u64::from(clear.is_none());
        if clear.is_some() && admission == Admission::Follow && seen.is_well_formed {
            self.follow(port, seen);
        }
        let clear = clear?;
        if content == Component::Rtcp
            && let Some(srtp) = self.contexts(port).and_then(SrtpContexts::sending)
        {
            srtp.undo_aliases(clear);
        }
        Some((content, clear))
    }

    /// Whether it has no SRTP, now or once DTLS is done.
    pub fn is_in_the_clear(&self) -> bool {
        let has_keys = |remote: &Remote| remote.srtp.is_some() || remote.has_dtls();
        !self.remote.as_ref().is_some_and(has_keys)
    }

    /// Whether RTP from `source` is taken, and more of it would not change where ours goes.
    pub fn is_settled_on(&self, source: SocketAddr) -> bool {
        match self.path(Component::Rtp).and_then(Path::governing_ice) {
            Some(ice) => ice.has_verified(source),
            None => self.latches[0].is_settled_on(source),
        }
    }

    pub fn has_rtcp(&self) -> bool {
        self.remote
            .as_ref()
            .is_some_and(|remote| remote.rtcp.is_some())
    }

    /// Who has sent to the RTP port in the last `time`: the peer, or else one that was refused.
    pub fn sender(&self, now: Instant, time: Duration) -> Option<SocketAddr> {
        self.latches[0].sender(now, time)
    }

    /// Our port for RTP or for RTCP, and where it sends.
    pub fn route(&self, content: Component) -> Option<(Component, SocketAddr)> {
        let remote = self.remote.as_ref()?;
        let (port, signalled) = match content {
            Component::Rtcp if !remote.rtcp_mux => (content, remote.rtcp?),
            _ => (Component::Rtp, remote.rtp),
        };
        if let Some(ice) = self.path(port).and_then(Path::governing_ice) {
            return Some((port, ice.destination()?));
        }
        if signalled.ip().is_unspecified() || signalled.port() == 0 {
            return None;
        }
        Some((
            port,
            self.latches[port as usize].destination(signalled, self.latching)?,
        ))
    }

    pub fn send(&mut self, now: Instant, content: Component, octets: &[u8], out: &mut dyn Outlet) {
        let Some((component, to)) = self.route(content) else {
            return;
        };
        let (socket, holds_back) = (self.socket(component), self.holds_srtp_back);
        let Some(contexts) = self.contexts(component) else {
            return;
        };
        let Some(srtp) = contexts.sending() else {
            return out.send(socket, to, octets);
        };
        if octets.len() <= MAX_PROTECTED && !holds_back {
            let mut buffer = [0; MAX_PROTECTED + OVERHEAD];
            buffer[..octets.len()].copy_from_slice(octets);
            if let Some(protected) = srtp.protect(now, content, &mut buffer, octets.len()) {
                out.send(socket, to, protected);
            }
            if std::mem::take(&mut srtp.has_unsaved_stream) {
                self.outdate_snapshot();
            }
        }
    }
}
