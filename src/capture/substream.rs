//! The packets of one payload type in a flow: held until their format is known, then a track.

use std::io;
use std::time::Duration;

use super::findings::Findings;
use super::flow::FlowKey;
use super::guess::Choice;
use super::sequence::Arrival;
use super::signalling::{Context, Encoding};
use super::summary::{Basis, OtherStream};
use super::track::Track;
use super::undecoded::{Diagnosis, Tally, diagnose, is_static};
use super::violation::Fault;
use crate::negotiate::PayloadType;

/// So many packets, or octets, decide a format.
const PROBE_PACKETS: usize = 50;
const PROBE_OCTETS: usize = 16 * 1024;
/// With no SDP, so many packets in sequence show that a flow is RTP.
const FEWEST_IN_SEQUENCE: u64 = 2;

pub struct Substream {
    key: FlowKey,
    pub payload_type: PayloadType,
    context: Context,
    pub duplicates: u64,
    track: Option<Box<Track>>,
    /// The latest packets in a row that fit no track.
    waiting: Vec<Arrival<'static>>,
    /// The packets that never had a track, and why.
    undecoded: Tally,
    diagnosis: Option<Diagnosis>,
}

impl Substream {
    pub fn new(key: FlowKey, payload_type: PayloadType, context: Context) -> Self {
        let mut undecoded = Tally::default();
        undecoded.rate_as(payload_type, &context);
        Self {
            key,
            payload_type,
            context,
            duplicates: 0,
            track: None,
            waiting: Vec::new(),
            undecoded,
            diagnosis: None,
        }
    }

    pub fn has_track(&self) -> bool {
        self.track.is_some()
    }

    pub fn take(&mut self, packet: Arrival, findings: &mut Findings) -> io::Result<()> {
        if let Some(track) = &mut self.track {
            if !self.waiting.is_empty() && track.fits(&packet) {
                self.waiting
                    .drain(..)
                    .for_each(|malformed| track.discard_malformed(&malformed));
            }
            if self.waiting.is_empty() && track.take(&packet, &mut findings.budget)? {
                return Ok(());
            }
        } else if is_static(self.payload_type) && self.context.terms(self.payload_type).is_none() {
            self.undecoded.count(&packet);
            return Ok(());
        } else if packet.is_decrypted && self.waiting.last().is_some_and(|it| !it.is_decrypted) {
            // Early media can come before the answer that has its key.
            self.give_up(findings);
            let reason = "these packets came before the SDP with their SRTP key".into();
            self.diagnosis = self.diagnosis.take().map(|it| Diagnosis { reason, ..it });
        }
        self.waiting.push(packet.into_owned());
        let octets: usize = self.waiting.iter().map(|packet| packet.payload.len()).sum();
        if self.waiting.len() == PROBE_PACKETS || octets >= PROBE_OCTETS {
            self.decide(findings)?;
        }
        Ok(())
    }

    /// Takes a packet of an SRTP flow that no key finds authentic.
    pub fn take_unauthentic(
        &mut self,
        packet: &Arrival,
        findings: &mut Findings,
    ) -> io::Result<()> {
        self.start_if_possible(findings)?;
        match &mut self.track {
            Some(track) => track.discard(packet),
            None => self.undecoded.count(packet),
        }
        findings.note_flow(self.key, "some packets fail SRTP's authentication");
        Ok(())
    }

    /// Goes by new SDP from now on. A later offer may change the limits and keep the format.
    pub fn follow(
        &mut self,
        context: Context,
        now: Duration,
        findings: &mut Findings,
    ) -> io::Result<()> {
        if self.context.encoding(self.payload_type).is_some() {
            self.start_if_possible(findings)?;
        }
        self.context = context;
        self.undecoded.rate_as(self.payload_type, &self.context);
        if let Some(track) = &mut self.track {
            track.follow(&self.context, now);
        }
        Ok(())
    }

    pub fn finish(mut self, findings: &mut Findings) -> io::Result<()> {
        if !self.waiting.is_empty() {
            self.decide(findings)?;
        }
        let is_declared =
            self.context.encoding(self.payload_type).is_some() || self.context.call().is_some();
        if self.undecoded.in_sequence >= FEWEST_IN_SEQUENCE
            || is_declared && self.undecoded.packets > 0
        {
            let diagnosis = self.diagnosis.take();
            let diagnosis = diagnosis.unwrap_or_else(|| {
                diagnose(self.payload_type, &self.context, &findings.hints, &[])
            });
            let call = self.context.call();
            findings.add_other(
                self.key,
                OtherStream::new(
                    self.key,
                    self.payload_type,
                    call,
                    &self.undecoded,
                    diagnosis,
                ),
            );
        }
        self.close_track(findings)
    }

    fn choose(&self, findings: &Findings) -> Option<Choice> {
        findings
            .hints
            .choose(self.context.encoding(self.payload_type), &self.waiting)
    }

    /// Decides before the probe is full, if the packets so far have a format.
    fn start_if_possible(&mut self, findings: &mut Findings) -> io::Result<()> {
        if self.track.is_none() && !self.waiting.is_empty() && self.choose(findings).is_some() {
            self.decide(findings)?;
        }
        Ok(())
    }

    /// Starts a track if the waiting packets have a format, as they may anew after a re-INVITE.
    fn decide(&mut self, findings: &mut Findings) -> io::Result<()> {
        let choice = self.choose(findings);
        if let Some(choice) = choice {
            self.start_track(choice, findings)?;
        }
        let Some(track) = &mut self.track else {
            match choice {
                // The capture has too many streams, and a note says so.
                Some(_) => self.waiting.clear(),
                None => self.give_up(findings),
            }
            return Ok(());
        };
        for packet in self.waiting.drain(..) {
            if !track.take(&packet, &mut findings.budget)? {
                track.discard_malformed(&packet);
            }
        }
        Ok(())
    }

    fn give_up(&mut self, findings: &Findings) {
        if self.diagnosis.as_ref().is_none_or(|it| it.codec.is_none()) {
            self.diagnosis = Some(diagnose(
                self.payload_type,
                &self.context,
                &findings.hints,
                &self.waiting,
            ));
        }
        self.waiting
            .drain(..)
            .for_each(|packet| self.undecoded.count(&packet));
    }

    fn start_track(&mut self, choice: Choice, findings: &mut Findings) -> io::Result<()> {
        self.close_track(findings)?;
        let first = &self.waiting[0];
        self.track = findings
            .open_track(self.key, self.payload_type, choice)?
            .map(Box::new);
        if let Some(track) = &mut self.track {
            track.begin(&self.context);
            let is_declared = matches!(
                self.context.encoding(self.payload_type),
                Some(Encoding::Amr(_))
            );
            let proposed = self.context.proposed_terms(self.payload_type);
            let is_proposed = proposed.is_some_and(|it| it.fmtp.format() == choice.fmtp.format());
            if is_declared && !is_proposed && choice.basis == Basis::Packets {
                track.report(Fault::FormatNotAsDeclared, first.number);
            }
        }
        Ok(())
    }

    fn close_track(&mut self, findings: &mut Findings) -> io::Result<()> {
        if let Some(mut track) = self.track.take() {
            track.rtp.counts.duplicates = std::mem::take(&mut self.duplicates);
            findings.close_track(self.key, *track)?;
        }
        Ok(())
    }
}
