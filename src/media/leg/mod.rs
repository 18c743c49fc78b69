//! The RTP session with one peer: a stream each way, and the reports on both.

mod content;
mod link;
mod packet;
mod reception;
mod reporter;
mod rtcp;
mod srtp;

use std::net::IpAddr;
use std::time::{Duration, Instant};

pub use content::Content;
use content::{ContentReader, Unusable};
use link::Link;
pub use packet::Packet;
pub use reception::Order;
use reception::Reception;
use reporter::Reporter;
use rtcp::{MAX_COMPOUND, Report, SenderInfo};

use super::stats::LegStats;
use super::task::{Component, Datagram, Outlet};
use super::wire::{ClockRate, Sequence, Ssrc, Timestamp};
use crate::negotiate::{Agreed, PayloadType, Remote};

/// The most that we put in a payload, so that it crosses a tunnel unfragmented.
pub const MAX_PAYLOAD: usize = 1_280;
/// While the new SSRC is this fresh, packets of the one before it are stragglers.
const STRAGGLER_TIME: Duration = Duration::from_millis(200);
/// We count as a sender for two reporting intervals after our last packet (RFC 3550 6.4).
const SENDER_TIME: Duration = Duration::from_secs(10);

/// A packet from the peer that is well formed and new.
pub struct Incoming<'a> {
    pub packet: Packet<'a>,
    pub order: Order,
    pub content: Content<'a>,
}

/// What the peer has sent.
pub enum Received<'a> {
    Media(Incoming<'a>),
    /// RTP of a type that we cannot read.
    Unknown(Packet<'a>),
    Report,
    /// A datagram of a stream that is not RTP.
    Opaque,
}

impl<'a> Received<'a> {
    pub fn payload(&self) -> Option<&'a [u8]> {
        match self {
            Self::Media(Incoming { packet, .. }) | Self::Unknown(packet) => Some(packet.payload),
            Self::Report | Self::Opaque => None,
        }
    }
}

/// A payload to send. The leg adds the SSRC and the sequence number.
#[derive(Clone, Copy, Debug)]
pub struct Outgoing<'a> {
    pub payload_type: PayloadType,
    pub marker: bool,
    pub timestamp: Timestamp,
    pub payload: &'a [u8],
}

/// The share of packets lost each way, where a report has told of it since it was last asked for.
#[derive(Clone, Copy, Default)]
pub struct Loss {
    pub outbound: Option<f32>,
    pub inbound: Option<f32>,
}

pub struct Leg {
    pub link: Link,
    reader: ContentReader,
    reception: Option<Reception>,
    former_ssrc: Option<Ssrc>,
    last_rtp: Instant,
    last_heard: Instant,
    ssrc: Ssrc,
    next_sequence: Sequence,
    /// A number that was left out, for the next packet alone.
    kept_sequence: Option<Sequence>,
    clock: ClockRate,
    last_sent: Option<(Instant, Timestamp)>,
    reporter: Reporter,
    fresh_loss: Loss,
    stats: LegStats,
}

impl Leg {
    /// It hears nobody until it has a remote.
    pub fn new(index: usize, now: Instant) -> Self {
        Self {
            link: Link::new(index),
            reader: ContentReader::new(),
            reception: None,
            former_ssrc: None,
            last_rtp: now,
            last_heard: now,
            ssrc: Ssrc(fastrand::u32(..)),
            // In the lower half, so that an SRTP receiver that misses the start still counts wraps.
            next_sequence: Sequence(fastrand::u16(..0x8000)),
            kept_sequence: None,
            clock: ClockRate(8_000),
            last_sent: None,
            reporter: Reporter::new(now),
            fresh_loss: Loss::default(),
            stats: LegStats::default(),
        }
    }

    pub fn set_remote(&mut self, remote: Remote, signalling_ip: Option<IpAddr>, now: Instant) {
        self.link.set_remote(remote, signalling_ip);
        self.last_heard = now;
    }

    pub fn set_formats(&mut self, agreed: Option<&Agreed>) {
        self.reader.speech = agreed
            .map(|agreed| agreed.receive.clone())
            .unwrap_or_default();
        self.reader.events = agreed
            .map(|agreed| agreed.receive_events.clone())
            .unwrap_or_default();
        self.clock = agreed.map_or(self.clock, |agreed| {
            ClockRate(agreed.send.codec.clock_rate())
        });
    }

    /// Gives a datagram in the clear and what it holds, or counts it as dropped.
    pub fn receive<'a>(
        &mut self,
        now: Instant,
        datagram: Datagram<'a>,
    ) -> Option<(&'a [u8], Received<'a>)> {
        let (port, from) = (datagram.socket.component, datagram.from);
        let (content, octets) = self.link.open(datagram, &mut self.stats.dropped)?;
        let received = match content {
            Component::Rtcp => self.receive_report(now, octets)?,
            Component::Rtp if self.link.carries_rtp => self.receive_packet(now, octets)?,
            Component::Rtp => Received::Opaque,
        };
        // Where we know the codec, a packet of another type proves nothing of its sender.
        if !matches!(received, Received::Unknown(_)) || self.reader.speech.is_empty() {
            self.link.latch(port, from);
            self.last_heard = now;
        }
        Some((octets, received))
    }

    fn receive_report(&mut self, now: Instant, octets: &[u8]) -> Option<Received<'static>> {
        let Some(report) = Report::parse(octets, self.ssrc) else {
            self.stats.dropped.malformed += 1;
            return None;
        };
        self.stats.reports_received += 1;
        self.stats.report_octets += octets.len() as u64;
        if let Some(feedback) = self.reporter.on_report(now, &report) {
            self.stats.feedback = Some(feedback);
            self.fresh_loss.outbound = Some(feedback.fraction_lost);
        }
        Some(Received::Report)
    }

    fn receive_packet<'a>(&mut self, now: Instant, octets: &'a [u8]) -> Option<Received<'a>> {
        let Some(packet) = Packet::parse(octets) else {
            self.stats.dropped.malformed += 1;
            return None;
        };
        let content = match self.reader.read(&packet) {
            Ok(content) => content,
            Err(Unusable::Malformed) => {
                self.stats.dropped.malformed += 1;
                return None;
            }
            Err(Unusable::UnknownType) => {
                self.stats.dropped.unknown_type += 1;
                // Comfort noise and keep-alives take sequence numbers, and are no loss.
                if let Some(stream) = self.reception.as_mut().filter(|r| r.ssrc == packet.ssrc) {
                    stream.on_packet(packet.sequence);
                }
                return Some(Received::Unknown(packet));
            }
        };
        let reception = self.stream_of(now, &packet)?;
        let Some(order) = reception.on_packet(packet.sequence) else {
            self.stats.dropped.duplicate += 1;
            return None;
        };
        if let Content::Amr(codec, _) | Content::Waveform(codec, _) = &content {
            reception.on_timing(now, packet.timestamp, ClockRate(codec.clock_rate()));
        }
        if let Content::Amr(_, payload) = &content {
            for mode in payload.frames().filter_map(|frame| frame.speech_mode()) {
                self.stats.modes[mode] += 1;
            }
        }
        self.stats.received.count(packet.payload);
        Some(Received::Media(Incoming {
            packet,
            order,
            content,
        }))
    }

    /// Follows the peer to a new SSRC at once, but not back to the old one for a straggler.
    fn stream_of(&mut self, now: Instant, packet: &Packet<'_>) -> Option<&mut Reception> {
        let current = self.reception.as_ref().map(|stream| stream.ssrc);
        if current != Some(packet.ssrc) {
            if self.former_ssrc == Some(packet.ssrc) && now - self.last_rtp < STRAGGLER_TIME {
                self.stats.dropped.stray += 1;
                return None;
            }
            let lost = self.reception.as_ref().map_or(0, Reception::lost);
            self.reception = Some(Reception::new(packet.ssrc, packet.sequence, lost));
            self.former_ssrc = current;
        }
        self.last_rtp = now;
        self.reception.as_mut()
    }

    pub fn send(&mut self, now: Instant, outgoing: Outgoing<'_>, out: &mut dyn Outlet) {
        let sequence = self
            .kept_sequence
            .take()
            .unwrap_or_else(|| self.leave_out(1));
        let packet = Packet {
            marker: outgoing.marker,
            payload_type: outgoing.payload_type,
            sequence,
            timestamp: outgoing.timestamp,
            ssrc: self.ssrc,
            payload: outgoing.payload,
        };
        if let Some(octets) = packet.write(&mut [0; MAX_PAYLOAD + 12]) {
            self.link.send(Component::Rtp, octets, out);

            // An event or a repeat looks back, and says nothing of the present.
            if self
                .last_sent
                .is_none_or(|(_, last)| outgoing.timestamp.since(last) > 0)
            {
                self.last_sent = Some((now, outgoing.timestamp));
            }
            self.stats.sent.count(outgoing.payload);
        }
    }

    /// Passes over sequence numbers, and gives the first of them.
    pub fn leave_out(&mut self, packets: i64) -> Sequence {
        let next = self.next_sequence.plus(packets);
        std::mem::replace(&mut self.next_sequence, next)
    }

    pub fn send_next_as(&mut self, kept: Option<Sequence>) {
        self.kept_sequence = kept;
    }

    /// Goes on with a stream that has been forwarded so far.
    pub fn continue_stream(&mut self, ssrc: Ssrc, last: Sequence) {
        (self.ssrc, self.next_sequence) = (ssrc, last.plus(1));
    }

    /// Sends the other leg's packet as it is.
    pub fn forward(&mut self, octets: &[u8], payload: &[u8], out: &mut dyn Outlet) {
        self.link.send(Component::Rtp, octets, out);
        self.stats.sent.count(payload);
    }

    pub fn forward_report(&mut self, octets: &[u8], out: &mut dyn Outlet) {
        if self.link.has_rtcp() {
            self.link.send(Component::Rtcp, octets, out);
            self.stats.reports_sent += 1;
        }
    }

    /// The last packet, which we could not read, has been put to use after all.
    pub fn count_unknown_as_received(&mut self, now: Instant, payload: &[u8]) {
        self.stats.dropped.unknown_type -= u64::from(self.link.carries_rtp);
        self.stats.received.count(payload);
        self.last_heard = now;
    }

    pub fn deadline(&self) -> Instant {
        self.reporter.due
    }

    pub fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet) {
        if now >= self.reporter.due {
            self.report(now, false, out);
        }
    }

    pub fn close(&mut self, now: Instant, out: &mut dyn Outlet) {
        // One that never sent anything sends no BYE (RFC 3550 6.3.7).
        if self.stats.sent.packets + self.stats.reports_sent > 0 {
            self.report(now, true, out);
        }
    }

    fn report(&mut self, now: Instant, goodbye: bool, out: &mut dyn Outlet) {
        self.reporter.reschedule(now);
        let block = self.reception.as_mut().and_then(Reception::report);
        self.fresh_loss.inbound = block
            .as_ref()
            .map(|block| f32::from(block.fraction_lost) / 256.0);
        if !self.link.has_rtcp() {
            return;
        }
        let last_sent = self.last_sent.filter(|(then, _)| now - *then < SENDER_TIME);
        let report = Report {
            sender: last_sent.map(|(then, timestamp)| SenderInfo {
                ntp_time: self.reporter.ntp_time(now),
                timestamp: timestamp.plus(self.clock.ticks(now - then)),
                packets: self.stats.sent.packets as u32,
                octets: self.stats.sent.octets as u32,
            }),
            block: block.map(|block| self.reporter.stamp(now, block)),
            goodbye,
        };
        let mut buffer = [0; MAX_COMPOUND];
        let octets = report.write(self.ssrc, &self.reporter.cname, &mut buffer);
        self.link.send(Component::Rtcp, octets, out);
        self.stats.reports_sent += 1;
    }

    pub fn take_loss(&mut self) -> Loss {
        std::mem::take(&mut self.fresh_loss)
    }

    /// When the peer last sent RTP or RTCP, or the media was last agreed.
    pub fn last_heard(&self) -> Instant {
        self.last_heard
    }

    pub fn stats(&self) -> LegStats {
        let stream = self.reception.as_ref();
        LegStats {
            lost: stream.map_or(0, Reception::lost),
            jitter: stream.map_or(Duration::ZERO, Reception::jitter),
            ..self.stats.clone()
        }
    }
}
