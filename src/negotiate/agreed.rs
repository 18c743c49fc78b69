//! What an offer and its answer settle, in the terms that a media leg needs.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{AgreedTransport, Codec, SrtpKeys};

/// The number in the RTP header that names a format: 0 to 127.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PayloadType(pub u8);

/// A codec under its payload type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SpeechType {
    pub payload_type: PayloadType,
    pub codec: Codec,
}

/// RFC 4733 telephone-event under its payload type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EventType {
    pub payload_type: PayloadType,
    pub clock_rate: u32,
}

/// Which ways media flows, seen from our side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Direction {
    pub send: bool,
    pub receive: bool,
}

/// How a stream of any kind reaches the peer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Remote {
    pub rtp: SocketAddr,
    pub rtcp: Option<SocketAddr>,
    pub rtcp_mux: bool,
    /// The keys from SDES.
    #[serde(with = "crate::stored::maybe_shared")]
    pub srtp: Option<Arc<SrtpKeys>>,
    #[serde(with = "crate::stored::maybe_shared")]
    pub transport: Option<Arc<AgreedTransport>>,
    pub direction: Direction,
}

/// The audio stream as both sides agreed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agreed {
    /// Where the peer receives RTP. Its IP is unspecified in a hold of RFC 2543's kind.
    pub remote_rtp: SocketAddr,
    /// Where the peer receives RTCP, or `None` if it turned RTCP off.
    pub remote_rtcp: Option<SocketAddr>,
    /// RTCP shares the RTP port on both sides (RFC 5761).
    pub rtcp_mux: bool,
    /// The keys from SDES.
    #[serde(with = "crate::stored::maybe_shared")]
    pub srtp: Option<Arc<SrtpKeys>>,
    #[serde(with = "crate::stored::maybe_shared")]
    pub transport: Option<Arc<AgreedTransport>>,
    pub direction: Direction,
    /// What we send, under the peer's number.
    pub send: SpeechType,
    /// All that the peer may send, under the numbers that it may use.
    pub receive: Vec<SpeechType>,
    pub send_events: Option<EventType>,
    pub receive_events: Vec<EventType>,
    /// The audio that the peer wants in a packet.
    pub ptime: Duration,
    /// The most that it takes in one.
    pub max_ptime: Option<Duration>,
}

impl Remote {
    pub fn has_ice(&self) -> bool {
        self.transport.as_ref().is_some_and(|it| it.ice.is_some())
    }

    pub fn has_dtls(&self) -> bool {
        self.transport.as_ref().is_some_and(|it| it.dtls.is_some())
    }
}

impl Agreed {
    pub fn is_encrypted(&self) -> bool {
        self.srtp.is_some() || self.remote().has_dtls()
    }

    pub fn remote(&self) -> Remote {
        Remote {
            rtp: self.remote_rtp,
            rtcp: self.remote_rtcp,
            rtcp_mux: self.rtcp_mux,
            srtp: self.srtp.clone(),
            transport: self.transport.clone(),
            direction: self.direction,
        }
    }
}
