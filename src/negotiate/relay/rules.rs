//! Which payload types a relay offers onward, by rules that mean what rtpengine's do.

use amr_codec::Mode;
use serde::{Deserialize, Serialize};

use super::format::Format;
use super::spec::{CodecSpec, EVENTS};
use crate::negotiate::PayloadType;

fn any_names(specs: &[CodecSpec], format: &Format) -> bool {
    specs.iter().any(|spec| spec.names(format))
}

fn any_covers(specs: &[CodecSpec], format: &Format) -> bool {
    specs.iter().any(|spec| spec.is_all() || spec.names(format))
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    /// Telephone-events are offered onward even where no codec is added.
    pub adds_events: bool,
    /// The same, but only for an author that has none.
    #[serde(default)]
    pub converts_tones: bool,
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
        let lacks_events = !formats.iter().any(Format::is_event)
            && formats.iter().any(|format| format.codec().is_some());
        if formats.len() > before || self.adds_events || (self.converts_tones && lacks_events) {
            // We may have to decode whatever is answered.
            formats.retain(|f| f.codec().is_some() || f.is_event() || any_names(&self.except, f));
            let wants_events = self.transcode.iter().any(CodecSpec::is_events);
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
        if self.strip.iter().chain(&self.mask).any(CodecSpec::is_all) {
            // With all else removed, the rules give the order, whether a codec is kept or added.
            let is_spared = |f: &Format| any_names(&self.except, f) || any_names(&self.offer, f);
            let place = |f: &Format| self.transcode.iter().position(|spec| spec.names(f));
            formats.sort_by_cached_key(|format| place(format).filter(|_| !is_spared(format)));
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
