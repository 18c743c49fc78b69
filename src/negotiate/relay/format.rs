//! A payload type of any codec, as a relay passes it on.

use amr_rtp_payload::Fmtp;
use serde::{Deserialize, Serialize};

use crate::negotiate::description::{Formats, RtpMap, Stream};
use crate::negotiate::{Codec, PayloadType};

/// The audio types of RFC 3551 table 4 that are still met, which need no `rtpmap`.
const STATIC_TYPES: [(u8, &str); 7] = [
    (0, "PCMU/8000"),
    (3, "GSM/8000"),
    (4, "G723/8000"),
    (8, "PCMA/8000"),
    (9, "G722/8000"),
    (13, "CN/8000"),
    (18, "G729/8000"),
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Format {
    pub number: PayloadType,
    /// Such as `AMR/8000/1`. It and `fmtp` are as written, and empty if absent.
    pub rtpmap: String,
    pub fmtp: String,
}

impl Format {
    pub fn list(stream: Stream) -> Vec<Self> {
        let read = |number: PayloadType| {
            let implied = STATIC_TYPES.iter().find(|(known, _)| *known == number.0);
            let rtpmap = stream
                .value_for("rtpmap", number)
                .or(implied.map(|(_, map)| *map));
            Self {
                number,
                rtpmap: rtpmap.unwrap_or_default().to_owned(),
                fmtp: stream
                    .value_for("fmtp", number)
                    .unwrap_or_default()
                    .to_owned(),
            }
        };
        stream.payload_types().into_iter().map(read).collect()
    }

    pub fn map(&self) -> Option<RtpMap> {
        RtpMap::parse(&self.rtpmap)
    }

    /// Its codec, if it is one that we can decode.
    pub fn codec(&self) -> Option<Codec> {
        self.map()?.codec(&self.fmtp)
    }

    pub fn amr(&self) -> Option<Fmtp> {
        match self.codec()? {
            Codec::Amr(fmtp) => Some(fmtp),
            _ => None,
        }
    }

    pub fn clock_rate(&self) -> Option<u32> {
        self.map().map(|map| map.clock_rate)
    }

    pub fn is_event(&self) -> bool {
        self.map().is_some_and(|map| map.name == "TELEPHONE-EVENT")
    }

    /// Neither events nor comfort noise, which only go beside a codec.
    pub fn is_speech(&self) -> bool {
        !self.is_event() && self.map().is_none_or(|map| map.name != "CN")
    }

    /// Whether a payload of one reads as a payload of the other.
    pub fn has_layout_of(&self, other: &Self) -> bool {
        match (self.codec(), other.codec(), self.map()) {
            (Some(one), Some(other), _) => one.has_layout_of(&other),
            (None, None, Some(map)) => Some(map) == other.map(),
            (None, None, None) => self.number == other.number,
            _ => false,
        }
    }
}

/// Those of the formats that an endpoint knows.
pub fn known<'a>(formats: impl IntoIterator<Item = &'a Format>) -> Formats {
    let mut known = Formats::default();
    for format in formats {
        if let Some(map) = format.map() {
            known.add(format.number, &map, &format.fmtp);
        }
    }
    known
}
