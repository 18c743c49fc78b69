//! Whom a leg hears, where it sends, and under which keys.
//!
//! Only the address in the peer's SDP, or the one that its signalling came from, is heard, so a
//! third party can neither speak into a stream nor draw it away.

use std::net::{IpAddr, SocketAddr};

use super::srtp::{OVERHEAD, Srtp};
use crate::media::stats::Drops;
use crate::media::task::{Component, Datagram, Outlet, SocketId};
use crate::negotiate::{Remote, SrtpKeys};

/// The longest packet that we encrypt: more than an Ethernet frame holds.
const MAX_PROTECTED: usize = 2_048;

struct Protection {
    keys: SrtpKeys,
    send: Srtp,
    receive: Srtp,
}

/// The two ports of a leg, tied to one peer.
pub struct Link {
    leg: usize,
    remote: Option<Remote>,
    /// Where the peer's signalling comes from: its public address, if it is behind NAT.
    signalling_ip: Option<IpAddr>,
    /// False for a stream such as T.38, whose packets we cannot read.
    pub carries_rtp: bool,
    /// The source that each component has settled on.
    sources: [Option<SocketAddr>; 2],
    protection: Option<Box<Protection>>,
}

impl Link {
    pub fn new(leg: usize) -> Self {
        Self {
            leg,
            remote: None,
            signalling_ip: None,
            carries_rtp: true,
            sources: [None; 2],
            protection: None,
        }
    }

    pub fn set_remote(&mut self, remote: Remote, signalling_ip: Option<IpAddr>) {
        let addresses = |remote: Remote| (remote.rtp, remote.rtcp, remote.rtcp_mux);
        if self.remote.map(addresses) != Some(addresses(remote))
            || signalling_ip != self.signalling_ip
        {
            self.sources = [None; 2];
        }
        (self.remote, self.signalling_ip) = (Some(remote), signalling_ip);
        self.rekey(remote.srtp);
    }

    /// A direction whose key stays keeps its counters.
    fn rekey(&mut self, keys: Option<SrtpKeys>) {
        let before = self.protection.take();
        self.protection = keys.map(|keys| {
            let (mut send, mut receive) = (None, None);
            if let Some(before) = before.filter(|before| before.keys.suite == keys.suite) {
                send = (before.keys.send == keys.send).then_some(before.send);
                receive = (before.keys.receive == keys.receive).then_some(before.receive);
            }
            Box::new(Protection {
                keys,
                send: send.unwrap_or_else(|| Srtp::new(keys.suite, &keys.send)),
                receive: receive.unwrap_or_else(|| Srtp::new(keys.suite, &keys.receive)),
            })
        });
    }

    /// What a datagram holds, in the clear, if it is the peer's.
    pub fn open<'a>(
        &mut self,
        datagram: Datagram<'a>,
        dropped: &mut Drops,
    ) -> Option<(Component, &'a mut [u8])> {
        let (port, octets) = (datagram.socket.component, datagram.octets);
        if !self.admits(port, datagram.from) {
            dropped.stray += 1;
            return None;
        }
        // On a shared port, RTCP is told by its packet type (RFC 5761 4).
        let content = match octets.get(1) {
            Some(192..=223) if self.carries_rtp => Component::Rtcp,
            _ => port,
        };
        let clear = match &mut self.protection {
            Some(protection) => protection.receive.unprotect(content, octets),
            None => Some(octets),
        };
        dropped.unauthentic += u64::from(clear.is_none());
        Some((content, clear?))
    }

    pub fn has_rtcp(&self) -> bool {
        self.signalled(Component::Rtcp).is_some()
    }

    fn signalled(&self, port: Component) -> Option<SocketAddr> {
        match port {
            Component::Rtp => Some(self.remote?.rtp),
            Component::Rtcp => self.remote?.rtcp,
        }
    }

    /// Whether a datagram from `from` on this port is the peer's.
    fn admits(&self, port: Component, from: SocketAddr) -> bool {
        if self.signalled(port) == Some(from) {
            return true;
        }
        match self.sources[port as usize] {
            Some(source) => source == from,
            None => [
                self.remote.map(|remote| remote.rtp.ip()),
                self.signalling_ip,
            ]
            .contains(&Some(from.ip())),
        }
    }

    /// Settles on the source of a packet that was admitted and well formed.
    pub fn latch(&mut self, port: Component, from: SocketAddr) {
        self.sources[port as usize] = Some(from);
    }

    pub fn send(&mut self, content: Component, octets: &[u8], out: &mut dyn Outlet) {
        let component = if self.remote.is_some_and(|remote| remote.rtcp_mux) {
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
        let to = behind_nat.unwrap_or(signalled);
        let Some(protection) = &mut self.protection else {
            return out.send(socket, to, octets);
        };
        if octets.len() <= MAX_PROTECTED {
            let mut buffer = [0; MAX_PROTECTED + OVERHEAD];
            buffer[..octets.len()].copy_from_slice(octets);
            if let Some(protected) = protection.send.protect(content, &mut buffer, octets.len()) {
                out.send(socket, to, protected);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::tests::rig::{Wire, agreed};
    use crate::negotiate::Codec;

    fn address(text: &str) -> SocketAddr {
        text.parse().unwrap()
    }

    fn link() -> Link {
        let mut link = Link::new(0);
        link.set_remote(
            agreed(Codec::Pcma).remote(),
            Some(address("127.0.0.2:0").ip()),
        );
        link
    }

    fn destination(link: &mut Link) -> SocketAddr {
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
        assert_eq!(destination(&mut link), address("127.0.0.1:4000"));
        assert!(!link.admits(Component::Rtp, address("127.0.0.1:5002")));

        assert!(link.admits(Component::Rtp, address("127.0.0.1:4000")));
        link.latch(Component::Rtp, address("127.0.0.1:4000"));
        assert!(!link.admits(Component::Rtp, other));
    }

    #[test]
    fn a_peer_behind_nat_is_answered_where_it_sends_from() {
        let (mut link, public) = (link(), address("127.0.0.2:6000"));
        assert!(link.admits(Component::Rtp, public));
        link.latch(Component::Rtp, public);
        assert_eq!(destination(&mut link), public);
    }
}
