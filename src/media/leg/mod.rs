//! The RTP session with one peer: a stream each way, and the reports on both.

mod connectivity;
mod content;
mod inbound;
mod keys;
mod last_packet;
mod latch;
mod link;
mod packet;
mod quality;
mod reception;
mod reporter;
mod rtcp;
mod saved;
mod srtp;

use std::time::{Duration, Instant};

pub use content::Content;
pub use inbound::{Flaw, Incoming, Received};
use inbound::{Inbound, PACKETS_A_LOOK};
pub use keys::SrtpContexts;
pub use last_packet::LastPacket;
use link::Link;
pub use packet::{FIXED_HEADER, Packet};
pub use reception::Order;
use reception::Reception;
use reporter::Reporter;
use rtcp::{MAX_COMPOUND, Report, SenderInfo};
pub use saved::SavedLeg;
pub use srtp::Srtp;

use super::stats::LegStats;
use super::task::{Component, Datagram, Outlet};
use super::wire::{ClockRate, Sequence, Ssrc, Timestamp};
use crate::negotiate::{Agreed, Candidate, EventType, Latching, PayloadType, Remote};
use crate::random;

/// The most that we put in a payload, so that it crosses a tunnel unfragmented.
pub const MAX_PAYLOAD: usize = 1_280;
/// We count as a sender for two reporting intervals after our last packet (RFC 3550 6.4).
const SENDER_TIME: Duration = Duration::from_secs(10);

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
    inbound: Inbound,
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
    /// It sends nothing until it has a remote.
    pub fn new(index: usize, now: Instant) -> Self {
        Self {
            link: Link::new(index),
            inbound: Inbound::new(now),
            last_heard: now,
            ssrc: Ssrc(random::generator().u32(..)),
            // In the lower half, so that an SRTP receiver that misses the start still counts wraps.
            next_sequence: Sequence(random::generator().u16(..0x8000)),
            kept_sequence: None,
            clock: ClockRate(8_000),
            last_sent: None,
            reporter: Reporter::new(now),
            fresh_loss: Loss::default(),
            stats: LegStats::default(),
        }
    }

    pub fn set_remote(&mut self, remote: Remote, latching: Latching, now: Instant) {
        self.link
            .set_remote(remote, latching, &self.inbound.reader.span, now);
        self.last_heard = now;
    }

    /// Takes candidates that the peer has sent after its description, under this ufrag.
    pub fn add_candidates(&mut self, ufrag: String, candidates: Vec<Candidate>, now: Instant) {
        (self.link).add_candidates(ufrag, candidates, &self.inbound.reader.span, now);
    }

    pub fn set_formats(&mut self, agreed: Option<&Agreed>) {
        self.inbound.reader.speech = agreed
            .map(|agreed| agreed.receive.clone())
            .unwrap_or_default();
        self.inbound.reader.events = agreed
            .map(|agreed| agreed.receive_events.clone())
            .unwrap_or_default();
        self.clock = agreed.map_or(self.clock, |agreed| {
            ClockRate(agreed.send.codec.clock_rate())
        });
    }

    /// Beside a codec that we do not know, events can still be read.
    pub fn add_event_types(&mut self, types: &[EventType]) {
        self.inbound.reader.events.extend(types);
    }

    /// Gives a datagram of the peer's in the clear, and what it holds. A flawed one counts as dropped.
    pub fn receive<'a>(
        &mut self,
        now: Instant,
        datagram: Datagram<'a>,
        out: &mut dyn Outlet,
    ) -> Option<(&'a [u8], Received<'a>)> {
        let (content, octets) = self
            .link
            .open(now, datagram, &mut self.stats.dropped, out)?;
        let received = match content {
            Component::Rtcp => self.receive_report(now, octets),
            Component::Rtp if self.link.carries_rtp => {
                self.inbound.receive(now, octets, &mut self.stats)
            }
            Component::Rtp => Received::Opaque,
        };
        match received.flaw() {
            Some(flaw) => *flaw.counter(&mut self.stats.dropped) += 1,
            None => self.last_heard = now,
        }
        if self.stats.received.packets.is_multiple_of(PACKETS_A_LOOK) {
            self.rate_quality(now);
        }
        Some((octets, received))
    }

    fn receive_report(&mut self, now: Instant, octets: &[u8]) -> Received<'static> {
        let Some(report) = Report::parse(octets, self.ssrc) else {
            return Received::MalformedReport;
        };
        self.stats.reports_received += 1;
        self.stats.report_octets += octets.len() as u64;
        if let Some(feedback) = self.reporter.on_report(now, &report) {
            self.stats.feedback = Some(feedback);
            self.fresh_loss.outbound = Some(feedback.fraction_lost);
        }
        Received::Report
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
        if let Some(octets) = packet.write(&mut [0; MAX_PAYLOAD + FIXED_HEADER]) {
            self.link.send(now, Component::Rtp, octets, out);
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
    pub fn continue_stream(&mut self, last: LastPacket) {
        (self.ssrc, self.next_sequence) = (last.ssrc, last.sequence.plus(1));
        self.last_sent = Some((last.time, last.timestamp));
        self.link.outdate_snapshot();
    }

    /// Of the stream that the leg itself numbers, once that has begun.
    pub fn last_packet(&self) -> Option<LastPacket> {
        self.last_sent.map(|(time, timestamp)| LastPacket {
            ssrc: self.ssrc,
            sequence: self.next_sequence.plus(-1),
            timestamp,
            time,
        })
    }

    /// Sends the other leg's packet as it is.
    pub fn forward(&mut self, now: Instant, octets: &[u8], payload: &[u8], out: &mut dyn Outlet) {
        self.link.send(now, Component::Rtp, octets, out);
        self.stats.sent.count(payload);
    }

    pub fn forward_report(&mut self, now: Instant, octets: &[u8], out: &mut dyn Outlet) {
        if self.link.has_rtcp() {
            self.link.send(now, Component::Rtcp, octets, out);
            self.stats.reports_sent += 1;
        }
    }

    /// The last datagram is forwarded, so it counts as received even if we could not use it.
    pub fn count_as_forwarded(&mut self, now: Instant, received: &Received<'_>, payload: &[u8]) {
        if let Some(flaw) = received.flaw() {
            *flaw.counter(&mut self.stats.dropped) -= 1;
        }
        if matches!(received, Received::Flawed(..) | Received::Opaque) {
            self.stats.received.count(payload);
        }
        self.last_heard = now;
    }

    /// The last packet has been dropped after all, since the peer sends too much.
    pub fn count_excess(&mut self) {
        self.stats.dropped.excess += 1;
    }

    pub fn count_in_kernel(&mut self) {
        self.stats.forwarded_in_kernel += 1;
    }

    pub fn deadline(&self) -> Instant {
        self.reporter.due
    }

    pub fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet) {
        if now >= self.reporter.due {
            self.report(now, false, out);
        }
    }

    pub fn skip_report(&mut self, now: Instant) {
        self.reporter.reschedule(now);
    }

    pub fn close(&mut self, now: Instant, out: &mut dyn Outlet) {
        // One that never sent anything sends no BYE (RFC 3550 6.3.7).
        if self.stats.sent.packets + self.stats.reports_sent > 0 {
            self.report(now, true, out);
        }
    }

    fn report(&mut self, now: Instant, goodbye: bool, out: &mut dyn Outlet) {
        self.reporter.reschedule(now);
        let block = self.inbound.reception.as_mut().and_then(Reception::report);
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
        self.link.send(now, Component::Rtcp, octets, out);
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
        let stream = self.inbound.reception.as_ref();
        LegStats {
            lost: self.stats.lost + stream.map_or(0, Reception::lost),
            jitter: stream.map_or(Duration::ZERO, Reception::jitter),
            ssrc: stream.map(|it| it.ssrc),
            quality: self.quality(),
            ..self.stats.clone()
        }
    }
}
