//! The UDP socket, and the addresses at both ends of it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::{UdpSocket, lookup_host};
use tracing::{debug, trace};

pub const DEFAULT_PORT: u16 = 5060;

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

pub struct Transport {
    socket: UdpSocket,
    bound: SocketAddr,
}

impl Transport {
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(address).await?;
        Ok(Self {
            bound: socket.local_addr()?,
            socket,
        })
    }

    pub fn bound(&self) -> SocketAddr {
        self.bound
    }

    /// Our address as `peer` reaches it: what Via and Contact carry.
    pub fn address_towards(&self, peer: SocketAddr) -> io::Result<SocketAddr> {
        let ip = match self.bound.ip() {
            ip if ip.is_unspecified() => route_to(peer)?,
            ip => ip,
        };
        Ok(SocketAddr::new(ip, self.bound.port()))
    }

    pub async fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        let (length, mut source) = self.socket.recv_from(buffer).await?;
        // A socket on `[::]` shows IPv4 peers as mapped addresses.
        source.set_ip(source.ip().to_canonical());
        Ok((length, source))
    }

    pub async fn send(&self, text: &str, mut to: SocketAddr) -> io::Result<()> {
        trace!(%to, line = ?text.lines().next().unwrap_or_default(), "sending SIP");
        if let (IpAddr::V4(ip), true) = (to.ip(), self.bound.is_ipv6()) {
            to.set_ip(ip.to_ipv6_mapped().into());
        }
        let sent = self.socket.send_to(text.as_bytes(), to).await;
        sent.map(drop)
            .inspect_err(|error| debug!(%to, %error, "cannot send SIP"))
    }
}
