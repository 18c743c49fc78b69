//! What an exchange through a relay settles for one stream.

use amr_codec::Mode;
use serde::{Deserialize, Serialize};

use crate::negotiate::{Agreed, Codec, Direction, EventType, Latching, PayloadType, Remote};

/// Arrays are indexed by side.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// Such as `audio`.
    pub media: String,
    pub protocols: [String; 2],
    /// Each side's first payload type, such as `AMR-WB/16000`.
    pub encodings: [String; 2],
    pub remotes: [Remote; 2],
    pub latching: [Latching; 2],
    /// No answer has come. Media from the side that owes it is passed on, and none is sent to it.
    pub is_early: bool,
    /// The side that made the offer.
    #[serde(with = "crate::stored::side")]
    pub offerer: usize,
    pub is_rtp: bool,
    /// Both sides agree, so packets can cross as they are.
    pub forwards: bool,
    /// Payload types that only one side knows, which cannot.
    pub unshared: Vec<PayloadType>,
    /// The types of video that shares this stream's transport on both sides.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bundled: Vec<PayloadType>,
    /// The types of telephone-event, where there are no terms to tell them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub events: Vec<EventType>,
    /// Each side's terms, if the codec is one that we know.
    pub terms: Option<Box<[Agreed; 2]>>,
    /// The highest mode of each band to encode in.
    #[serde(with = "crate::stored::modes")]
    pub mode_bounds: Vec<Mode>,
}

impl Plan {
    pub fn is_audio(&self) -> bool {
        self.media.eq_ignore_ascii_case("audio")
    }

    pub fn transcodes(&self) -> bool {
        !self.forwards
            && self
                .codecs()
                .is_some_and(|[one, other]| !one.repacks_to(other))
    }

    /// How many channels of audio it decodes and encodes each way, each weighed by its cost.
    pub fn transcoded_channels(&self) -> usize {
        let codecs = self
            .codecs()
            .filter(|_| self.transcodes() && !self.is_early);
        codecs.map_or(0, |[one, other]| one.cost().max(other.cost()))
    }

    pub fn is_on_hold(&self) -> bool {
        self.remotes
            .iter()
            .any(|remote| remote.direction != Direction::BOTH)
    }

    /// The name in a side's encoding, such as `AMR-WB`.
    pub fn codec_name(&self, side: usize) -> &str {
        self.encodings[side].split('/').next().unwrap_or_default()
    }

    pub fn codecs(&self) -> Option<[Codec; 2]> {
        Some(
            self.terms
                .as_deref()?
                .each_ref()
                .map(|terms| terms.send.codec),
        )
    }
}
