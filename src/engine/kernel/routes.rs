//! Where a socket's packet would leave this machine (rtnetlink(7)).
//!
//! The program could ask the routing table itself only on a machine that forwards IP.

use std::collections::HashMap;
use std::ffi::CStr;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Mutex;

use rustix::net::AddressFamily;

use super::ipsec::Selector;
use super::netlink::{Netlink, add_attribute, attribute, u16_at, u32_at};
use crate::sync::lock;

const RTM_GETLINK: u16 = 18;
const RTM_GETROUTE: u16 = 26;
/// The lengths of `ifinfomsg` and of `rtmsg`, which come before the attributes.
const LINK_HEADER: usize = 16;
const ROUTE_HEADER: usize = 12;
const IFLA_IFNAME: u16 = 3;
const IFLA_MTU: u16 = 4;
const RTA_DST: u16 = 1;
const RTA_SRC: u16 = 2;
const RTA_OIF: u16 = 4;
const RTA_GATEWAY: u16 = 5;
const RTA_METRICS: u16 = 8;
const RTA_VIA: u16 = 18;
const RTA_ENCAP: u16 = 22;
const RTA_IP_PROTO: u16 = 27;
const RTA_SPORT: u16 = 28;
const RTA_DPORT: u16 = 29;
const RTAX_MTU: u16 = 2;
const RTN_UNICAST: u8 = 1;
const RTN_LOCAL: u8 = 2;
const ARPHRD_ETHER: u16 = 1;
const ARPHRD_PPP: u16 = 512;
const ARPHRD_RAWIP: u16 = 519;
const ARPHRD_LOOPBACK: u16 = 772;
const ARPHRD_NONE: u16 = 0xfffe;
const LOOPBACK_INDEX: u32 = 1;
pub const UDP: u8 = 17;
/// No router fragments IPv6, and the program learns no path MTU. Every path takes this (RFC 8200 5).
const SAFE_IPV6_MTU: u32 = 1_280;

/// What an interface's packets start with.
#[derive(Clone, Copy)]
pub enum Framing {
    Ethernet,
    BareIp,
}

pub struct Interface {
    pub name: String,
    /// `None` for a kind that the program cannot read.
    pub framing: Option<Framing>,
    mtu: u32,
}

/// All of this network namespace's, by index.
pub fn interfaces() -> io::Result<HashMap<u32, Interface>> {
    let read = |body: &[u8]| {
        let attributes = body.get(LINK_HEADER..)?;
        let name = CStr::from_bytes_until_nul(attribute(attributes, IFLA_IFNAME)?).ok()?;
        let interface = Interface {
            name: name.to_str().ok()?.to_owned(),
            framing: match u16_at(body, 2)? {
                ARPHRD_ETHER | ARPHRD_LOOPBACK => Some(Framing::Ethernet),
                ARPHRD_NONE | ARPHRD_RAWIP | ARPHRD_PPP => Some(Framing::BareIp),
                _ => None,
            },
            mtu: u32_at(attribute(attributes, IFLA_MTU)?, 0)?,
        };
        Some((u32_at(body, 4)?, interface))
    };
    let mut all = HashMap::new();
    Netlink::open(None, 0)?.dump(RTM_GETLINK, &[0; LINK_HEADER], |body| {
        all.extend(read(body))
    })?;
    Ok(all)
}

#[derive(Clone, Copy)]
pub struct Route {
    pub interface: u32,
    pub next_hop: IpAddr,
    /// A longer packet is left to the socket, which fragments it.
    pub mtu: u16,
}

/// What decides a packet's way besides the routing table.
#[derive(Default)]
pub struct Surroundings {
    pub interfaces: HashMap<u32, Interface>,
    pub ipsec: Vec<Selector>,
}

pub struct Routes {
    netlink: Mutex<Netlink>,
    pub surroundings: Mutex<Surroundings>,
}

impl Routes {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            netlink: Mutex::new(Netlink::open(None, 0)?),
            surroundings: Mutex::default(),
        })
    }

    /// `None` if there is no route, or only the socket can do what it takes to send there.
    pub fn find(&self, from: SocketAddr, to: SocketAddr, tos: u8) -> Option<Route> {
        let needs_scope = matches!(to.ip(), IpAddr::V6(ip) if ip.is_unicast_link_local());
        let is_mapped = to.ip() != to.ip().to_canonical();
        if needs_scope || is_mapped || from.is_ipv4() != to.is_ipv4() {
            return None;
        }
        let mut netlink = lock(&self.netlink);
        let answer = netlink.get(RTM_GETROUTE, &question(from, to, tos)).ok()?;
        let (header, attributes) = answer.split_first_chunk::<ROUTE_HEADER>()?;
        let value = |kind| attribute(attributes, kind);
        let interface = match header[7] {
            RTN_LOCAL => LOOPBACK_INDEX,
            RTN_UNICAST if value(RTA_ENCAP).is_none() => u32_at(value(RTA_OIF)?, 0)?,
            _ => return None,
        };
        // A gateway of the other family follows the two octets that name its family.
        let gateway = value(RTA_GATEWAY).or_else(|| value(RTA_VIA)?.get(2..));
        let surroundings = lock(&self.surroundings);
        let mtus = [
            Some(surroundings.interfaces.get(&interface)?.mtu),
            value(RTA_METRICS).and_then(|metrics| u32_at(attribute(metrics, RTAX_MTU)?, 0)),
            to.is_ipv6().then_some(SAFE_IPV6_MTU),
        ];
        let is_protected = surroundings.ipsec.iter().any(|it| it.covers(from, to));
        (!is_protected).then_some(Route {
            interface,
            next_hop: gateway.map_or(Some(to.ip()), address)?,
            mtu: mtus.into_iter().flatten().fold(u16::MAX.into(), u32::min) as u16,
        })
    }
}

/// With all that a routing rule can select on.
fn question(from: SocketAddr, to: SocketAddr, tos: u8) -> Vec<u8> {
    let (family, prefix) = match from {
        SocketAddr::V4(_) => (AddressFamily::INET, 32),
        SocketAddr::V6(_) => (AddressFamily::INET6, 128),
    };
    let mut body = vec![family.as_raw() as u8, prefix, prefix, tos];
    body.resize(ROUTE_HEADER, 0);
    for (end, ip_kind, port_kind) in [(from, RTA_SRC, RTA_SPORT), (to, RTA_DST, RTA_DPORT)] {
        match end.ip() {
            IpAddr::V4(ip) => add_attribute(&mut body, ip_kind, &ip.octets()),
            IpAddr::V6(ip) => add_attribute(&mut body, ip_kind, &ip.octets()),
        }
        add_attribute(&mut body, port_kind, &end.port().to_be_bytes());
    }
    add_attribute(&mut body, RTA_IP_PROTO, &[UDP]);
    body
}

pub fn address(octets: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    v4.or(<[u8; 16]>::try_from(octets).map(IpAddr::from)).ok()
}
