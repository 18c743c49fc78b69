//! What happened in a call, in numbers.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use amr_codec::{Frame, FrameType, Mode};
use serde::{Deserialize, Serialize};

use super::quality::Quality;
use super::wire::Ssrc;

/// The figures of an endpoint since its call began.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stats {
    pub duration: Duration,
    pub leg: LegStats,
    /// What the encoder gave, sent or not.
    pub frames_sent: FrameCounts,
    /// What came, each frame once.
    pub frames_received: FrameCounts,
    pub playout: PlayoutStats,
}

/// The packets of one leg.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LegStats {
    pub sent: Traffic,
    pub received: Traffic,
    /// Those of the received packets that the kernel has passed on.
    pub forwarded_in_kernel: u64,
    /// Packets that never came, by their sequence numbers.
    pub lost: u64,
    pub dropped: Drops,
    pub modes: ModeCounts,
    /// Interarrival jitter (RFC 3550 6.4.1).
    pub jitter: Duration,
    pub reports_sent: u64,
    pub reports_received: u64,
    /// The octets of those.
    pub report_octets: u64,
    /// The peer's latest word on what we send.
    pub feedback: Option<Feedback>,
    /// Of the speech that the peer sends.
    pub ssrc: Option<Ssrc>,
    pub quality: Option<Quality>,
}

/// The AMR speech frames received in each mode, repeats included.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ModeCounts([[u64; 9]; 2]);

impl Index<Mode> for ModeCounts {
    type Output = u64;

    fn index(&self, mode: Mode) -> &u64 {
        &self.0[mode.band() as usize][usize::from(mode.index())]
    }
}

impl IndexMut<Mode> for ModeCounts {
    fn index_mut(&mut self, mode: Mode) -> &mut u64 {
        &mut self.0[mode.band() as usize][usize::from(mode.index())]
    }
}

/// RTP packets and the octets of their payloads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    pub packets: u64,
    pub octets: u64,
}

impl Traffic {
    pub(super) fn count(&mut self, payload: &[u8]) {
        self.packets += 1;
        self.octets += payload.len() as u64;
    }
}

/// Packets thrown away, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Drops {
    /// Not RTP or RTCP, or a payload that breaks its format.
    pub malformed: u64,
    pub duplicate: u64,
    /// SRTP that is not authentic, or is a replay.
    pub unauthentic: u64,
    /// A payload type that was not agreed.
    pub unknown_type: u64,
    /// From an address that is not the peer's, or from an SSRC that it has left.
    pub stray: u64,
    /// Past the rate that the relay takes of one stream.
    pub excess: u64,
}

impl Drops {
    pub const REASONS: usize = 6;

    /// Each count, under the name that metrics and call records give it.
    pub fn by_reason(&self) -> [(&'static str, u64); Self::REASONS] {
        [
            ("malformed", self.malformed),
            ("duplicate", self.duplicate),
            ("unauthentic", self.unauthentic),
            ("unknown_type", self.unknown_type),
            ("stray", self.stray),
            ("excess", self.excess),
        ]
    }
}

/// What an RTCP report block says of our stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feedback {
    /// The share of packets lost since the report before, from 0 to 1.
    pub fraction_lost: f32,
    pub round_trip: Option<Duration>,
}

/// Frames of 20 ms, by kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameCounts {
    /// AMR speech, by the index of its mode.
    pub by_mode: [u64; 9],
    /// Speech in any codec.
    pub speech: u64,
    pub sid: u64,
    pub no_data: u64,
    /// The mode of the latest speech frame.
    pub mode: Option<Mode>,
}

impl FrameCounts {
    pub(super) fn count(&mut self, frame: &Frame) {
        match frame.frame_type() {
            FrameType::Speech(mode) => {
                self.by_mode[usize::from(mode.index())] += 1;
                self.speech += 1;
                self.mode = Some(mode);
            }
            FrameType::Sid => self.sid += 1,
            _ => self.no_data += 1,
        }
    }

    /// The share of frames that DTX left unsent, from 0 to 1.
    pub fn dtx_saving(&self) -> f64 {
        self.no_data as f64 / (self.speech + self.sid + self.no_data).max(1) as f64
    }
}

/// What the jitter buffer did, in frames of 20 ms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PlayoutStats {
    /// Made up in the place of speech that was lost or late.
    pub concealed: u64,
    /// Filled in while the peer sent nothing on purpose.
    pub paused: u64,
    /// Came after their turn.
    pub late: u64,
    /// Cut to shorten the delay.
    pub skipped: u64,
    /// How long the quickest recent packets wait.
    pub delay: Duration,
}
