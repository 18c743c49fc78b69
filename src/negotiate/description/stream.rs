//! One `m=` section, read together with the session's lines that it inherits.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use sdp::description::media::{MediaName, RangedPort};

use super::{Line, MediaSection};
use crate::negotiate::error::{Error, quoted};
use crate::negotiate::sdes::Crypto;
use crate::negotiate::{Direction, Dtls, SrtpPolicy};

pub const DISCARD_PORT: u16 = 9;

#[derive(Clone, Copy)]
pub struct Stream<'a> {
    session: &'a [Line],
    media: &'a MediaSection,
    /// Stands for the address in its `c=` line.
    ip: Option<IpAddr>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(session: &'a [Line], media: &'a MediaSection) -> Self {
        Self {
            session,
            media,
            ip: None,
        }
    }

    /// The same stream, with its author known to be at `ip` whatever it says.
    pub fn at(self, ip: Option<IpAddr>) -> Self {
        Self { ip, ..self }
    }

    /// Such as `audio`.
    pub fn media(self) -> &'a str {
        &self.media.name.media
    }

    /// Whether the section or the session has this attribute.
    pub fn has_attribute(self, name: &str) -> bool {
        self.all_values(name).next().is_some()
    }

    pub(in crate::negotiate) fn section(self) -> &'a MediaSection {
        self.media
    }

    /// The section's own.
    pub(in crate::negotiate) fn lines(self) -> &'a [Line] {
        &self.media.lines
    }

    /// The `c=` line that applies to it.
    pub(in crate::negotiate) fn connection(self) -> Option<&'a Line> {
        self.all_lines().find(|line| host(line).is_some())
    }

    /// Whether both are audio, or both video, and so on.
    pub fn is_like(self, other: Stream) -> bool {
        self.media().eq_ignore_ascii_case(other.media())
    }

    /// Whether it declines `offered`, or takes it as the same kind of media.
    pub fn may_answer(self, offered: Stream) -> bool {
        self.is_disabled() || (self.is_like(offered) && !offered.is_disabled())
    }

    pub fn is_audio(self) -> bool {
        self.media.name.media.eq_ignore_ascii_case("audio")
    }

    /// Such as `RTP/AVP`.
    pub fn protocol(self) -> String {
        self.media.name.protos.join("/")
    }

    /// Whether its protocol is one of SRTP's.
    pub fn is_secure(self) -> bool {
        self.protocol().to_ascii_uppercase().contains("/SAVP")
    }

    /// Whether it is RTP over UDP, in any profile.
    pub fn is_rtp(self) -> bool {
        let protocol = self.protocol().to_ascii_uppercase();
        protocol.trim_start_matches("UDP/TLS/").starts_with("RTP/")
    }

    /// Whether its protocol names TLS or DTLS.
    pub fn is_over_tls(self) -> bool {
        self.protocol().to_ascii_uppercase().contains("TLS")
    }

    /// Whether an answerer under this policy takes its keys from DTLS. Where a plain profile of
    /// SRTP has keys of both kinds, SDES is quicker.
    pub fn calls_for_dtls(self, policy: SrtpPolicy) -> bool {
        let is_best = policy == SrtpPolicy::Dtls || self.is_over_tls() || self.crypto().is_empty();
        policy != SrtpPolicy::Off && self.is_secure() && is_best && Dtls::read(self).is_some()
    }

    pub fn mid(self) -> Option<&'a str> {
        self.values("mid").next()
    }

    /// Whether it is the first of a BUNDLE group, whose transport the others would share.
    pub fn leads_bundle(self) -> bool {
        let mut groups = self
            .all_values("group")
            .filter_map(|it| it.strip_prefix("BUNDLE "));
        groups.any(|mids| mids.split(' ').next() == self.mid())
    }

    /// Whether it is a later member of the BUNDLE group that `leader` is the first of.
    pub fn follows(self, leader: Self) -> bool {
        let mut groups = (self.all_values("group")).filter_map(|it| it.strip_prefix("BUNDLE "));
        groups.any(|group| {
            let mut mids = group.split(' ');
            mids.next() == leader.mid() && mids.any(|mid| Some(mid) == self.mid())
        })
    }

    pub fn has_discard_port(self) -> bool {
        self.port() == DISCARD_PORT
    }

    pub fn has_candidates(self) -> bool {
        self.values("candidate").next().is_some()
    }

    /// Whether its address only holds the place of one that ICE will find (RFC 8840 4.1.1).
    pub fn awaits_ice(self) -> bool {
        let is_hidden = || {
            self.connection()
                .is_some_and(|it| it.value.ends_with(".local"))
        };
        (self.has_discard_port() || is_hidden()) && self.has_attribute("ice-ufrag")
    }

    /// Whether its address is the unspecified one, in a hold of RFC 2543's kind.
    pub fn is_held_by_address(self) -> bool {
        self.rtp_address().is_ok_and(|it| it.ip().is_unspecified()) && !self.awaits_ice()
    }

    /// Whether its protocol has RTCP feedback (RFC 4585).
    pub fn has_feedback(self) -> bool {
        self.protocol().to_ascii_uppercase().ends_with("AVPF")
    }

    /// The `a=crypto` lines that we can honour.
    pub fn crypto(self) -> Vec<Crypto> {
        self.values("crypto").filter_map(Crypto::parse).collect()
    }

    /// Port 0 declines or removes a stream (RFC 3264 6, 8.2).
    pub fn is_disabled(self) -> bool {
        self.port() == 0
    }

    /// Its `m=` line on port 0, with its `mid`.
    pub fn declined(self) -> MediaSection {
        let mut section = MediaSection::from(MediaName {
            port: RangedPort::default(),
            ..self.media.name.clone()
        });
        section.set_mid(self.mid());
        section
    }

    /// The words after the protocol: payload types, in RTP.
    pub fn format_names(self) -> &'a [String] {
        &self.media.name.formats
    }

    /// Where its author receives RTP.
    pub fn rtp_address(self) -> Result<SocketAddr, Error> {
        let host = self.connection().and_then(host);
        let host = host.ok_or(Error::malformed("no usable c= line"))?;
        // A browser hides its address behind a name that only its own network can resolve.
        let is_hidden = host.ends_with(".local") && self.has_attribute("ice-ufrag");
        let hidden = is_hidden.then_some(Ipv4Addr::UNSPECIFIED.into());
        let ip = parse_ip(host).or(hidden).ok_or_else(|| {
            Error::nothing_in_common(format!("{} is not an IP address", quoted(host)))
        })?;
        let known = self.ip.filter(|_| !ip.is_unspecified());
        Ok(SocketAddr::new(known.unwrap_or(ip), self.port()))
    }

    /// Where its author receives RTCP apart from RTP: as `a=rtcp` says (RFC 3605), else one port up.
    pub fn rtcp_address(self) -> Option<SocketAddr> {
        let rtp = self.rtp_address().ok()?;
        let mut words = self.values("rtcp").next().unwrap_or_default().split(' ');
        let port = words.next().and_then(|port| port.parse().ok());
        let port = port.or(rtp.port().checked_add(1)).filter(|&p| p != 0)?;
        let ip = self
            .ip
            .or(words.nth(2).and_then(parse_ip))
            .unwrap_or(rtp.ip());
        Some(SocketAddr::new(ip, port))
    }

    pub fn has_rtcp_mux(self) -> bool {
        self.values("rtcp-mux").next().is_some()
    }

    /// No bandwidth for senders or receivers turns RTCP off (RFC 3556 2).
    pub fn is_rtcp_off(self) -> bool {
        self.bandwidth("RS") == Some(0) && self.bandwidth("RR") == Some(0)
    }

    /// Seen from its author's side. An unspecified address receives nothing (RFC 3264 8.4).
    pub fn direction(self) -> Direction {
        let stated = self.all_lines().find_map(Direction::from_attribute);
        let mut direction = stated.unwrap_or(Direction::BOTH);
        direction.receive &= !self.is_held_by_address();
        direction
    }

    pub fn ptime(self) -> Option<Duration> {
        self.milliseconds("ptime")
    }

    pub fn max_ptime(self) -> Option<Duration> {
        self.milliseconds("maxptime")
    }

    /// The value of each of the section's own attributes of this name. A flag's is empty.
    pub fn values(self, name: &str) -> impl Iterator<Item = &'a str> {
        let lines = self.media.lines.iter();
        lines.filter_map(move |line| line.value_of('a', name))
    }

    /// The same, followed by the session's.
    pub fn all_values(self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all_lines()
            .filter_map(move |line| line.value_of('a', name))
    }

    pub fn port(self) -> u16 {
        self.media.name.port.value.try_into().unwrap_or(0)
    }

    /// The section's, then the session's.
    fn all_lines(self) -> impl Iterator<Item = &'a Line> {
        self.media.lines.iter().chain(self.session)
    }

    fn milliseconds(self, name: &str) -> Option<Duration> {
        let value = self.all_values(name).next()?;
        let whole = value.split_once('.').map_or(value, |(whole, _)| whole);
        whole.parse().ok().map(Duration::from_millis)
    }

    fn bandwidth(self, name: &str) -> Option<u64> {
        self.all_lines()
            .find_map(|line| line.value_of('b', name)?.parse().ok())
    }
}

/// The address in a `c=` line for the Internet.
fn host(line: &Line) -> Option<&str> {
    let (types, host) = (line.kind == 'c').then(|| line.value.rsplit_once(' '))??;
    let is_known = ["IN IP4", "IN IP6"]
        .iter()
        .any(|it| it.eq_ignore_ascii_case(types));
    is_known.then_some(host)
}

/// Takes an address with brackets, or with a multicast TTL after it, too.
fn parse_ip(host: &str) -> Option<IpAddr> {
    let bare = host.split('/').next()?.trim_matches(['[', ']']);
    bare.parse().ok().map(|ip: IpAddr| ip.to_canonical())
}

impl Direction {
    pub const BOTH: Self = Self::new(true, true);
    pub const SEND_ONLY: Self = Self::new(true, false);
    pub const RECEIVE_ONLY: Self = Self::new(false, true);
    pub const INACTIVE: Self = Self::new(false, false);

    const fn new(send: bool, receive: bool) -> Self {
        Self { send, receive }
    }

    /// What flows when we want `self` and the peer, from its side, wants `peer` (RFC 3264 6.1).
    pub fn facing(self, peer: Self) -> Self {
        Self::new(self.send && peer.receive, self.receive && peer.send)
    }

    /// The name of its attribute.
    pub fn name(self) -> &'static str {
        match (self.send, self.receive) {
            (true, true) => "sendrecv",
            (true, false) => "sendonly",
            (false, true) => "recvonly",
            (false, false) => "inactive",
        }
    }

    fn from_attribute(line: &Line) -> Option<Self> {
        [
            Self::BOTH,
            Self::SEND_ONLY,
            Self::RECEIVE_ONLY,
            Self::INACTIVE,
        ]
        .into_iter()
        .find(|direction| line.is_any(&[direction.name()]))
    }
}
