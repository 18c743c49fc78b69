//! Whom a leg hears and where it sends.
//!
//! Only the address in the peer's SDP, or the one that its signalling came from, is heard, so a
//! third party can neither speak into a stream nor draw it away.

use std::net::{IpAddr, SocketAddr};

use crate::media::task::{Component, Outlet, SocketId};

/// Where signalling says that the peer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub rtp: SocketAddr,
    pub rtcp: Option<SocketAddr>,
    pub rtcp_mux: bool,
    /// Where its signalling came from: its public address, if it is behind NAT.
    pub signalling_ip: Option<IpAddr>,
}

/// The two ports of a leg, tied to one peer.
pub struct Link {
    leg: usize,
    route: Route,
    /// The source that each component has settled on.
    sources: [Option<SocketAddr>; 2],
}

impl Link {
    pub fn new(leg: usize, route: Route) -> Self {
        Self {
            leg,
            route,
            sources: [None; 2],
        }
    }

    pub fn reroute(&mut self, route: Route) {
        if route != self.route {
            *self = Self::new(self.leg, route);
        }
    }

    pub fn has_rtcp(&self) -> bool {
        self.route.rtcp.is_some()
    }

    fn signalled(&self, port: Component) -> Option<SocketAddr> {
        match port {
            Component::Rtp => Some(self.route.rtp),
            Component::Rtcp => self.route.rtcp,
        }
    }

    /// Whether a datagram from `from` on this port is the peer's.
    pub fn admits(&self, port: Component, from: SocketAddr) -> bool {
        if self.signalled(port) == Some(from) {
            return true;
        }
        match self.sources[port as usize] {
            Some(source) => source == from,
            None => from.ip() == self.route.rtp.ip() || Some(from.ip()) == self.route.signalling_ip,
        }
    }

    /// Settles on the source of a packet that was admitted and well formed.
    pub fn latch(&mut self, port: Component, from: SocketAddr) {
        self.sources[port as usize] = Some(from);
    }

    pub fn send(&self, content: Component, octets: &[u8], out: &mut dyn Outlet) {
        let component = if self.route.rtcp_mux {
            Component::Rtp
        } else {
            content
        };
        let Some(signalled) = self.signalled(component) else {
            return;
        };
        if signalled.ip().is_unspecified() || signalled.port() == 0 {
            return;
        }
        // Another IP means NAT. Another port alone means only that the peer sends from elsewhere.
        let behind_nat = self.sources[component as usize].filter(|s| s.ip() != signalled.ip());
        let socket = SocketId {
            leg: self.leg,
            component,
        };
        out.send(socket, behind_nat.unwrap_or(signalled), octets);
    }
}

/// Tells RTCP from RTP on either port, by its packet type (RFC 5761 4).
pub fn is_rtcp(octets: &[u8]) -> bool {
    matches!(octets.get(1), Some(192..=223))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::tests::Wire;

    fn address(text: &str) -> SocketAddr {
        text.parse().unwrap()
    }

    fn link() -> Link {
        let route = Route {
            rtp: address("127.0.0.1:4000"),
            rtcp: None,
            rtcp_mux: false,
            signalling_ip: Some(address("127.0.0.2:0").ip()),
        };
        Link::new(0, route)
    }

    fn destination(link: &Link) -> SocketAddr {
        let mut wire = Wire::default();
        link.send(Component::Rtp, &[], &mut wire);
        wire.sent[0].to
    }

    #[test]
    fn a_stranger_is_not_heard() {
        assert!(!link().admits(Component::Rtp, address("127.0.0.3:4000")));
    }

    #[test]
    fn another_port_of_the_peer_is_heard_but_never_sent_to() {
        let (mut link, other) = (link(), address("127.0.0.1:5000"));
        assert!(link.admits(Component::Rtp, other));
        link.latch(Component::Rtp, other);
        assert_eq!(destination(&link), link.route.rtp);
        assert!(!link.admits(Component::Rtp, address("127.0.0.1:5002")));

        assert!(link.admits(Component::Rtp, link.route.rtp));
        link.latch(Component::Rtp, link.route.rtp);
        assert!(!link.admits(Component::Rtp, other));
    }

    #[test]
    fn a_peer_behind_nat_is_answered_where_it_sends_from() {
        let (mut link, public) = (link(), address("127.0.0.2:6000"));
        assert!(link.admits(Component::Rtp, public));
        link.latch(Component::Rtp, public);
        assert_eq!(destination(&link), public);
    }
}
