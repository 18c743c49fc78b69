//! UDP, TCP and TLS (18), and the addresses at both ends.

mod certificate;
mod connections;
pub(super) mod framing;
mod locate;
mod sockets;
mod tls;
mod verifier;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::{Deserialize, Serialize};

pub use self::locate::{Locator, protocol_of};
pub use self::sockets::{Inbox, Transport, TransportSettings};
pub use self::tls::{TlsIdentity, Trust};

pub const DEFAULT_PORT: u16 = 5060;
pub const DEFAULT_TLS_PORT: u16 = 5061;

/// What carries the messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Protocol {
    #[default]
    Udp,
    Tcp,
    /// With the name that the peer's certificate must bear, unless the peer opened the connection.
    Tls(Option<String>),
}

impl Protocol {
    pub fn is_reliable(&self) -> bool {
        *self != Self::Udp
    }

    pub fn is_secure(&self) -> bool {
        matches!(self, Self::Tls(_))
    }

    pub fn default_port(&self) -> u16 {
        if self.is_secure() {
            DEFAULT_TLS_PORT
        } else {
            DEFAULT_PORT
        }
    }

    /// As Via writes it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls(_) => "TLS",
        }
    }

    /// What a URI needs to ask for it.
    pub fn uri_parameter(&self) -> &'static str {
        match self {
            Self::Udp => "",
            Self::Tcp => ";transport=tcp",
            Self::Tls(_) => ";transport=tls",
        }
    }
}

/// The path to one peer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Flow {
    pub protocol: Protocol,
    pub peer: SocketAddr,
}

impl Flow {
    pub fn udp(peer: SocketAddr) -> Self {
        Self {
            protocol: Protocol::Udp,
            peer,
        }
    }
}

/// A flow, and the addresses that we go by on it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hop {
    pub flow: Flow,
    /// Of the interface that the flow uses.
    pub local_ip: IpAddr,
    /// For Via.
    pub sent_by: SocketAddr,
    /// For Contact.
    pub contact: SocketAddr,
    /// A request that is too long for UDP is tried over TCP first.
    pub tries_tcp: bool,
}

#[cfg(any(test, fuzzing))]
impl Hop {
    pub fn direct(local: SocketAddr, flow: Flow) -> Self {
        Self {
            flow,
            local_ip: local.ip(),
            sent_by: local,
            contact: local,
            tries_tcp: false,
        }
    }
}

/// The host and port of a URI.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Address(SocketAddr),
    /// With no port, SRV records give one.
    Name(String, Option<u16>),
}

impl Destination {
    pub fn host(&self) -> String {
        match self {
            Self::Address(address) => address.ip().to_string(),
            Self::Name(name, _) => name.clone(),
        }
    }
}

/// A message ready for the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// It gives the protocol. If its connection is open, that takes the message.
    pub flow: Flow,
    /// Where the message goes otherwise.
    pub destination: Destination,
    pub octets: Vec<u8>,
}

#[cfg(any(test, fuzzing))]
impl Transmit {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.octets).into_owned()
    }
}

/// Whether `ip` means nothing outside its own network (RFC 1918, 3927, 4193 and 6598).
pub fn is_private(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => {
            let is_carrier_grade = matches!(ip.octets(), [100, 64..=127, ..]);
            ip.is_private() || ip.is_link_local() || ip.is_loopback() || is_carrier_grade
        }
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_unicast_link_local() || ip.is_loopback(),
    }
}

/// The local address that the routing table picks for `peer`. No packet is sent.
pub fn route_to(peer: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr = match peer {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let probe = std::net::UdpSocket::bind((any, 0))?;
    probe.connect(peer)?;
    Ok(probe.local_addr()?.ip())
}
