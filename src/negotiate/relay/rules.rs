//! Which payload types a relay offers onward, by rules that mean what rtpengine's do.

use std::str::FromStr;

use amr_codec::{Band, Mode};
use amr_rtp_payload::Fmtp;

use super::format::Format;
use crate::negotiate::PayloadType;

/// What rtpengine offers when it adds AMR with no parameters.
const DEFAULT_AMR_FMTP: &str = "octet-align=1";
const EVENTS: &str = "telephone-event";

/// `name/clock/channels/bit rate/ptime/fmtp`, with all after the name optional. The name may be a
/// payload number, or `all`.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct CodecSpec {
    name: String,
    clock_rate: Option<u32>,
    channels: Option<usize>,
    bit_rate: Option<u32>,
    fmtp: Option<String>,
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

impl CodecSpec {
    pub fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    fn is_all(&self) -> bool {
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
    fn mode_bound(&self) -> Option<Mode> {
        let (band, bit_rate) = self.band().zip(self.bit_rate)?;
        Some(
            band.modes()
                .rfind(|mode| mode.bit_rate() <= bit_rate)
                .unwrap_or(band.lowest_mode()),
        )
    }

    fn names(&self, format: &Format) -> bool {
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
    fn format(&self) -> Option<Format> {
        let clock_rate = self
            .clock_rate
            .unwrap_or(self.band().map_or(8_000, Band::sample_rate));
        let mut rtpmap = format!("{}/{clock_rate}", self.name.to_ascii_uppercase());
        rtpmap.extend(
            self.channels
                .filter(|count| *count > 1)
                .map(|count| format!("/{count}")),
        );
        let mut fmtp = self.fmtp.clone().unwrap_or_default();
        if self.band().is_some() {
            fmtp = self.fmtp.clone().unwrap_or(DEFAULT_AMR_FMTP.to_owned());
            if !fmtp.contains("mode-change-capability") {
                fmtp += ";mode-change-capability=2";
            }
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
        self.is(EVENTS) || self.format().is_some()
    }
}

fn any_names(specs: &[CodecSpec], format: &Format) -> bool {
    specs.iter().any(|spec| spec.names(format))
}

fn any_covers(specs: &[CodecSpec], format: &Format) -> bool {
    specs.iter().any(|spec| spec.is_all() || spec.names(format))
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CodecRules {
    /// If there are any, the author's other types count as never offered.
    pub only: Vec<CodecSpec>,
    /// Count as never offered.
    pub ignore: Vec<CodecSpec>,
    /// Not passed on, and used with the author only if nothing else is left.
    pub strip: Vec<CodecSpec>,
    /// Not passed on.
    pub mask: Vec<CodecSpec>,
    /// Spared from `all`; those in `offer` also go in its order.
    pub except: Vec<CodecSpec>,
    pub offer: Vec<CodecSpec>,
    /// Like `offer`, but added if absent.
    pub transcode: Vec<CodecSpec>,
    /// Used with the author even if the other side takes something else of the offer.
    pub accept: Vec<CodecSpec>,
    /// Only their bit rates count.
    pub set: Vec<CodecSpec>,
    /// An answer keeps only its first codec.
    pub single: bool,
}

impl CodecRules {
    /// The author's types that we may use with it, stripped ones last.
    pub(super) fn usable(&self, offered: &[Format]) -> Vec<Format> {
        let is_listed = |format: &Format| {
            self.only.is_empty() || !format.is_speech() || any_names(&self.only, format)
        };
        let mut usable = offered.to_vec();
        usable.retain(|format| is_listed(format) && !any_covers(&self.ignore, format));
        usable.retain(|format| format.is_speech() || !any_names(&self.strip, format));
        usable.sort_by_key(|format| any_names(&self.strip, format));
        usable
    }

    pub(super) fn accepts(&self, format: &Format) -> bool {
        any_covers(&self.accept, format)
    }

    pub(super) fn mode_bounds(&self) -> Vec<Mode> {
        self.transcode
            .iter()
            .chain(&self.set)
            .filter_map(CodecSpec::mode_bound)
            .collect()
    }

    /// The types that `strip` and `mask` leave. If that is no codec, and none is added, all stay.
    pub(super) fn kept(&self, formats: &[Format]) -> Vec<Format> {
        let removals = || self.strip.iter().chain(&self.mask);
        let is_unnamed = |format: &&Format| !removals().any(|spec| spec.names(format));
        let unnamed = || formats.iter().filter(is_unnamed);
        let mut kept: Vec<Format> = unnamed().cloned().collect();
        if removals().any(CodecSpec::is_all) {
            kept.retain(|format| any_names(&self.except, format));
            for spec in self.offer.iter().chain(&self.transcode) {
                for format in unnamed().filter(|format| spec.names(format)) {
                    if !kept.contains(format) {
                        kept.push(format.clone());
                    }
                }
            }
        }
        let adds_codec = self.transcode.iter().any(|spec| spec.format().is_some());
        if kept.iter().any(Format::is_speech) || adds_codec {
            kept
        } else {
            formats.to_vec()
        }
    }

    /// The types to offer onward. `number` finds the number for one that is added.
    pub(super) fn onward(
        &self,
        usable: &[Format],
        mut number: impl FnMut(&Format, &[Format]) -> Option<PayloadType>,
    ) -> Vec<Format> {
        let mut formats = self.kept(usable);
        if *self == Self::default() {
            return formats;
        }
        let mut add = |formats: &mut Vec<Format>, format: Format| {
            formats.extend(number(&format, formats).map(|number| Format { number, ..format }));
        };
        let before = formats.len();
        if usable.iter().any(|format| format.codec().is_some()) {
            for spec in &self.transcode {
                if let Some(format) = spec
                    .format()
                    .filter(|_| !formats.iter().any(|f| spec.names(f)))
                {
                    add(&mut formats, format);
                }
            }
        }
        if formats.len() > before {
            // We may have to decode whatever is answered.
            formats.retain(|f| f.codec().is_some() || f.is_event() || any_names(&self.except, f));
            let wants_events = self.transcode.iter().any(|spec| spec.is(EVENTS));
            if wants_events || formats.iter().any(Format::is_event) {
                for clock_rate in speech_clocks(&formats) {
                    if !formats
                        .iter()
                        .any(|f| f.is_event() && f.clock_rate() == Some(clock_rate))
                    {
                        add(&mut formats, events_at(clock_rate));
                    }
                }
            }
        }
        // Events at a clock that no codec has stay only if there are no others.
        let clocks = speech_clocks(&formats);
        let has_codec = |format: &Format| {
            format
                .clock_rate()
                .is_some_and(|rate| clocks.contains(&rate))
        };
        if formats
            .iter()
            .any(|format| format.is_event() && has_codec(format))
        {
            formats.retain(|format| !format.is_event() || has_codec(format));
        }
        formats.sort_by_key(|format| !format.is_speech());
        formats
    }
}

fn speech_clocks(formats: &[Format]) -> Vec<u32> {
    formats
        .iter()
        .filter(|format| format.is_speech())
        .filter_map(Format::clock_rate)
        .collect()
}

fn events_at(clock_rate: u32) -> Format {
    Format {
        number: PayloadType(0),
        rtpmap: format!("{EVENTS}/{clock_rate}"),
        fmtp: "0-15".to_owned(),
    }
}
