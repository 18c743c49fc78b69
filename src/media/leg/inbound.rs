//! The stream that a peer sends: which packets are well formed and new, and what they hold.

use std::time::{Duration, Instant};

use amr_codec::{Frame, FrameType};
use amr_rtp_payload::Cmr;

use super::content::{Content, ContentReader, Unusable};
use super::packet::Packet;
use super::reception::{Order, Reception};
use crate::media::FRAME;
use crate::media::codecs::payload_ticks;
use crate::media::digits::EventReport;
use crate::media::quality::Meter;
use crate::media::stats::{Drops, LegStats};
use crate::media::wire::{ClockRate, Ssrc, Timestamp};
use crate::negotiate::Codec;

/// While the new SSRC has sent this lately, packets of the one before it are stragglers.
const STRAGGLER_TIME: Duration = Duration::from_millis(60);
/// The estimate of quality looks at one packet in this many, so that the rest cost it nothing.
pub const PACKETS_A_LOOK: u64 = 16;

/// A packet from the peer that is well formed and new.
pub struct Incoming<'a> {
    pub packet: Packet<'a>,
    pub order: Order,
    pub content: Content<'a>,
    /// It is an event under an SSRC of its own, so its numbers say nothing of the audio's.
    pub is_aside: bool,
}

impl Incoming<'_> {
    pub fn event(&self) -> Option<EventReport> {
        match self.content {
            Content::Event(report) => Some(report),
            _ => None,
        }
    }

    /// Its CMR, unless a later packet has come.
    pub fn request(&self) -> Option<Cmr> {
        match &self.content {
            Content::Amr(_, payload) if self.order.is_newest => Some(payload.header().cmr),
            _ => None,
        }
    }
}

/// Why a datagram is of no use to us. Two ends that we only forward between may still use it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Malformed,
    UnknownType,
    Duplicate,
    /// From the SSRC that the peer has just left.
    Straggler,
}

impl Flaw {
    pub fn counter(self, dropped: &mut Drops) -> &mut u64 {
        match self {
            Self::Malformed => &mut dropped.malformed,
            Self::UnknownType => &mut dropped.unknown_type,
            Self::Duplicate => &mut dropped.duplicate,
            Self::Straggler => &mut dropped.stray,
        }
    }
}

/// What the peer has sent.
pub enum Received<'a> {
    Media(Incoming<'a>),
    /// It came as RTP, and has a packet if its header can be read.
    Flawed(Flaw, Option<Packet<'a>>),
    Report,
    MalformedReport,
    /// A datagram of a stream that is not RTP.
    Opaque,
}

impl<'a> Received<'a> {
    pub fn packet(&self) -> Option<&Packet<'a>> {
        match self {
            Self::Media(incoming) => Some(&incoming.packet),
            Self::Flawed(_, packet) => packet.as_ref(),
            _ => None,
        }
    }

    pub fn flaw(&self) -> Option<Flaw> {
        match self {
            Self::Flawed(flaw, _) => Some(*flaw),
            Self::MalformedReport => Some(Flaw::Malformed),
            _ => None,
        }
    }
}

pub struct Inbound {
    pub reader: ContentReader,
    pub reception: Option<Reception>,
    pub meter: Meter,
    /// Of events that have an SSRC of their own, as some gateways send them.
    events: Option<Box<Reception>>,
    former_ssrc: Option<Ssrc>,
    last_rtp: Instant,
    /// Of the newest packet of speech.
    timestamp: Option<Timestamp>,
}

impl Inbound {
    pub fn new(now: Instant) -> Self {
        Self {
            reader: ContentReader::new(),
            reception: None,
            meter: Meter::new(now),
            events: None,
            former_ssrc: None,
            last_rtp: now,
            timestamp: None,
        }
    }

    pub fn receive<'a>(
        &mut self,
        now: Instant,
        octets: &'a [u8],
        stats: &mut LegStats,
    ) -> Received<'a> {
        let Some(packet) = Packet::parse(octets) else {
            return Received::Flawed(Flaw::Malformed, None);
        };
        let content = match self.reader.read(&packet) {
            Ok(content) => content,
            Err(unusable) => {
                return Received::Flawed(self.on_unusable(&packet, unusable), Some(packet));
            }
        };
        let is_event = matches!(content, Content::Event(_));
        let is_aside = is_event
            && self
                .reception
                .as_ref()
                .is_none_or(|it| it.ssrc != packet.ssrc);
        let before = (self.timestamp, self.reception.as_ref().map(|it| it.gaps));
        let order = if is_aside {
            self.place_event(&packet)
        } else {
            self.place(now, &packet, &content)
        };
        let order = match order {
            Ok(order) => order,
            Err(flaw) => return Received::Flawed(flaw, Some(packet)),
        };
        if let Content::Amr(_, payload) = &content {
            let mut is_spoiled = false;
            for frame in payload.frames() {
                if let Some(mode) = frame.speech_mode() {
                    stats.modes[mode] += 1;
                }
                is_spoiled |= is_lost_speech(&frame);
            }
            if is_spoiled {
                self.meter.on_spoiled_packet();
            }
        }
        stats.received.count(packet.payload);
        if stats.received.packets.is_multiple_of(PACKETS_A_LOOK) || !self.meter.has_begun() {
            let follows_on = before.1 == self.reception.as_ref().map(|it| it.gaps);
            let step = (before.0.filter(|_| follows_on)).map(|it| packet.timestamp.since(it));
            self.show_to_meter(now, &content, step);
        }
        Received::Media(Incoming {
            packet,
            order,
            content,
            is_aside,
        })
    }

    /// `step` is in ticks since the packet before, if that is the one before it in sequence.
    fn show_to_meter(&mut self, now: Instant, content: &Content<'_>, step: Option<i64>) {
        let duration =
            |codec: &Codec, ticks: i64| ClockRate(codec.clock_rate()).duration(ticks.max(0) as u32);
        let (codec, span, step) = match content {
            Content::Amr(codec, payload)
                if payload.frames().any(|it| it.speech_mode().is_some()) =>
            {
                // Interleaved packets overlap in time, though they repeat nothing.
                let step = step.filter(|_| payload.header().interleave.is_none());
                (
                    codec,
                    FRAME * (content.frames() / codec.channels() as u32),
                    step,
                )
            }
            Content::Waveform(codec, octets) => {
                // These codecs repeat nothing, whatever their timestamps say.
                let ticks = payload_ticks(*codec, octets);
                (codec, duration(codec, ticks), Some(ticks))
            }
            _ => return,
        };
        let step = step.map(|ticks| duration(codec, ticks));
        (self.meter).on_speech(now, (codec.name(), codec.channels()), span, step);
    }

    fn on_unusable(&mut self, packet: &Packet<'_>, unusable: Unusable) -> Flaw {
        let Unusable::UnknownType = unusable else {
            return Flaw::Malformed;
        };
        // Comfort noise and keep-alives take sequence numbers, and are no loss.
        if let Some(stream) = self.reception.as_mut().filter(|it| it.ssrc == packet.ssrc) {
            stream.on_packet(packet.sequence);
        }
        Flaw::UnknownType
    }

    fn place_event(&mut self, packet: &Packet<'_>) -> Result<Order, Flaw> {
        let fresh = || Reception::new(packet.ssrc, packet.sequence, 0);
        let stream = self.events.get_or_insert_with(|| Box::new(fresh()));
        if stream.ssrc != packet.ssrc {
            **stream = fresh();
        }
        stream.on_packet(packet.sequence).ok_or(Flaw::Duplicate)
    }

    /// Follows the peer to a new SSRC at once, but not back to the old one for a straggler.
    fn place(
        &mut self,
        now: Instant,
        packet: &Packet<'_>,
        content: &Content<'_>,
    ) -> Result<Order, Flaw> {
        let current = self.reception.as_ref().map(|stream| stream.ssrc);
        if current != Some(packet.ssrc) {
            if self.former_ssrc == Some(packet.ssrc) && now - self.last_rtp < STRAGGLER_TIME {
                return Err(Flaw::Straggler);
            }
            self.former_ssrc = current;
        }
        self.last_rtp = now;
        let clock = content.codec().map(|codec| ClockRate(codec.clock_rate()));
        // Later speech under an earlier number is no duplicate: the sender's count has stepped back.
        let is_later = clock.is_some()
            && self
                .timestamp
                .is_some_and(|last| packet.timestamp.since(last) > 0);
        let goes_on =
            |it: &Reception| it.ssrc == packet.ssrc && (!is_later || it.is_ahead(packet.sequence));
        let stream = match &mut self.reception {
            Some(stream) if goes_on(stream) => stream,
            stream => {
                let fresh = match stream {
                    Some(former) => former.successor(packet.ssrc, packet.sequence),
                    None => Reception::new(packet.ssrc, packet.sequence, 0),
                };
                stream.insert(fresh)
            }
        };
        let order = stream.on_packet(packet.sequence).ok_or(Flaw::Duplicate)?;
        if let Some(clock) = clock {
            stream.on_timing(now, packet.timestamp, clock);
            if order.is_newest {
                self.timestamp = Some(packet.timestamp);
            }
        }
        Ok(order)
    }
}

/// Speech that a radio link has lost or damaged, as a gateway passes it on.
fn is_lost_speech(frame: &Frame) -> bool {
    match frame.frame_type() {
        FrameType::Speech(_) => !frame.is_good(),
        other => other == FrameType::SpeechLost,
    }
}
