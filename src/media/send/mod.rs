//! Audio, frames and digits to packets, on one line of timestamps.
//!
//! Time is given in slots of 20 ms since the start of the call, or as a position: ticks of the
//! codec's clock since then.

mod adaptation;
mod amr;
mod congestion;
mod mode_control;
mod packetizer;
mod packets;
mod settings;
mod waveform;

use std::time::Duration;

use amr::AmrCoder;
use amr_codec::{Band, Frame, Mode};
use amr_rtp_payload::Cmr;
use congestion::Congestion;
pub use mode_control::at_most;
use packetizer::Packed;
use packets::PacketCoder;
pub use settings::SendSettings;
use waveform::WaveformCoder;

use super::FRAME;
use super::codecs::Kind;
use super::digits::{Dialer, EventReport, Key};
use super::leg::Outgoing;
use super::port::PcmFormat;
use super::stats::FrameCounts;
use super::wire::{ClockRate, Timestamp};
use crate::negotiate::{Agreed, Codec, EventType, PayloadType, SpeechType};
use crate::random;

/// The part of an agreement that a coder is built for.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Terms {
    speech: SpeechType,
    ptime: Duration,
    max_ptime: Option<Duration>,
}

enum Coder {
    Amr(Box<AmrCoder>),
    Waveform(WaveformCoder),
    Packets(Box<PacketCoder>),
}

/// Takes the payloads that a sender makes.
pub type Emit<'a> = dyn FnMut(Outgoing<'_>) + 'a;

pub struct Sender {
    terms: Terms,
    settings: SendSettings,
    coder: Coder,
    /// The timestamp of position 0.
    origin: Timestamp,
    events: Option<EventType>,
    dialer: Dialer,
    /// Loss on the way to the peer, and on the way from it.
    outbound: Congestion,
    inbound: Congestion,
    /// Some peers cannot read repeated frames, so unasked they go only to one that declares max-red.
    peer_knows_redundancy: bool,
    pub counts: FrameCounts,
}

impl Sender {
    pub fn new(agreed: &Agreed, settings: SendSettings) -> Self {
        let mut sender = Self::under(Terms::of(agreed), settings);
        sender.renegotiate(agreed, 0, &mut |_| {});
        sender
    }

    fn under(terms: Terms, settings: SendSettings) -> Self {
        Self {
            terms,
            settings,
            coder: Coder::new(terms, settings),
            origin: Timestamp(random::generator().u32(..)),
            events: None,
            dialer: Dialer::default(),
            outbound: Congestion::default(),
            inbound: Congestion::default(),
            peer_knows_redundancy: false,
            counts: FrameCounts::default(),
        }
    }

    /// Encodes each 20 ms as a payload of its own, for [`Self::send_octets`].
    pub fn payloads_of<'a>(codec: Codec, pcm: impl Iterator<Item = &'a [i16]>) -> Vec<Box<[u8]>> {
        let terms = Terms {
            speech: SpeechType {
                payload_type: PayloadType(0),
                codec,
            },
            ptime: FRAME,
            max_ptime: None,
        };
        let settings = SendSettings {
            dtx: false,
            ..SendSettings::default()
        };
        let (mut sender, mut payloads) = (Self::under(terms, settings), Vec::new());
        for (slot, pcm) in (0..).zip(pcm) {
            sender.send_pcm(slot, pcm, &mut |it| payloads.push(it.payload.into()));
        }
        payloads
    }

    /// Starts afresh at `slot` if the terms have changed. Timestamps run on.
    pub fn renegotiate(&mut self, agreed: &Agreed, slot: i64, emit: &mut Emit<'_>) {
        let declares_max_red = |speech: &SpeechType| match speech.codec {
            Codec::Amr(fmtp) => fmtp.max_red().is_some(),
            _ => false,
        };
        self.peer_knows_redundancy = agreed.receive.iter().any(declares_max_red);
        self.events = agreed.send_events;
        let terms = Terms::of(agreed);
        if terms != self.terms {
            self.flush(emit);
            self.origin = self
                .origin
                .plus(self.terms.position(slot) - terms.position(slot));
            self.terms = terms;
            self.coder = Coder::new(terms, self.settings);
        }
    }

    /// Goes on in the talkspurt of a stream whose last packet, at slot 0, had this timestamp.
    pub fn continue_from(&mut self, timestamp: Timestamp) {
        self.origin = timestamp;
        match &mut self.coder {
            Coder::Amr(amr) => amr.packetizer.in_talkspurt = true,
            Coder::Waveform(waveform) => waveform.starts_talkspurt = false,
            Coder::Packets(packets) => packets.starts_talkspurt = false,
        }
    }

    pub fn timestamp_at(&self, slot: i64) -> Timestamp {
        self.origin.plus(self.terms.position(slot))
    }

    /// Gives slot 0 this timestamp, to go on with a stream after a gap.
    pub fn start_at(&mut self, timestamp: Timestamp) {
        self.origin = timestamp;
    }

    pub fn codec(&self) -> Codec {
        self.terms.speech.codec
    }

    /// The shape of what [`Self::send_pcm`] takes.
    pub fn format(&self) -> PcmFormat {
        PcmFormat::of(&self.codec())
    }

    fn amr(&mut self) -> Option<&mut AmrCoder> {
        match &mut self.coder {
            Coder::Amr(amr) => Some(amr),
            _ => None,
        }
    }

    /// The mode that we would encode this slot in.
    pub fn mode_for(&mut self, slot: i64) -> Option<Mode> {
        self.amr().map(|amr| amr.modes.mode_for(slot))
    }

    /// Takes the CMR of the peer's newest packet.
    pub fn on_request(&mut self, cmr: Cmr) {
        if let Some(amr) = self.amr() {
            amr.modes.on_request(cmr);
        }
    }

    /// Sets the CMR of our packets. Returns false, and asks for nothing, if it is not allowed.
    pub fn request(&mut self, cmr: Cmr) -> bool {
        self.amr().is_some_and(|amr| amr.request(cmr))
    }

    /// Sets our own bound on the mode. Returns false if the call is not in its band.
    pub fn set_mode(&mut self, mode: Option<Mode>) -> bool {
        let band = self.codec().band();
        match band.filter(|band| mode.is_none_or(|mode| mode.band() == *band)) {
            Some(Band::Narrow) => self.settings.narrow_mode = mode,
            Some(Band::Wide) => self.settings.wide_mode = mode,
            None => return false,
        }
        self.amr().map(|amr| amr.modes.preferred = mode).is_some()
    }

    /// Gives `send` the coder, and an `emit` that adds the payload type and the timestamp.
    fn with_coder(
        &mut self,
        emit: &mut Emit<'_>,
        send: impl FnOnce(&mut Coder, &mut FrameCounts, &mut dyn FnMut(Packed<'_>)),
    ) {
        let (payload_type, origin) = (self.terms.speech.payload_type, self.origin);
        send(&mut self.coder, &mut self.counts, &mut |packed| {
            emit(Outgoing {
                payload_type,
                marker: packed.marker,
                timestamp: origin.plus(packed.position),
                payload: packed.payload,
            });
        });
    }

    /// Encodes 20 ms.
    pub fn send_pcm(&mut self, slot: i64, pcm: &[i16], emit: &mut Emit<'_>) {
        let position = self.terms.position(slot);
        self.with_coder(emit, |coder, counts, emit| match coder {
            Coder::Amr(amr) => {
                let block = amr.encode(slot, pcm);
                amr.send(slot, &block, counts, emit);
            }
            Coder::Waveform(waveform) => {
                let block = waveform.encoder.encode(pcm);
                counts.speech += 1;
                waveform.push(position, &block, emit);
            }
            Coder::Packets(packets) => {
                counts.speech += 1;
                packets.push(position, pcm, emit);
            }
        });
    }

    /// Sends a frame of each channel as it is.
    pub fn send_frames(&mut self, slot: i64, frames: &[Frame], emit: &mut Emit<'_>) {
        self.with_coder(emit, |coder, counts, emit| {
            if let Coder::Amr(amr) = coder {
                amr.send(slot, frames, counts, emit);
            }
        });
    }

    /// Sends a payload of any other codec as it is.
    pub fn send_octets(&mut self, position: i64, octets: &[u8], emit: &mut Emit<'_>) {
        self.with_coder(emit, |coder, _, emit| match coder {
            Coder::Waveform(waveform) => waveform.push(position, octets, emit),
            Coder::Packets(packets) => packets.pass(position, octets, emit),
            Coder::Amr(_) => {}
        });
    }

    /// Sends our CMR in a packet of its own.
    pub fn send_request(&mut self, slot: i64, emit: &mut Emit<'_>) {
        self.with_coder(emit, |coder, _, emit| {
            if let Coder::Amr(amr) = coder {
                amr.packetizer.emit_request(slot, emit);
            }
        });
    }

    /// Whether anything is waiting for its packet to fill.
    pub fn is_holding(&self) -> bool {
        match &self.coder {
            Coder::Amr(amr) => amr.packetizer.is_holding(),
            Coder::Waveform(waveform) => waveform.is_holding(),
            Coder::Packets(packets) => packets.is_holding(),
        }
    }

    /// Sends what is waiting for its packet to fill.
    pub fn flush(&mut self, emit: &mut Emit<'_>) {
        self.with_coder(emit, |coder, _, emit| match coder {
            Coder::Amr(amr) => amr.packetizer.flush(emit),
            Coder::Waveform(waveform) => waveform.flush(emit),
            Coder::Packets(packets) => packets.flush(emit),
        });
    }

    /// Ends the talkspurt, as on hold.
    pub fn pause(&mut self, emit: &mut Emit<'_>) {
        self.flush(emit);
        match &mut self.coder {
            Coder::Amr(amr) => amr.packetizer.in_talkspurt = false,
            Coder::Waveform(waveform) => waveform.starts_talkspurt = true,
            Coder::Packets(packets) => packets.starts_talkspurt = true,
        }
    }

    pub fn takes_events(&self) -> bool {
        self.events.is_some()
    }

    pub fn is_dialing(&self) -> bool {
        !self.dialer.is_idle()
    }

    /// Queues a digit. Returns false if the peer takes no events, or too many are waiting.
    pub fn press(&mut self, key: Key) -> bool {
        self.takes_events() && self.dialer.press(key)
    }

    /// Sends what the queued digits have for `slot`. Returns whether they take the audio's place.
    pub fn dial(&mut self, slot: i64, emit: &mut Emit<'_>) -> bool {
        let Some(dialed) = self.dialer.tick() else {
            return false;
        };
        if dialed.is_down {
            self.pause(emit);
        }
        self.send_event(
            slot - i64::from(dialed.age),
            dialed.age == 0,
            dialed.report,
            emit,
        );
        dialed.is_down
    }

    /// Reports on an event that began at `slot`. Its timestamp is on the audio's line even where
    /// its duration counts in another clock.
    pub fn send_event(&self, slot: i64, marker: bool, report: EventReport, emit: &mut Emit<'_>) {
        let Some(events) = self.events else {
            return;
        };
        let (clock, audio_clock) = (ClockRate(events.clock_rate), self.codec().clock_rate());
        // An event that outlasts the duration field goes on in a new segment (RFC 4733 2.5.1.3).
        let longest = longest_segment(clock);
        let segment = (report.duration.as_micros().saturating_sub(1) / longest.as_micros()) as u32;
        let duration = report.duration - longest * segment;
        let offset = ClockRate(audio_clock).ticks(longest * segment);
        emit(Outgoing {
            payload_type: events.payload_type,
            marker,
            timestamp: self.origin.plus(self.terms.position(slot) + offset),
            payload: &EventReport { duration, ..report }.write(clock),
        });
    }
}

/// The whole frames that an event's duration field can count: 1.36 s at 48 kHz.
fn longest_segment(clock: ClockRate) -> Duration {
    FRAME * (i64::from(u16::MAX) / clock.frame_ticks()) as u32
}

impl Terms {
    fn of(agreed: &Agreed) -> Self {
        Self {
            speech: agreed.send,
            ptime: agreed.ptime,
            max_ptime: agreed.max_ptime,
        }
    }

    fn position(&self, slot: i64) -> i64 {
        slot * ClockRate(self.speech.codec.clock_rate()).frame_ticks()
    }
}

impl Coder {
    fn new(terms: Terms, settings: SendSettings) -> Self {
        match (terms.speech.codec, Kind::of(terms.speech.codec)) {
            (Codec::Amr(fmtp), _) => Self::Amr(Box::new(AmrCoder::new(fmtp, terms, settings))),
            (_, Kind::Packets(codec)) => {
                Self::Packets(Box::new(PacketCoder::new(codec, terms, settings.dtx)))
            }
            _ => Self::Waveform(WaveformCoder::new(terms)),
        }
    }
}
