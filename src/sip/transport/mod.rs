//! UDP, TCP and TLS (18), and the addresses at both ends.

mod connections;
pub(super) mod framing;
mod locate;
mod sockets;
mod tls;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::lookup_host;

pub use self::locate::{Locator, protocol_of};
pub use self::sockets::{Inbox, Transport};
pub use self::tls::Trust;

pub const DEFAULT_PORT: u16 = 5060;
pub const DEFAULT_TLS_PORT: u16 = 5061;

/// What carries the messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Protocol {
    #[default]
    Udp,
    Tcp,
    /// With the name that the peer's certificate must bear.
    Tls(String),
}

impl Protocol {
    pub fn is_reliable(&self) -> bool {
        *self != Self::Udp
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
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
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

/// Where a message goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Address(SocketAddr),
    Name(String, u16),
}

/// A message ready for the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub destination: Destination,
    pub text: String,
}

/// The address of `destination`. Of a name's addresses it is one in the family of `local`, or with
/// no `local` an IPv4 one, where there is such.
pub async fn resolve(destination: &Destination, local: Option<IpAddr>) -> io::Result<SocketAddr> {
    let wants_ipv6 = local.is_some_and(|ip| ip.is_ipv6());
    match destination {
        Destination::Address(address) => Ok(*address),
        Destination::Name(name, port) => lookup_host((name.as_str(), *port))
            .await?
            .min_by_key(|address| address.is_ipv6() != wants_ipv6)
            .ok_or_else(|| io::Error::other("the name has no address")),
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
