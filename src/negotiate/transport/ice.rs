//! ICE in SDP (RFC 8839): credentials and candidates.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde::{Deserialize, Serialize};

use crate::negotiate::description::{MediaSection, Stream};
use crate::negotiate::sdes::Keyring;
use crate::negotiate::settle::is_unicast;

/// The most that we take from a peer, since each draws checks.
pub const MAX_CANDIDATES: usize = 32;
/// The longest ufrag or password (5.4).
const MAX_CREDENTIAL: usize = 256;
/// The type preferences of RFC 8445 5.1.2.2.
const HOST: u32 = 126;
const SERVER_REFLEXIVE: u32 = 100;

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct IceCredentials {
    pub ufrag: String,
    pub password: String,
}

impl fmt::Debug for IceCredentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} (secret)", self.ufrag)
    }
}

impl IceCredentials {
    /// Ours, for a first offer or in answer to `theirs`. An answer that is repeated has the same.
    pub(super) fn derive(keyring: &Keyring, theirs: Option<&Self>) -> Self {
        let theirs = theirs.map(|it| format!("{} {}", it.ufrag, it.password));
        let octets = keyring.derive(&format!("ICE {}", theirs.unwrap_or_default()));
        Self {
            ufrag: STANDARD_NO_PAD.encode(&octets[..6]),
            password: STANDARD_NO_PAD.encode(&octets[6..24]),
        }
    }
}

/// An address at which an agent may be reached over UDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    /// 1 for RTP, and 2 for RTCP.
    pub component: u8,
    pub priority: u32,
    pub address: SocketAddr,
    /// The host address behind a server-reflexive candidate of ours.
    base: Option<SocketAddr>,
}

impl Candidate {
    pub(super) fn ours(component: u8, address: SocketAddr, base: Option<SocketAddr>) -> Self {
        let kind = if base.is_some() {
            SERVER_REFLEXIVE
        } else {
            HOST
        };
        Self {
            component,
            priority: kind << 24 | 0xffff << 8 | (256 - u32::from(component)),
            address,
            base,
        }
    }

    /// Those of a stream that we can check. One with a name, such as `x.local`, is left out: its
    /// agent's own checks show where it is.
    pub fn list(stream: Stream) -> Vec<Self> {
        let candidates = stream.values("candidate").filter_map(Self::parse);
        candidates.take(MAX_CANDIDATES).collect()
    }

    fn parse(value: &str) -> Option<Self> {
        let words: Vec<_> = value.split(' ').collect();
        let [_, component, transport, priority, ip, port, ..] = words[..] else {
            return None;
        };
        let (ip, port) = (
            ip.parse::<IpAddr>().ok()?.to_canonical(),
            port.parse().ok()?,
        );
        let candidate = Self {
            component: component.parse().ok()?,
            priority: priority.parse().ok()?,
            address: SocketAddr::new(ip, port),
            base: None,
        };
        (transport.eq_ignore_ascii_case("udp") && is_unicast(ip) && port != 0).then_some(candidate)
    }
}

impl fmt::Display for Candidate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let foundation = 1 + u8::from(self.base.is_some());
        write!(f, "{foundation} {} UDP {} ", self.component, self.priority)?;
        write!(f, "{} {} typ ", self.address.ip(), self.address.port())?;
        match self.base {
            Some(base) => write!(f, "srflx raddr {} rport {}", base.ip(), base.port()),
            None => f.write_str("host"),
        }
    }
}

/// The candidates of one stream that come after its description (RFC 8840).
pub struct Trickled {
    pub mid: Option<String>,
    /// Of the ICE session that they belong to.
    pub ufrag: String,
    pub candidates: Vec<Candidate>,
}

impl Trickled {
    pub fn read(section: Stream) -> Option<Self> {
        let ufrag = section.all_values("ice-ufrag").next();
        Some(Self {
            mid: section.mid().map(str::to_owned),
            ufrag: ufrag.filter(|it| it.len() <= MAX_CREDENTIAL)?.to_owned(),
            candidates: Candidate::list(section),
        })
    }
}

/// What one side says of ICE.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ice {
    pub credentials: IceCredentials,
    /// It answers checks, and makes none.
    pub is_lite: bool,
    /// It takes candidates after the description (RFC 8840).
    pub trickles: bool,
    pub candidates: Vec<Candidate>,
}

impl Ice {
    pub fn read(stream: Stream) -> Option<Self> {
        let credential = |name| {
            let value = stream.all_values(name).next()?;
            (1..=MAX_CREDENTIAL)
                .contains(&value.len())
                .then(|| value.to_owned())
        };
        let mut options = stream
            .all_values("ice-options")
            .flat_map(|it| it.split(' '));
        Some(Self {
            credentials: IceCredentials {
                ufrag: credential("ice-ufrag")?,
                password: credential("ice-pwd")?,
            },
            is_lite: stream.has_attribute("ice-lite"),
            trickles: options.any(|option| option == "trickle"),
            candidates: Candidate::list(stream),
        })
    }

    /// Whether something that knows no ICE has changed the stream's address on the way (4.2.5).
    pub(super) fn is_mismatch(&self, stream: Stream) -> bool {
        let is_listed = |address| self.candidates.iter().any(|it| it.address == address);
        !(stream.awaits_ice() || stream.rtp_address().is_ok_and(is_listed))
    }

    pub(super) fn write(&self, section: &mut MediaSection) {
        section.add_attribute(format_args!("ice-ufrag:{}", self.credentials.ufrag));
        section.add_attribute(format_args!("ice-pwd:{}", self.credentials.password));
        for candidate in &self.candidates {
            section.add_attribute(format_args!("candidate:{candidate}"));
        }
        if self.trickles {
            section.add_attribute("ice-options:trickle");
            section.add_attribute("end-of-candidates");
        }
    }
}
