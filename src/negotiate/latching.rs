//! How far a leg goes by the address in its peer's SDP, and how far by the packets that come.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// How a peer's real address is learned. The first four are rtpengine's `endpoint-learning`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Learning {
    /// From the source that is most like the address in the SDP.
    #[default]
    Heuristic,
    /// From the first packet.
    Immediate,
    /// From the last packet of the first seconds.
    Delayed,
    /// It is not: media goes to the address in the SDP. This is for an asymmetric peer too.
    Off,
    /// Only from the host that the peer's signalling came from, where the SDP names another.
    SignallingHost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Latching {
    pub learning: Learning,
    /// Where the peer's SIP comes from: its public address, if it is behind NAT.
    pub signalling_ip: Option<IpAddr>,
    /// Only the address in the SDP and the learned one are heard.
    pub is_strict: bool,
    /// Any new source takes the stream, at any time.
    pub hands_over: bool,
    /// Nothing is sent until the peer has sent.
    pub waits_for_peer: bool,
}

impl Latching {
    /// A phone has its peer's signalling at first hand, so it hears no other host.
    pub fn of_endpoint(signalling_ip: Option<IpAddr>) -> Self {
        Self {
            learning: Learning::SignallingHost,
            signalling_ip,
            is_strict: true,
            ..Self::default()
        }
    }
}
