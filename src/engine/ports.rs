//! The range of UDP ports that media may use, lent out in pairs.

use std::collections::{HashSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, io};

use mio::net::UdpSocket;
use socket2::SockRef;

use crate::random;
use crate::sync::lock;

/// Ports from `first` to `last`, which hold at least one even port and the one after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct PortRange {
    first: u16,
    last: u16,
}

impl PortRange {
    pub(super) fn rtp_ports(self) -> impl Iterator<Item = u16> {
        (self.first..self.last).filter(|port| port % 2 == 0)
    }
}

impl Default for PortRange {
    fn default() -> Self {
        Self {
            first: 12_000,
            last: 30_000,
        }
    }
}

impl FromStr for PortRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let port = |text: &str| text.trim().parse().ok().filter(|port| *port != 0);
        let ends = text.split_once('-').and_then(|(a, b)| port(a).zip(port(b)));
        let (first, last) =
            ends.ok_or_else(|| format!("{text:?} is not a range of ports like \"12000-30000\""))?;
        let range = Self { first, last };
        match range.rtp_ports().next() {
            Some(_) => Ok(range),
            None => Err(format!(
                "{range} must hold an even port and the one after it"
            )),
        }
    }
}

impl TryFrom<String> for PortRange {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for PortRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.first, self.last)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("every media port in {0} is in use; widen `ports` under [rtp]")]
    Exhausted(PortRange),
    #[error("cannot bind a media port on {ip}: {cause}")]
    Refused { ip: IpAddr, cause: io::Error },
}

pub struct PortPool {
    pub range: PortRange,
    ports: Mutex<Ports>,
}

struct Ports {
    /// A port goes to the back when it is returned, so that its last call's stragglers die out.
    free: VecDeque<u16>,
    lent: HashSet<SocketAddr>,
}

impl PortPool {
    pub fn new(range: PortRange) -> Self {
        let mut ports: Vec<_> = range.rtp_ports().collect();
        // So that one call's port does not give away the next's.
        random::generator().shuffle(&mut ports);
        Self {
            range,
            ports: Mutex::new(Ports {
                free: ports.into(),
                lent: HashSet::new(),
            }),
        }
    }

    fn ports(&self) -> MutexGuard<'_, Ports> {
        lock(&self.ports)
    }

    /// Binds `wanted`, or else the pair that has been free the longest.
    pub fn bind(
        self: &Arc<Self>,
        ip: IpAddr,
        wanted: Option<u16>,
    ) -> Result<MediaPorts, BindError> {
        let candidates = if wanted.is_some() {
            1
        } else {
            self.ports().free.len()
        };
        for lease in (0..candidates).map_while(|_| self.lease(ip, wanted)) {
            let port = lease.address.port();
            let bind = |port| UdpSocket::bind(SocketAddr::new(ip, port));
            match bind(port).and_then(|rtp| Ok([rtp, bind(port + 1)?])) {
                Ok(sockets) => return Ok(MediaPorts { sockets, lease }),
                Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {}
                Err(cause) => return Err(BindError::Refused { ip, cause }),
            }
        }
        Err(BindError::Exhausted(self.range))
    }

    fn lease(self: &Arc<Self>, ip: IpAddr, wanted: Option<u16>) -> Option<Lease> {
        let mut ports = self.ports();
        let index = ports
            .free
            .iter()
            .position(|port| wanted.is_none_or(|wanted| wanted == *port))?;
        let address = SocketAddr::new(ip, ports.free.remove(index)?);
        ports.lent.insert(address);
        Some(Lease {
            pool: self.clone(),
            address,
        })
    }

    pub fn has_lent(&self, address: SocketAddr) -> bool {
        self.ports()
            .lent
            .contains(&SocketAddr::new(address.ip(), address.port() & !1))
    }
}

struct Lease {
    pool: Arc<PortPool>,
    address: SocketAddr,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut ports = self.pool.ports();
        ports.lent.remove(&self.address);
        ports.free.push_back(self.address.port());
    }
}

/// The RTP and RTCP sockets of one leg. Dropping them gives the ports back.
pub struct MediaPorts {
    /// Indexed by `Component`.
    pub(super) sockets: [UdpSocket; 2],
    lease: Lease,
}

impl MediaPorts {
    /// Marks what is sent. A system that will not is left to send it unmarked.
    pub fn set_tos(&self, tos: u8) {
        for socket in self.sockets.iter().map(SockRef::from) {
            let _ = match self.address() {
                SocketAddr::V4(_) => socket.set_tos_v4(tos.into()),
                SocketAddr::V6(_) => socket.set_tclass_v6(tos.into()),
            };
        }
    }

    /// The address of the RTP socket.
    pub fn address(&self) -> SocketAddr {
        self.lease.address
    }
}
