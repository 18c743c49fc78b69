//! A codec as a controller names it.

use std::str::FromStr;

use amr_codec::{Band, Mode};
use amr_rtp_payload::Fmtp;
use serde::{Deserialize, Serialize};

use super::format::Format;
use crate::negotiate::{CodecName, PayloadType};

/// What rtpengine offers when it adds AMR with no parameters.
const DEFAULT_AMR_FMTP: &str = "octet-align=1";
pub const EVENTS: &str = "telephone-event";

/// `name/clock/channels/bit rate/ptime/fmtp`, with all after the name optional. The name may be a
/// payload number, or `all`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct CodecSpec {
    name: String,
    clock_rate: Option<u32>,
    channels: Option<usize>,
    bit_rate: Option<u32>,
    fmtp: Option<String>,
    /// It gave a ptime or an encoder's options, which have no effect.
    pub has_unread_fields: bool,
}

impl FromStr for CodecSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong =
            || format!("{text:?} is not a codec like PCMA or AMR-WB/16000/1///octet-align=1");
        let fields: Vec<_> = text.split('/').map(str::trim).collect();
        let field = |index: usize| fields.get(index).copied().filter(|field| !field.is_empty());
        let number = |index| {
            field(index)
                .map(str::parse::<u32>)
                .transpose()
                .map_err(|_| wrong())
        };
        if text.contains(char::is_control) {
            return Err(wrong());
        }
        let spec = Self {
            name: field(0).ok_or_else(wrong)?.to_owned(),
            clock_rate: number(1)?,
            channels: number(2)?.map(|channels| channels as usize),
            bit_rate: number(3)?,
            // Kamailio's flags cannot hold an equals sign.
            fmtp: field(5).map(|fmtp| fmtp.replace("--", "=")),
            has_unread_fields: field(4).or(field(6)).is_some(),
        };
        if let Some((band, fmtp)) = spec.band().zip(spec.fmtp.as_ref()) {
            Fmtp::parse(band, spec.channels.unwrap_or(1), fmtp)
                .map_err(|error| format!("{text:?}: {error}"))?;
        }
        Ok(spec)
    }
}

impl TryFrom<String> for CodecSpec {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<CodecSpec> for String {
    fn from(spec: CodecSpec) -> Self {
        let [clock_rate, channels, bit_rate] = [
            spec.clock_rate,
            spec.channels.map(|it| it as u32),
            spec.bit_rate,
        ]
        .map(|number| number.map(|it| it.to_string()).unwrap_or_default());
        let (name, fmtp) = (spec.name, spec.fmtp.unwrap_or_default());
        let text = format!("{name}/{clock_rate}/{channels}/{bit_rate}//{fmtp}");
        text.trim_end_matches('/').to_owned()
    }
}

impl CodecSpec {
    pub fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    pub(super) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn is_events(&self) -> bool {
        self.is(EVENTS)
    }

    pub(super) fn is_all(&self) -> bool {
        self.is("all") || self.is("full") || self.is("any")
    }

    fn band(&self) -> Option<Band> {
        [Band::Narrow, Band::Wide]
            .into_iter()
            .find(|band| self.is(&band.to_string()))
    }

    /// Itself, or if it is AMR with no parameters, one for each framing.
    pub fn in_both_framings(&self) -> Vec<Self> {
        if self.band().is_none() || self.fmtp.is_some() {
            return vec![self.clone()];
        }
        let with = |fmtp: &str| Self {
            fmtp: Some(fmtp.to_owned()),
            ..self.clone()
        };
        vec![with("octet-align=0"), with("octet-align=1")]
    }

    /// The highest mode within its bit rate.
    pub(super) fn mode_bound(&self) -> Option<Mode> {
        let (band, bit_rate) = self.band().zip(self.bit_rate)?;
        Some(
            band.modes()
                .rfind(|mode| mode.bit_rate() <= bit_rate)
                .unwrap_or(band.lowest_mode()),
        )
    }

    pub(super) fn names(&self, format: &Format) -> bool {
        let Some(map) = format.map().filter(|map| self.is(&map.name)) else {
            return self.name.parse() == Ok(format.number.0);
        };
        let has_parameters = |wanted: &String| match format.amr() {
            Some(amr) => Fmtp::parse(amr.band(), amr.channels(), wanted).is_ok_and(|wanted| {
                wanted.format() == amr.format()
                    && (!wanted.has_mode_set() || wanted.mode_set() == amr.mode_set())
            }),
            None => *wanted == format.fmtp,
        };
        self.clock_rate.is_none_or(|rate| rate == map.clock_rate)
            && self
                .channels
                .is_none_or(|channels| channels == map.channels)
            && self.fmtp.as_ref().is_none_or(has_parameters)
    }

    /// The format that it describes, not yet numbered, if we can encode that.
    pub(super) fn format(&self) -> Option<Format> {
        let usual = CodecName::of_encoding(&self.name)?.usual();
        let clock_rate = self.clock_rate.unwrap_or(usual.clock_rate());
        let (mut rtpmap, mut fmtp) = usual.attributes();
        if !usual.is_declarative() {
            rtpmap = format!("{usual}/{clock_rate}");
            let channels = self.channels.filter(|count| *count > 1);
            rtpmap.extend(channels.map(|count| format!("/{count}")));
        }
        if usual.band().is_some() {
            fmtp = self.fmtp.clone().unwrap_or(DEFAULT_AMR_FMTP.to_owned());
            if !fmtp.contains("mode-change-capability") {
                fmtp += ";mode-change-capability=2";
            }
        } else if let Some(given) = &self.fmtp {
            fmtp.clone_from(given);
        }
        let number = PayloadType(0);
        Some(Format {
            number,
            rtpmap,
            fmtp,
        })
        .filter(|format| format.codec().is_some())
    }

    /// Whether a rule can add it to an offer.
    pub fn can_be_added(&self) -> bool {
        self.is_events() || self.format().is_some()
    }
}
