//! What timers send, held until they have all run.
//!
//! The codecs and the kernel's network stack would otherwise push each other out of the cache.

use std::net::SocketAddr;
use std::ops::Range;

use crate::media::{Outlet, SocketId};

/// About half a millisecond of transcoding, which is the longest that a datagram waits.
const FULL: usize = 32;

#[derive(Default)]
pub struct Outbox {
    /// The key of the task that is sending.
    pub sender: usize,
    datagrams: Vec<(usize, SocketId, SocketAddr, Range<usize>)>,
    octets: Vec<u8>,
}

impl Outbox {
    pub fn is_full(&self) -> bool {
        self.datagrams.len() >= FULL
    }

    /// Gives each datagram to `send`, with its task's key.
    pub fn flush(&mut self, mut send: impl FnMut(usize, SocketId, SocketAddr, &[u8])) {
        for (key, socket, to, place) in self.datagrams.drain(..) {
            send(key, socket, to, &self.octets[place]);
        }
        self.octets.clear();
    }
}

impl Outlet for Outbox {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        let start = self.octets.len();
        self.octets.extend_from_slice(octets);
        (self.datagrams).push((self.sender, socket, to, start..self.octets.len()));
    }
}
