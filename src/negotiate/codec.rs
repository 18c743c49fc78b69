//! The speech codecs that we know, and all that SDP says of each.
//!
//! A new codec gets its row here, and another in `media/codecs`.

use std::fmt;

use amr_codec::Band;
use amr_rtp_payload::Fmtp;
use serde::{Deserialize, Serialize};

use super::{OpusFmtp, PayloadType};

/// A codec, whatever its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CodecName {
    #[serde(alias = "AMR-WB")]
    AmrWb,
    #[serde(alias = "AMR")]
    Amr,
    #[serde(alias = "G722")]
    G722,
    #[serde(alias = "PCMA")]
    Pcma,
    #[serde(alias = "PCMU")]
    Pcmu,
    #[serde(alias = "OPUS")]
    Opus,
}

/// What holds for a codec under any parameters.
pub struct Facts {
    /// The encoding name of its rtpmap.
    pub encoding: &'static str,
    /// Its number in RFC 3551 table 4.
    pub static_type: Option<PayloadType>,
    /// Samples a second of the audio that we code.
    pub sample_rate: u32,
    /// RTP timestamp units a second.
    pub clock_rate: u32,
    /// How many calls a channel of it counts as, against the limit on transcoding.
    pub cost: usize,
}

impl CodecName {
    /// In the default order of preference.
    pub const ALL: [Self; 6] = [
        Self::AmrWb,
        Self::Amr,
        Self::G722,
        Self::Pcma,
        Self::Pcmu,
        Self::Opus,
    ];

    pub fn facts(self) -> Facts {
        let (encoding, static_type, sample_rate, clock_rate, cost) = match self {
            Self::AmrWb => ("AMR-WB", None, 16_000, 16_000, 1),
            Self::Amr => ("AMR", None, 8_000, 8_000, 1),
            // Its clock is half its sample rate (RFC 3551 4.5.2).
            Self::G722 => ("G722", Some(9), 16_000, 8_000, 1),
            Self::Pcma => ("PCMA", Some(8), 8_000, 8_000, 1),
            Self::Pcmu => ("PCMU", Some(0), 8_000, 8_000, 1),
            // Any Opus stream decodes straight to wideband, the most that the others carry.
            Self::Opus => ("opus", None, 16_000, 48_000, 3),
        };
        Facts {
            encoding,
            static_type: static_type.map(PayloadType),
            sample_rate,
            clock_rate,
            cost,
        }
    }

    /// All of them, for a message.
    pub fn list() -> String {
        let [others @ .., last] = Self::ALL.map(|name| name.facts().encoding);
        format!("{} or {last}", others.join(", "))
    }

    pub fn of_encoding(encoding: &str) -> Option<Self> {
        let is_named = |name: &Self| name.facts().encoding.eq_ignore_ascii_case(encoding);
        Self::ALL.into_iter().find(is_named)
    }

    /// The codec of an rtpmap and its fmtp, unless they are impossible.
    pub fn with(self, clock_rate: u32, channels: usize, fmtp: &str) -> Option<Codec> {
        // Some peers write G.722's sample rate where its clock rate belongs.
        if clock_rate != self.facts().clock_rate && (self, clock_rate) != (Self::G722, 16_000) {
            return None;
        }
        let amr = |band| Fmtp::parse(band, channels, fmtp).ok().map(Codec::Amr);
        match (self, channels) {
            (Self::AmrWb, _) => amr(Band::Wide),
            (Self::Amr, _) => amr(Band::Narrow),
            (Self::G722, 1) => Some(Codec::G722),
            (Self::Pcma, 1) => Some(Codec::Pcma),
            (Self::Pcmu, 1) => Some(Codec::Pcmu),
            (Self::Opus, 1 | 2) => Some(Codec::Opus(OpusFmtp::parse(fmtp))),
            _ => None,
        }
    }

    /// In one channel, with the parameters that we declare unless we are told others.
    pub fn usual(self) -> Codec {
        match self {
            Self::Opus => Codec::Opus(OpusFmtp::OURS),
            _ => (self.with(self.facts().clock_rate, 1, "")).expect("it needs no parameters"),
        }
    }
}

/// A speech codec with all that was agreed about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "StoredCodec", try_from = "StoredCodec")]
pub enum Codec {
    Amr(Fmtp),
    G722,
    Pcma,
    Pcmu,
    Opus(OpusFmtp),
}

impl Codec {
    pub fn name(&self) -> CodecName {
        match self {
            Self::Amr(fmtp) if fmtp.band() == Band::Wide => CodecName::AmrWb,
            Self::Amr(_) => CodecName::Amr,
            Self::G722 => CodecName::G722,
            Self::Pcma => CodecName::Pcma,
            Self::Pcmu => CodecName::Pcmu,
            Self::Opus(_) => CodecName::Opus,
        }
    }

    /// The values of its `rtpmap` and `fmtp` attributes.
    pub fn attributes(&self) -> (String, String) {
        let rtpmap = format!("{self}/{}", self.clock_rate());
        match self {
            Self::Amr(fmtp) => (format!("{rtpmap}/{}", fmtp.channels()), fmtp.to_string()),
            // Two channels, whatever is sent (RFC 7587 7).
            Self::Opus(fmtp) => (rtpmap + "/2", fmtp.to_string()),
            _ => (rtpmap, String::new()),
        }
    }

    pub fn sample_rate(&self) -> u32 {
        self.name().facts().sample_rate
    }

    pub fn clock_rate(&self) -> u32 {
        self.name().facts().clock_rate
    }

    pub fn static_type(&self) -> Option<PayloadType> {
        self.name().facts().static_type
    }

    /// The dynamic type that its users expect, if it has one.
    pub fn customary_type(&self) -> Option<u8> {
        matches!(self, Self::Opus(_)).then_some(111)
    }

    /// Whether its rtpmap never varies, and each side's fmtp holds only what its own decoder wishes.
    pub fn is_declarative(&self) -> bool {
        matches!(self, Self::Opus(_))
    }

    pub fn channels(&self) -> usize {
        match self {
            Self::Amr(fmtp) => fmtp.channels(),
            _ => 1,
        }
    }

    /// How many calls it counts as, against the limit on transcoding.
    pub fn cost(&self) -> usize {
        self.channels() * self.name().facts().cost
    }

    /// Whether a payload of one reads as a payload of the other (RFC 4867 8.3.1).
    pub fn has_layout_of(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Amr(one), Self::Amr(other)) => one.format() == other.format(),
            _ => self.name() == other.name(),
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
            _ => self.name() == other.name(),
        }
    }

    pub fn band(&self) -> Option<Band> {
        match self {
            Self::Amr(fmtp) => Some(fmtp.band()),
            _ => None,
        }
    }
}

/// A codec in a snapshot: its name, its channels and its fmtp.
#[derive(Serialize, Deserialize)]
struct StoredCodec(CodecName, usize, String);

impl From<Codec> for StoredCodec {
    fn from(codec: Codec) -> Self {
        Self(codec.name(), codec.channels(), codec.attributes().1)
    }
}

impl TryFrom<StoredCodec> for Codec {
    type Error = &'static str;

    fn try_from(StoredCodec(name, channels, fmtp): StoredCodec) -> Result<Self, Self::Error> {
        (name.with(name.facts().clock_rate, channels, &fmtp)).ok_or("an impossible codec")
    }
}

/// The encoding name of its rtpmap.
impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name().facts().encoding)
    }
}
