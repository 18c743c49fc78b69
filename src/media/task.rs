//! What a media worker asks of the calls that it runs.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{Digit, Offload};

/// The two ports of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Component {
    Rtp,
    Rtcp,
}

/// One of a task's sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SocketId {
    /// The index of the leg: 0 for an endpoint.
    pub leg: usize,
    pub component: Component,
}

/// A datagram as it arrived.
#[derive(Debug)]
pub struct Datagram<'a> {
    pub socket: SocketId,
    pub from: SocketAddr,
    /// SRTP is decrypted in place.
    pub octets: &'a mut [u8],
}

/// Where a task's datagrams go.
pub trait Outlet {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]);
}

/// Discards every datagram.
pub struct Nowhere;

impl Outlet for Nowhere {
    fn send(&mut self, _: SocketId, _: SocketAddr, _: &[u8]) {}
}

/// What a task tells the signalling side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The played file has ended, and its last packet has had time to be heard.
    SourceEnded,
    /// Neither RTP nor RTCP has come for the configured time.
    PeerSilent,
    /// The peer on a leg has pressed and released a key.
    Digit {
        leg: usize,
        digit: Digit,
        duration: Duration,
    },
}

/// The media of one call.
pub trait Task: Send {
    fn on_datagram(&mut self, now: Instant, datagram: Datagram<'_>, out: &mut dyn Outlet);

    /// Does all that is due at `now`, so that the deadline moves past it.
    fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet);

    /// Sends what is left, as the call ends.
    fn on_close(&mut self, now: Instant, out: &mut dyn Outlet);

    fn deadline(&self) -> Instant;

    fn poll_event(&mut self) -> Option<Event>;

    /// What the kernel may forward from a leg, until the task is next called.
    fn offload(&mut self, _leg: usize, _now: Instant) -> Option<Offload> {
        None
    }

    /// Takes a packet that the kernel has forwarded, rebuilt from its outline. All such packets
    /// come before any other call, so a task is always up to date when it acts or is read.
    fn on_offloaded(&mut self, _arrival: Instant, _datagram: Datagram<'_>) {}
}
