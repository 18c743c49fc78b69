//! Call detail records (CDRs): one line of JSON a call. Their fields are kept for ever.

use std::fs::File;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize, Serializer};
use tracing::error;

use super::Kind;
use crate::media::{Drops, LegStats, MosEstimate};
use crate::negotiate::CodecName;

/// Records that may wait for a slow disk.
const BACKLOG: usize = 4_096;

#[derive(Serialize)]
pub struct CallRecord {
    pub kind: Kind,
    /// The `call` of its log lines.
    pub id: u64,
    /// The URIs of a call of the phone.
    pub from: Option<String>,
    pub to: Option<String>,
    /// A relayed call's Call-ID, or the trunk's peers and number.
    pub label: Option<String>,
    #[serde(serialize_with = "rfc_3339")]
    pub started: SystemTime,
    #[serde(serialize_with = "rfc_3339")]
    pub ended: SystemTime,
    pub reason: String,
    pub way: Option<String>,
    pub legs: Vec<LegRecord>,
}

/// What the record of a trunk's call has besides. `_in` is as received, and `_out` as sent on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Billing {
    pub caller_peer: String,
    /// The last that was tried.
    pub callee_peer: Option<String>,
    pub calling_in: Option<String>,
    pub calling_out: Option<String>,
    pub called_in: String,
    pub called_out: Option<String>,
    /// The number in a trusted caller's P-Asserted-Identity.
    pub asserted: Option<String>,
    pub withheld: bool,
    pub call_id_in: String,
    pub call_id_out: Option<String>,
    /// The INVITEs sent on.
    pub attempts: u32,
    /// A snapshot has this apart.
    #[serde(serialize_with = "optional_rfc_3339", skip_deserializing)]
    pub answered: Option<SystemTime>,
    /// From the answer to the end, on a clock that never steps.
    pub duration_ms: u64,
    /// The final response to the caller.
    pub status: u16,
    pub hung_up_by: Party,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Party {
    Caller,
    Callee,
    #[default]
    Trunk,
}

#[derive(Serialize)]
struct Versioned<'a> {
    version: u32,
    #[serde(flatten)]
    record: &'a CallRecord,
    #[serde(flatten)]
    billing: Option<&'a Billing>,
}

#[derive(Serialize)]
pub struct LegRecord {
    codec: String,
    address: SocketAddr,
    packets_sent: u64,
    packets_received: u64,
    packets_lost: u64,
    packets_dropped: Drops,
    jitter_ms: f64,
    round_trip_ms: Option<f64>,
    mos_estimate: Option<MosEstimate>,
    /// The codec that was rated. Unlike `codec`, it is never a peer's text.
    #[serde(skip)]
    rated_codec: Option<CodecName>,
}

impl LegRecord {
    pub fn new(codec: &str, address: SocketAddr, stats: &LegStats) -> Self {
        let milliseconds = |time: Duration| time.as_micros() as f64 / 1e3;
        Self {
            codec: codec.to_owned(),
            address,
            packets_sent: stats.sent.packets,
            packets_received: stats.received.packets,
            packets_lost: stats.lost,
            packets_dropped: stats.dropped,
            jitter_ms: milliseconds(stats.jitter),
            round_trip_ms: (stats.feedback.and_then(|it| it.round_trip)).map(milliseconds),
            mos_estimate: stats.quality.map(|it| it.mos()),
            rated_codec: stats.quality.map(|it| it.codec),
        }
    }

    pub(super) fn rating(&self) -> Option<(CodecName, MosEstimate)> {
        self.rated_codec.zip(self.mos_estimate)
    }
}

fn rfc_3339<S: Serializer>(time: &SystemTime, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&humantime::format_rfc3339_millis(*time))
}

fn optional_rfc_3339<S: Serializer>(time: &Option<SystemTime>, out: S) -> Result<S::Ok, S::Error> {
    match time {
        Some(time) => rfc_3339(time, out),
        None => out.serialize_none(),
    }
}

enum Job {
    Write(String),
    /// Dropping it tells the asker that all before it is written.
    Flush(#[expect(dead_code, reason = "it works by being dropped")] SyncSender<()>),
}

pub struct RecordWriter(SyncSender<Job>);

impl RecordWriter {
    pub fn start(path: &Path) -> io::Result<Self> {
        append(path, "")?;
        let ((jobs, inbox), path) = (sync_channel(BACKLOG), path.to_owned());
        thread::Builder::new()
            .name("amrd-telemetry".into())
            .spawn(move || {
                for job in inbox {
                    if let Job::Write(line) = job
                        && let Err(cause) = append(&path, &line)
                    {
                        error!(
                            record = line.trim_end(),
                            "cannot add to {}: {cause}",
                            path.display()
                        );
                    }
                }
            })?;
        Ok(Self(jobs))
    }

    /// A record that cannot go into the file goes into the log.
    pub fn write(&self, record: &CallRecord, billing: Option<&Billing>) {
        let record = Versioned {
            version: 1,
            record,
            billing,
        };
        let line = serde_json::to_string(&record).expect("its keys are text");
        if self.0.try_send(Job::Write(format!("{line}\n"))).is_err() {
            error!(record = line, "the file of call records cannot keep up");
        }
    }

    pub fn flush(&self) {
        let (done, wait) = sync_channel(0);
        if self.0.send(Job::Flush(done)).is_ok() {
            let _ = wait.recv();
        }
    }
}

/// Opens the file for each record, so that it can be rotated with no signal.
fn append(path: &Path, line: &str) -> io::Result<()> {
    let mut file = File::options().create(true).append(true).open(path)?;
    let length = file.metadata()?.len();
    file.write_all(line.as_bytes()).inspect_err(|_| {
        // Half a line, as a full disk leaves, would spoil the next record too.
        let _ = file.set_len(length);
    })
}
