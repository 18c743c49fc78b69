//! Whole calls in virtual time.

use std::net::SocketAddr;

use super::*;

pub struct Sent {
    pub socket: SocketId,
    pub to: SocketAddr,
    pub octets: Vec<u8>,
}

/// An outlet that keeps what is sent.
#[derive(Default)]
pub struct Wire {
    pub sent: Vec<Sent>,
}

impl Outlet for Wire {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        let octets = octets.to_vec();
        self.sent.push(Sent { socket, to, octets });
    }
}
