//! What a packet's payload is, by the types that were agreed.

use amr_rtp_payload::{Format, Payload};

use super::packet::Packet;
use crate::media::codecs::{checked_ticks, payload_ticks};
use crate::media::digits::EventReport;
use crate::media::wire::ClockRate;
use crate::negotiate::{Codec, EventType, SpeechType};

/// This many packets that fit only the other framing are no accident.
const MISFRAMED_PACKETS_TO_WARN: u32 = 5;

/// A payload that is known to be well formed.
pub enum Content<'a> {
    Amr(Codec, Payload<'a>),
    /// Any other codec. [`payload_ticks`] tells how long it lasts.
    Waveform(Codec, &'a [u8]),
    Event(EventReport),
}

impl Content<'_> {
    /// `None` for an event.
    pub fn codec(&self) -> Option<Codec> {
        match self {
            Self::Amr(codec, _) | Self::Waveform(codec, _) => Some(*codec),
            Self::Event(_) => None,
        }
    }

    /// How many frames of 20 ms it holds, over all channels; at least one.
    pub fn frames(&self) -> u32 {
        let frames = match self {
            Self::Amr(_, payload) => payload.frames().len(),
            Self::Waveform(codec, octets) => {
                (payload_ticks(*codec, octets) / ClockRate(codec.clock_rate()).frame_ticks())
                    as usize
            }
            Self::Event(_) => 0,
        };
        frames.max(1) as u32
    }
}

/// Why a payload cannot be used.
pub enum Unusable {
    UnknownType,
    Malformed,
}

/// The payload types that the peer may send.
pub struct ContentReader {
    pub speech: Vec<SpeechType>,
    pub events: Vec<EventType>,
    misframed: u32,
    /// Names the call in the log.
    pub span: tracing::Span,
}

impl ContentReader {
    pub fn new() -> Self {
        Self {
            speech: Vec::new(),
            events: Vec::new(),
            misframed: 0,
            span: tracing::Span::current(),
        }
    }

    pub fn read<'a>(&mut self, packet: &Packet<'a>) -> Result<Content<'a>, Unusable> {
        let number = packet.payload_type;
        if let Some(events) = self.events.iter().find(|e| e.payload_type == number) {
            let report = EventReport::parse(packet.payload, ClockRate(events.clock_rate));
            return report.map(Content::Event).ok_or(Unusable::Malformed);
        }
        let speech = self.speech.iter().find(|s| s.payload_type == number);
        let codec = speech.ok_or(Unusable::UnknownType)?.codec;
        let Codec::Amr(fmtp) = codec else {
            return match checked_ticks(codec, packet.payload) {
                Some(_) => Ok(Content::Waveform(codec, packet.payload)),
                // Browsers probe the path with packets of padding alone.
                None if packet.payload.is_empty() => Err(Unusable::UnknownType),
                None => Err(Unusable::Malformed),
            };
        };
        let format = fmtp.format();
        match format.unpack(packet.payload) {
            Ok(payload) => Ok(Content::Amr(codec, payload)),
            Err(_) => {
                self.check_framing(format, packet.payload);
                Err(Unusable::Malformed)
            }
        }
    }

    fn check_framing(&mut self, agreed: Format, payload: &[u8]) {
        let (other, name) = if agreed.is_octet_aligned() {
            (
                Format::bandwidth_efficient(agreed.band()),
                "bandwidth-efficient",
            )
        } else {
            (Format::octet_aligned(agreed.band()), "octet-aligned")
        };
        if self.misframed < MISFRAMED_PACKETS_TO_WARN && other.unpack(payload).is_ok() {
            self.misframed += 1;
            if self.misframed == MISFRAMED_PACKETS_TO_WARN {
                tracing::warn!(parent: &self.span,
                    "dropping the peer's {} packets: they are {name}, which is not the framing \
                     agreed; check its octet-align setting",
                    agreed.band()
                );
            }
        }
    }
}
