//! The packets of one payload type in a flow: held until their format is known, then a track.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::net::SocketAddr;
use std::path::Path;

use super::clock::FillBudget;
use super::guess::{Hints, describe};
use super::rules;
use super::sequence::Arrival;
use super::signalling::{Signalling, Terms};
use super::summary::{Basis, PacketCounts, RtpSummary, StreamSummary};
use super::track::Track;
use crate::negotiate::PayloadType;

/// So many packets, or octets, decide a format.
const PROBE_PACKETS: usize = 50;
const PROBE_OCTETS: usize = 16 * 1024;
const MOST_STREAMS: usize = 10_000;
const MOST_NOTES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ssrc: u32,
}

/// What all the lanes of a capture use.
pub struct Shared<'a> {
    pub signalling: Signalling,
    hints: Hints,
    spool: Option<&'a Path>,
    budget: FillBudget,
    /// How many tracks each flow has had.
    tracks: HashMap<FlowKey, usize>,
    track_count: usize,
    streams: Vec<StreamSummary>,
    notes: BTreeSet<String>,
}

impl<'a> Shared<'a> {
    pub fn new(hints: Hints, spool: Option<&'a Path>) -> Self {
        Self {
            signalling: Signalling::default(),
            hints,
            spool,
            budget: FillBudget::new(),
            tracks: HashMap::new(),
            track_count: 0,
            streams: Vec::new(),
            notes: BTreeSet::new(),
        }
    }

    pub fn finish(mut self) -> (Vec<StreamSummary>, Vec<String>) {
        let start = |stream: &StreamSummary| stream.rtp.as_ref().map_or(0.0, |rtp| rtp.start_time);
        self.streams.sort_by(|a, b| {
            start(a)
                .total_cmp(&start(b))
                .then_with(|| a.name.cmp(&b.name))
        });
        if self.track_count > MOST_STREAMS {
            self.notes.insert(format!(
                "streams after the first {MOST_STREAMS} were skipped; split the capture"
            ));
        }
        (self.streams, self.notes.into_iter().collect())
    }

    fn note(&mut self, text: String) {
        if self.notes.len() < MOST_NOTES {
            self.notes.insert(text);
        }
    }

    /// Such as `003268d0_10.0.0.1-30626_10.0.0.2-1234`, with `_2` for a flow's second track.
    fn next_name(&mut self, key: FlowKey) -> String {
        let count = self.tracks.entry(key).or_default();
        *count += 1;
        let end = |it: SocketAddr| format!("{}-{}", it.ip(), it.port()).replace(':', ".");
        let number = if *count > 1 {
            format!("_{count}")
        } else {
            String::new()
        };
        format!(
            "{:08x}_{}_{}{number}",
            key.ssrc,
            end(key.source),
            end(key.destination)
        )
    }
}

pub struct Lane {
    key: FlowKey,
    pub payload_type: PayloadType,
    pub duplicates: u64,
    track: Option<Box<Track>>,
    /// That of the signalling when the track last took its terms.
    revision: u64,
    /// The latest packets in a row that fit no track.
    waiting: Vec<Arrival<'static>>,
}

impl Lane {
    pub fn new(key: FlowKey, payload_type: PayloadType) -> Self {
        Self {
            key,
            payload_type,
            duplicates: 0,
            track: None,
            revision: 0,
            waiting: Vec::new(),
        }
    }

    pub fn has_track(&self) -> bool {
        self.track.is_some()
    }

    pub fn take(&mut self, packet: Arrival, shared: &mut Shared) -> io::Result<()> {
        self.follow_signalling(&shared.signalling);
        if let Some(track) = &mut self.track
            && track.terms().fmtp.format().unpack(&packet.payload).is_ok()
        {
            let mut packets = self.waiting.drain(..);
            packets.try_for_each(|malformed| track.take(&malformed, &mut shared.budget))?;
            return track.take(&packet, &mut shared.budget);
        }
        self.waiting.push(packet.into_owned());
        let octets: usize = self.waiting.iter().map(|packet| packet.payload.len()).sum();
        if self.waiting.len() == PROBE_PACKETS || octets >= PROBE_OCTETS {
            self.decide(shared)?;
        }
        Ok(())
    }

    pub fn finish(mut self, shared: &mut Shared) -> io::Result<()> {
        if !self.waiting.is_empty() {
            self.decide(shared)?;
        }
        self.close_track(shared)
    }

    /// A later offer may change the limits and keep the format.
    fn follow_signalling(&mut self, signalling: &Signalling) {
        let FlowKey {
            source,
            destination,
            ..
        } = self.key;
        if std::mem::replace(&mut self.revision, signalling.revision) != signalling.revision
            && let Some(track) = self
                .track
                .as_mut()
                .filter(|it| it.rtp.format_from == Basis::Sdp)
            && let Some(terms) = signalling.terms(source, destination, self.payload_type)
            && terms.fmtp.format() == track.terms().fmtp.format()
        {
            track.set_terms(terms);
        }
    }

    /// Starts a track if the waiting packets have a format, as they may anew after a re-INVITE.
    fn decide(&mut self, shared: &mut Shared) -> io::Result<()> {
        let FlowKey {
            source,
            destination,
            ssrc,
        } = self.key;
        let declared = shared
            .signalling
            .terms(source, destination, self.payload_type);
        let declared_fmtp = declared.as_ref().map(|terms| terms.fmtp);
        if let Some((fmtp, basis)) = shared.hints.choose(declared_fmtp, &self.waiting) {
            let terms = match declared {
                Some(terms) if basis == Basis::Sdp => terms,
                other => Terms {
                    fmtp,
                    max_ptime: None,
                    call_id: other.and_then(|it| it.call_id),
                },
            };
            self.start_track(terms, basis, shared)?;
            if let (Some(track), Some(_), Basis::Packets) = (&mut self.track, declared_fmtp, basis)
            {
                track.report(rules::WRONG_FORMAT);
            }
        } else if self.track.is_none() {
            let stream = format!("SSRC {ssrc:08x} to {destination} was skipped");
            let has_hints = shared.hints != Hints::default();
            let unhinted = has_hints.then(|| Hints::default().choose(declared_fmtp, &self.waiting));
            if let Some((fmtp, _)) = unhinted.flatten() {
                let format = describe(fmtp.format());
                shared.note(format!(
                    "{stream}: it does not fit the flags, and looks like {format}"
                ));
            } else if declared_fmtp.is_some() {
                shared.note(format!(
                    "{stream}: SDP calls it AMR, but it reads as none; it may be encrypted"
                ));
            }
        }
        let mut packets = self.waiting.drain(..);
        match &mut self.track {
            Some(track) => packets.try_for_each(|packet| track.take(&packet, &mut shared.budget)),
            None => Ok(()),
        }
    }

    fn start_track(&mut self, terms: Terms, basis: Basis, shared: &mut Shared) -> io::Result<()> {
        self.close_track(shared)?;
        shared.track_count += 1;
        if shared.track_count > MOST_STREAMS {
            return Ok(());
        }
        let format = terms.fmtp.format();
        let rtp = RtpSummary {
            ssrc: format!("{:08x}", self.key.ssrc),
            source: self.key.source,
            destination: self.key.destination,
            payload_type: self.payload_type.0,
            call_id: terms.call_id.clone(),
            start_time: self.waiting[0].time.as_secs_f64(),
            octet_aligned: format.is_octet_aligned(),
            crc: format.has_crc(),
            robust_sorting: format.has_robust_sorting(),
            interleaving: format.has_interleaving(),
            format_from: basis,
            format: describe(format),
            counts: PacketCounts::default(),
        };
        let track = Track::new(shared.next_name(self.key), rtp, terms, shared.spool)?;
        self.track = Some(Box::new(track));
        Ok(())
    }

    fn close_track(&mut self, shared: &mut Shared) -> io::Result<()> {
        if let Some(mut track) = self.track.take() {
            track.rtp.counts.duplicates = std::mem::take(&mut self.duplicates);
            shared.streams.push(track.finish()?);
        }
        Ok(())
    }
}
