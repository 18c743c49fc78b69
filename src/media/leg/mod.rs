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
use link::{Link, Route};
pub use packet::Packet;
pub use reception::Order;
use reception::Reception;
use reporter::Reporter;
use rtcp::{MAX_COMPOUND, Report, SenderInfo};

use super::stats::LegStats;
use super::task::{Component, Datagram, Outlet};
use super::wire::{ClockRate, Sequence, Ssrc, Timestamp};
use crate::negotiate::{Agreed, PayloadType};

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
    link: Link,
    reader: ContentReader,
    reception: Option<Reception>,
    former_ssrc: Option<Ssrc>,
    last_rtp: Instant,
    last_heard: Instant,
    ssrc: Ssrc,
    next_sequence: Sequence,
    clock: ClockRate,
    last_sent: Option<(Instant, Timestamp)>,
    reporter: Reporter,
    fresh_loss: Loss,
    stats: LegStats,
}

impl Leg {
    pub fn new(index: usize, agreed: &Agreed, signalling_ip: Option<IpAddr>, now: Instant) -> Self {
        let mut leg = Self {
            link: Link::new(index, route(agreed, signalling_ip)),
            reader: ContentReader::default(),
            reception: None,
            former_ssrc: None,
            last_rtp: now,
            last_heard: now,
            ssrc: Ssrc(fastrand::u32(..)),
            // In the lower half, so that an SRTP receiver that misses the start still counts wraps.
            next_sequence: Sequence(fastrand::u16(..0x8000)),
            clock: ClockRate(agreed.send.codec.clock_rate()),
            last_sent: None,
            reporter: Reporter::new(now),
            fresh_loss: Loss::default(),
            stats: LegStats::default(),
        };
        leg.renegotiate(agreed, signalling_ip, now);
        leg
    }

    pub fn renegotiate(&mut self, agreed: &Agreed, signalling_ip: Option<IpAddr>, now: Instant) {
        self.link.reroute(route(agreed, signalling_ip));
        self.link.rekey(agreed.srtp);
        self.reader.speech.clone_from(&agreed.receive);
        self.reader.events.clone_from(&agreed.receive_events);
        self.clock = ClockRate(agreed.send.codec.clock_rate());
        self.last_heard = now;
    }

    /// Takes a report itself, counts what it drops, and gives back a packet that is worth playing.
    pub fn receive<'a>(&mut self, now: Instant, datagram: Datagram<'a>) -> Option<Incoming<'a>> {
        let (port, from) = (datagram.socket.component, datagram.from);
        let (content, octets) = self.link.open(datagram, &mut self.stats.dropped)?;
        let mut incoming = None;
        let well_formed = if content == Component::Rtcp {
            self.receive_report(now, octets)
        } else {
            incoming = self.receive_packet(now, octets);
            incoming.is_some()
        };
        if well_formed {
            self.link.latch(port, from);
            self.last_heard = now;
        }
        incoming
    }

    fn receive_report(&mut self, now: Instant, octets: &[u8]) -> bool {
        let Some(report) = Report::parse(octets, self.ssrc) else {
            self.stats.dropped.malformed += 1;
            return false;
        };
        self.stats.reports_received += 1;
        if let Some(feedback) = self.reporter.on_report(now, &report) {
            self.stats.feedback = Some(feedback);
            self.fresh_loss.outbound = Some(feedback.fraction_lost);
        }
        true
    }

    fn receive_packet<'a>(&mut self, now: Instant, octets: &'a [u8]) -> Option<Incoming<'a>> {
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
                let stream = self.reception.as_mut().filter(|r| r.ssrc == packet.ssrc)?;
                stream.on_packet(packet.sequence);
                return None;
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
        self.stats.received.count(packet.payload);
        Some(Incoming {
            packet,
            order,
            content,
        })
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
        let packet = Packet {
            marker: outgoing.marker,
            payload_type: outgoing.payload_type,
            sequence: self.next_sequence,
            timestamp: outgoing.timestamp,
            ssrc: self.ssrc,
            payload: outgoing.payload,
        };
        if let Some(octets) = packet.write(&mut [0; MAX_PAYLOAD + 12]) {
            self.link.send(Component::Rtp, octets, out);
            self.next_sequence = self.next_sequence.next();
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

fn route(agreed: &Agreed, signalling_ip: Option<IpAddr>) -> Route {
    Route {
        rtp: agreed.remote_rtp,
        rtcp: agreed.remote_rtcp,
        rtcp_mux: agreed.rtcp_mux,
        signalling_ip,
    }
}
