//! One `m=` section, read together with the session's lines that it inherits.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use sdp::description::common::Attribute;
use sdp::description::media::{MediaName, RangedPort};
use sdp::{MediaDescription, SessionDescription};

use crate::negotiate::Direction;
use crate::negotiate::error::{Error, quoted};
use crate::negotiate::sdes::Crypto;

#[derive(Clone, Copy)]
pub struct Stream<'a> {
    session: &'a SessionDescription,
    media: &'a MediaDescription,
    /// Stands for the address in its `c=` line.
    ip: Option<IpAddr>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(session: &'a SessionDescription, media: &'a MediaDescription) -> Self {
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
        &self.media.media_name.media
    }

    /// Whether the section or the session has this attribute.
    pub fn has_attribute(self, name: &str) -> bool {
        self.all_attributes()
            .any(|attribute| value_if_named(attribute, name).is_some())
    }

    pub fn is_audio(self) -> bool {
        self.media.media_name.media.eq_ignore_ascii_case("audio")
    }

    /// Such as `RTP/AVP`.
    pub fn protocol(self) -> String {
        self.media.media_name.protos.join("/")
    }

    /// Whether its protocol is one of SRTP's.
    pub fn is_secure(self) -> bool {
        self.protocol().to_ascii_uppercase().contains("/SAVP")
    }

    /// The `a=crypto` lines that we can honour.
    pub fn crypto(self) -> Vec<Crypto> {
        self.values("crypto").filter_map(Crypto::parse).collect()
    }

    /// Port 0 declines or removes a stream (RFC 3264 6, 8.2).
    pub fn is_disabled(self) -> bool {
        self.port() == 0
    }

    /// Its `m=` line on port 0.
    pub fn declined(self) -> MediaName {
        MediaName {
            port: RangedPort::default(),
            ..self.media.media_name.clone()
        }
    }

    /// The words after the protocol: payload types, in RTP.
    pub fn format_names(self) -> &'a [String] {
        &self.media.media_name.formats
    }

    /// Where its author receives RTP.
    pub fn rtp_address(self) -> Result<SocketAddr, Error> {
        let own = self.media.connection_information.as_ref();
        let connection = own.or(self.session.connection_information.as_ref());
        let host = connection.and_then(|connection| connection.address.as_ref());
        let host = &host.ok_or(Error::malformed("no usable c= line"))?.address;
        let ip = parse_ip(host).ok_or_else(|| {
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
        let stated = self.all_attributes().find_map(Direction::from_attribute);
        let mut direction = stated.unwrap_or(Direction::BOTH);
        direction.receive &= !self.rtp_address().is_ok_and(|a| a.ip().is_unspecified());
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
        let attributes = self.media.attributes.iter();
        attributes.filter_map(move |attribute| value_if_named(attribute, name))
    }

    fn port(self) -> u16 {
        self.media.media_name.port.value.try_into().unwrap_or(0)
    }

    /// The section's, then the session's.
    fn all_attributes(self) -> impl Iterator<Item = &'a Attribute> {
        self.media.attributes.iter().chain(&self.session.attributes)
    }

    fn milliseconds(self, name: &str) -> Option<Duration> {
        let value = self
            .all_attributes()
            .find_map(|a| value_if_named(a, name))?;
        let whole = value.split_once('.').map_or(value, |(whole, _)| whole);
        whole.parse().ok().map(Duration::from_millis)
    }

    fn bandwidth(self, name: &str) -> Option<u64> {
        let mut lines = self.media.bandwidth.iter().chain(&self.session.bandwidth);
        let line = lines.find(|line| line.bandwidth_type.eq_ignore_ascii_case(name))?;
        Some(line.bandwidth)
    }
}

fn value_if_named<'a>(attribute: &'a Attribute, name: &str) -> Option<&'a str> {
    let is_named = attribute.key.trim().eq_ignore_ascii_case(name);
    is_named.then(|| attribute.value.as_deref().unwrap_or_default().trim())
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

    fn from_attribute(attribute: &Attribute) -> Option<Self> {
        [
            Self::BOTH,
            Self::SEND_ONLY,
            Self::RECEIVE_ONLY,
            Self::INACTIVE,
        ]
        .into_iter()
        .find(|direction| value_if_named(attribute, direction.name()).is_some())
    }
}
