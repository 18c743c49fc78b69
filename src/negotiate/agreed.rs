//! What an offer and its answer settle, in the terms that a media leg needs.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use amr_codec::Band;
use amr_rtp_payload::Fmtp;

use super::SrtpKeys;

/// The number in the RTP header that names a format: 0 to 127.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PayloadType(pub u8);

/// A speech codec with all that was agreed about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Amr(Fmtp),
    G722,
    Pcma,
    Pcmu,
}

impl Codec {
    /// Samples a second of its audio.
    pub fn sample_rate(&self) -> u32 {
        match self {
            Self::Amr(fmtp) => fmtp.band().sample_rate(),
            Self::G722 => 16_000,
            Self::Pcma | Self::Pcmu => 8_000,
        }
    }

    /// RTP timestamp units a second. G.722's is half its sample rate (RFC 3551 4.5.2).
    pub fn clock_rate(&self) -> u32 {
        match self {
            Self::G722 => 8_000,
            _ => self.sample_rate(),
        }
    }

    pub fn channels(&self) -> usize {
        match self {
            Self::Amr(fmtp) => fmtp.channels(),
            _ => 1,
        }
    }

    /// Whether its frames can be sent as `other`'s without decoding.
    pub fn repacks_to(self, other: Self) -> bool {
        match (self, other) {
            (Self::Amr(one), Self::Amr(other)) => {
                one.channels() == other.channels()
                    && one.band() == other.band()
                    && one.mode_set().intersection(other.mode_set()).is_some()
            }
            _ => self == other,
        }
    }

    pub fn band(&self) -> Option<Band> {
        match self {
            Self::Amr(fmtp) => Some(fmtp.band()),
            _ => None,
        }
    }
}

/// The encoding name of its rtpmap.
impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Amr(fmtp) => fmtp.band().fmt(f),
            Self::G722 => f.pad("G722"),
            Self::Pcma => f.pad("PCMA"),
            Self::Pcmu => f.pad("PCMU"),
        }
    }
}

/// A codec under its payload type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpeechType {
    pub payload_type: PayloadType,
    pub codec: Codec,
}

/// RFC 4733 telephone-event under its payload type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventType {
    pub payload_type: PayloadType,
    pub clock_rate: u32,
}

/// Which ways media flows, seen from our side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Direction {
    pub send: bool,
    pub receive: bool,
}

/// How a stream of any kind reaches the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Remote {
    pub rtp: SocketAddr,
    pub rtcp: Option<SocketAddr>,
    pub rtcp_mux: bool,
    pub srtp: Option<SrtpKeys>,
    pub direction: Direction,
}

/// The audio stream as both sides agreed it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Agreed {
    /// Where the peer receives RTP. Its IP is unspecified in a hold of RFC 2543's kind.
    pub remote_rtp: SocketAddr,
    /// Where the peer receives RTCP, or `None` if it turned RTCP off.
    pub remote_rtcp: Option<SocketAddr>,
    /// RTCP shares the RTP port on both sides (RFC 5761).
    pub rtcp_mux: bool,
    pub srtp: Option<SrtpKeys>,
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

impl Agreed {
    pub fn remote(&self) -> Remote {
        Remote {
            rtp: self.remote_rtp,
            rtcp: self.remote_rtcp,
            rtcp_mux: self.rtcp_mux,
            srtp: self.srtp,
            direction: self.direction,
        }
    }
}
