//! What a file was found to hold. The field names are those of `amrd inspect --json`.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use amr_codec::{Band, Mode};
use amr_rtp_payload::{Cmr, Format};
use serde::{Serialize, Serializer};

use super::carrier::{Carrier, CarrierName};
use super::contents::Contents;
use super::digits::Press;
use super::flow::FlowKey;
use super::guess::Choice;
use super::plot::Plot;
use super::signalling::Call;
use super::spool::Spool;
use super::undecoded::{Diagnosis, Tally};
use super::violation::Violation;
use crate::audio::Damage;
use crate::audio::frames::FrameReader;
use crate::media::MosEstimate;
use crate::negotiate::PayloadType;

const MOST_CHANGES: usize = 1000;

#[derive(Debug, Default, Serialize)]
pub struct FileSummary {
    pub format: String,
    pub damage: Option<Damage>,
    pub notes: Vec<String>,
    pub calls: Vec<CallSummary>,
    pub streams: Vec<StreamSummary>,
    pub other_streams: Vec<OtherStream>,
}

#[derive(Debug, Serialize)]
pub struct CallSummary {
    pub call_id: String,
    pub from: Option<String>,
    pub to: Option<String>,
    pub start_time: f64,
    /// The names of its decoded streams.
    pub streams: Vec<String>,
}

/// RTP that was not decoded.
#[derive(Debug, Serialize)]
pub struct OtherStream {
    pub ssrc: String,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub payload_type: u8,
    pub call_id: Option<String>,
    pub codec: Option<String>,
    pub reason: String,
    pub packets: u64,
    pub first_packet: u64,
    pub start_time: f64,
    pub duration_seconds: f64,
    pub longest_gap_ms: f64,
    /// For G.711, G.722 and Opus.
    pub mos_estimate: Option<MosEstimate>,
    pub digits: Vec<KeyPress>,
    #[serde(skip)]
    pub(super) call: Option<Rc<Call>>,
}

#[derive(Debug, Serialize)]
pub struct KeyPress {
    pub digit: String,
    /// Since the stream's first packet.
    pub seconds: f64,
    pub duration_ms: u32,
    pub packet: u64,
}

#[derive(Debug, Serialize)]
pub struct StreamSummary {
    /// Safe as a file name: numbers and addresses only.
    pub name: String,
    #[serde(serialize_with = "as_text")]
    pub band: Band,
    pub channels: usize,
    pub duration_seconds: f64,
    pub frames: FrameCounts,
    /// The part of all frames that lies in pauses, from 0 to 1.
    pub dtx_share: f64,
    pub modes: Vec<ModeCount>,
    /// In the first channel.
    pub mode_changes: Changes,
    pub requests: Changes,
    /// Of the first channel. A file shows no delay, so this leaves it out.
    pub mos_estimate: Option<MosEstimate>,
    pub rtp: Option<RtpSummary>,
    pub violations: Vec<Violation>,
    #[serde(skip)]
    pub plot: Plot,
    /// The storage file with its frames, if one was asked for.
    #[serde(skip)]
    pub spooled: Option<PathBuf>,
}

#[derive(Debug, Default, Serialize)]
pub struct FrameCounts {
    /// The sum of the next four.
    pub total: u64,
    pub speech: u64,
    pub sid: u64,
    /// Empty frames in a pause.
    pub no_data: u64,
    /// Empty frames in speech.
    pub missing: u64,
    /// Speech and SID frames that are marked as bad or fail their CRC.
    pub damaged: u64,
}

#[derive(Debug, Serialize)]
pub struct ModeCount {
    pub mode: u8,
    pub kbit_s: f64,
    pub frames: u64,
}

/// The first value and each change of it.
#[derive(Debug, Default, Serialize)]
pub struct Changes {
    pub count: u64,
    /// The first thousand.
    pub list: Vec<Change>,
    #[serde(skip)]
    last: Option<u8>,
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub seconds: f64,
    /// An index; in a request, 15 means none.
    pub mode: u8,
    pub kbit_s: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct RtpSummary {
    /// Eight hexadecimal digits.
    pub ssrc: String,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub payload_type: u8,
    pub call_id: Option<String>,
    /// The capture time of its first packet, in seconds since 1970.
    pub start_time: f64,
    pub first_packet: u64,
    pub carrier: CarrierName,
    /// It was decrypted.
    pub srtp: bool,
    pub octet_aligned: bool,
    pub crc: bool,
    pub robust_sorting: bool,
    pub interleaving: bool,
    pub format_from: Basis,
    /// The format in words.
    #[serde(skip)]
    pub format: String,
    #[serde(flatten)]
    pub counts: PacketCounts,
    pub digits: Vec<KeyPress>,
    #[serde(skip)]
    pub(super) call: Option<Rc<Call>>,
}

#[derive(Debug, Default, Serialize)]
pub struct PacketCounts {
    /// Without duplicates.
    pub packets: u64,
    pub lost: u64,
    pub duplicates: u64,
    pub reordered: u64,
    /// Packets that gave no frames: malformed, not authentic, or too late.
    pub discarded: u64,
    pub timestamp_jumps: u64,
    /// Packets placed by sequence number and arrival time, against their timestamps.
    pub retimed: u64,
    /// Packets of an EVS stream that hold no AMR-WB.
    pub evs_primary: u64,
    /// The longest wait from one packet to the next.
    pub longest_gap_ms: f64,
    /// The time left out of gaps that were too long to fill.
    pub skipped_seconds: f64,
    pub mean_jitter_ms: f64,
    pub max_jitter_ms: f64,
}

/// What told a stream's band and framing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Basis {
    Sdp,
    Packets,
    Flags,
}

impl FileSummary {
    /// Reads a frame file through. With a `spool` folder, its frames go to a file there.
    pub fn of_frames(mut reader: FrameReader, spool: Option<&Path>) -> std::io::Result<Self> {
        let (name, band, channels) = ("frames", reader.band, reader.channels);
        let mut contents = Contents::new(band, channels);
        let spool = spool.map(|folder| Spool::create(folder, name, band, channels));
        let (mut spool, mut frames) = (spool.transpose()?, Vec::new());
        while let Some(block) = reader.read()? {
            frames.clear();
            frames.extend(block.iter().map(|coded| coded.frame()));
            contents.add(
                &frames,
                Some(block[0].request()).filter(|&it| it != Cmr::NONE),
            );
            spool
                .iter_mut()
                .try_for_each(|spool| spool.write(&frames))?;
        }
        let stream = StreamSummary {
            spooled: spool.map(Spool::finish).transpose()?,
            ..contents.summary(name.into())
        };
        Ok(Self {
            format: reader.format_name(),
            damage: reader.damage(),
            notes: reader.warnings(),
            streams: vec![stream],
            ..Self::default()
        })
    }
}

impl CallSummary {
    pub(super) fn new(call: &Call) -> Self {
        Self {
            call_id: call.id.clone(),
            from: call.from.clone(),
            to: call.to.clone(),
            start_time: call.start.as_secs_f64(),
            streams: Vec::new(),
        }
    }
}

impl RtpSummary {
    pub(super) fn new(key: FlowKey, payload_type: PayloadType, choice: Choice) -> Self {
        let has = |option: fn(Format) -> bool| matches!(choice.carrier, Carrier::Rfc4867(format) if option(format));
        Self {
            ssrc: format!("{:08x}", key.ssrc),
            source: key.source,
            destination: key.destination,
            payload_type: payload_type.0,
            call_id: None,
            start_time: 0.0,
            first_packet: 0,
            carrier: choice.carrier.name(),
            srtp: false,
            octet_aligned: has(Format::is_octet_aligned),
            crc: has(Format::has_crc),
            robust_sorting: has(Format::has_robust_sorting),
            interleaving: has(Format::has_interleaving),
            format_from: choice.basis,
            format: choice.carrier.describe(),
            counts: PacketCounts::default(),
            digits: Vec::new(),
            call: None,
        }
    }

    pub(super) fn set_call(&mut self, call: &Rc<Call>) {
        (self.call_id, self.call) = (Some(call.id.clone()), Some(call.clone()));
    }
}

impl OtherStream {
    pub(super) fn new(
        key: FlowKey,
        payload_type: PayloadType,
        call: Option<&Rc<Call>>,
        tally: &Tally,
        diagnosis: Diagnosis,
    ) -> Self {
        let (first_packet, start) = tally.first;
        Self {
            ssrc: format!("{:08x}", key.ssrc),
            source: key.source,
            destination: key.destination,
            payload_type: payload_type.0,
            call_id: call.map(|call| call.id.clone()),
            codec: diagnosis.codec,
            reason: diagnosis.reason,
            packets: tally.packets,
            first_packet,
            start_time: start.as_secs_f64(),
            duration_seconds: (tally.last_time - start).as_secs_f64(),
            longest_gap_ms: milliseconds(tally.longest_gap),
            mos_estimate: tally.rater.as_ref().and_then(|it| it.0.estimate()),
            digits: Vec::new(),
            call: call.cloned(),
        }
    }
}

impl KeyPress {
    pub(super) fn new(press: &Press, stream_start: f64, stream_clock: u32) -> Self {
        let clock_rate = press.clock_rate.unwrap_or(stream_clock).max(1);
        Self {
            digit: press.digit.to_string(),
            seconds: ((press.time.as_secs_f64() - stream_start) * 1000.0).round() / 1000.0,
            duration_ms: u32::from(press.ticks) * 1000 / clock_rate,
            packet: press.number,
        }
    }
}

impl ModeCount {
    pub(super) fn new(mode: Mode, frames: u64) -> Self {
        Self {
            mode: mode.index(),
            kbit_s: kilobits(mode),
            frames,
        }
    }
}

impl Change {
    pub(super) fn new(seconds: f64, band: Band, mode: u8) -> Self {
        Self {
            seconds,
            mode,
            kbit_s: band.mode(mode).map(kilobits),
        }
    }
}

impl Changes {
    pub(super) fn note(&mut self, value: Change) {
        if self.last.replace(value.mode) != Some(value.mode) {
            self.count += 1;
            if self.list.len() < MOST_CHANGES {
                self.list.push(value);
            }
        }
    }
}

pub(super) fn seconds(slots: u64) -> f64 {
    slots as f64 / 50.0
}

pub(super) fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn kilobits(mode: Mode) -> f64 {
    f64::from(mode.bit_rate()) / 1000.0
}

fn as_text<S: Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}
