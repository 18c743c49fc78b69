//! What a relay says in one `m=` section, and which of its author's lines stay.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::format::Format;
use crate::negotiate::Direction;
use crate::negotiate::description::{Line, MediaSection, address_type};
use crate::negotiate::sdes::Crypto;
use crate::negotiate::transport::Transport;

/// Attributes about the path to their author, which the other side must not see.
pub const OF_THE_PATH: [&str; 22] = [
    "altc",
    "bundle-only",
    "candidate",
    "connection",
    "cryptex",
    "crypto",
    "end-of-candidates",
    "fingerprint",
    "ice-lite",
    "ice-mismatch",
    "ice-options",
    "ice-pacing",
    "ice-pwd",
    "ice-ufrag",
    "key-mgmt",
    "remote-candidates",
    "rtcp",
    "rtcp-mux",
    "rtcp-mux-only",
    "setup",
    "tls-id",
    "zrtp-hash",
];
pub const DIRECTIONS: [&str; 4] = ["sendrecv", "sendonly", "recvonly", "inactive"];
/// Attributes about their author's packets, which do not hold for packets of ours.
const OF_THE_PACKETS: [&str; 4] = ["extmap", "maxptime", "ssrc", "ssrc-group"];
/// SRTP ends on each leg, and ours leaves header extensions in the clear (RFC 6904).
const ENCRYPTED_EXTENSION: &str = "urn:ietf:params:rtp-hdrext:encrypt";
const PRECONDITIONS: [&str; 3] = ["conf", "curr", "des"];

/// What we say in one `m=` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Section {
    pub address: SocketAddr,
    /// The author gave the unspecified address, and so do we.
    pub is_held_by_address: bool,
    pub protocol: String,
    /// `None` where the stream is not RTP, and its formats stay as written.
    pub formats: Option<Vec<Format>>,
    /// The formats are not just the author's, so neither is the bit rate.
    pub has_own_codecs: bool,
    /// `None` where the author's own attributes stay.
    pub direction: Option<Direction>,
    pub has_rtcp_attribute: bool,
    pub has_rtcp_address: bool,
    pub rtcp_mux: bool,
    /// RTCP has no port of its own, whatever the answer is.
    pub has_one_port: bool,
    pub is_answer: bool,
    pub crypto: Vec<Crypto>,
    #[serde(with = "crate::stored::maybe_shared")]
    pub transport: Option<Arc<Transport>>,
    pub ptime: Option<Duration>,
    pub omits_preconditions: bool,
    pub mark: Option<String>,
}

impl Section {
    pub fn is_secure(&self) -> bool {
        self.protocol.to_ascii_uppercase().contains("/SAVP")
    }

    pub fn connection(&self) -> Line {
        let ip = match self.address.ip() {
            IpAddr::V4(_) if self.is_held_by_address => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) if self.is_held_by_address => Ipv6Addr::UNSPECIFIED.into(),
            ip => ip,
        };
        Line::connection(ip)
    }

    /// Whether one of the author's lines goes on beside ours.
    pub fn keeps(&self, line: &Line) -> bool {
        let is_listed = |formats: &Vec<Format>| {
            let value = line.value_of('a', "rtcp-fb").unwrap_or_default();
            let number = value
                .split(' ')
                .next()
                .and_then(|word| word.parse::<u8>().ok());
            number.is_none_or(|number| formats.iter().any(|format| format.number.0 == number))
        };
        let is_bit_rate = || {
            ["AS", "TIAS"]
                .iter()
                .any(|name| line.value_of('b', name).is_some())
        };
        match line.kind {
            'c' | 'k' => false,
            'b' => !(self.has_own_codecs && is_bit_rate()),
            'a' if line.is_any(&["rtpmap", "fmtp"]) => self.formats.is_none(),
            'a' if line.is_any(&["rtcp-fb"]) => self.formats.as_ref().is_none_or(is_listed),
            'a' if line.is_any(&["ptime"]) => self.ptime.is_none(),
            // An RTP stream's `mid` is ours to say.
            'a' if line.is_any(&["mid"]) => self.formats.is_none(),
            'a' if line.value.contains(ENCRYPTED_EXTENSION) => false,
            'a' if line.is_any(&OF_THE_PACKETS) => {
                !(self.has_own_codecs && self.is_answer || self.ptime.is_some())
            }
            'a' if line.is_any(&PRECONDITIONS) => !self.omits_preconditions,
            'a' if line.is_any(&DIRECTIONS) => self.direction.is_none(),
            _ => !line.is_any(&OF_THE_PATH),
        }
    }

    /// Adds our formats and attributes.
    pub fn write(&self, section: &mut MediaSection) {
        for format in self.formats.iter().flatten() {
            section.add_format(format.number, &format.rtpmap, &format.fmtp);
        }
        let (ip, port) = (self.address.ip(), self.address.port());
        let mut rtcp = format!("rtcp:{}", port + u16::from(!self.has_one_port));
        if self.has_rtcp_address {
            rtcp += &format!(" IN {} {ip}", address_type(ip));
        }
        let attributes = [
            self.direction.map(|direction| direction.name().to_owned()),
            self.has_rtcp_attribute.then_some(rtcp),
            self.rtcp_mux.then(|| "rtcp-mux".to_owned()),
            self.ptime
                .map(|ptime| format!("ptime:{}", ptime.as_millis())),
            self.mark.clone(),
        ];
        let keys = self.crypto.iter().map(|line| format!("crypto:{line}"));
        section.lines.extend(
            attributes
                .into_iter()
                .flatten()
                .chain(keys)
                .map(Line::attribute),
        );
        self.transport.iter().for_each(|it| it.write(section));
    }
}
