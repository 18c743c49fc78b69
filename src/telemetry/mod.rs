//! The account of every call: running totals for metrics, and a call detail record (CDR) at its end.

mod metrics;
mod peers;
mod record;
mod state;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::time::Duration;

use metrics::{Counted, Metrics};
pub use peers::{CallDirection, CallOutcome, PeerMetrics};
use record::RecordWriter;
pub use record::{Billing, CallRecord, LegRecord, Party};
pub use state::StateMetrics;

use crate::media::LegStats;
use crate::sync::lock;

/// What a call is to this daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(into = "&str", rename_all = "lowercase")]
pub enum Kind {
    Incoming,
    Outgoing,
    Ng,
    Trunk,
}

impl From<Kind> for &str {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Incoming => "incoming",
            Kind::Outgoing => "outgoing",
            Kind::Ng => "ng",
            Kind::Trunk => "trunk",
        }
    }
}

/// Why a new call is not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Overload {
    #[error("the daemon is stopping")]
    Draining,
    #[error("this node is the standby")]
    Standby,
    #[error("the media workers are too busy")]
    Busy,
    #[error("the limit of {0} calls is reached")]
    Calls(usize),
    #[error("the limit of {0} transcoded calls is reached")]
    Transcoding(usize),
}

#[derive(Default)]
pub struct Telemetry {
    metrics: Metrics,
    /// What has been counted of each call in progress, leg by leg.
    counted: Mutex<HashMap<(Kind, u64), Vec<Counted>>>,
    records: OnceLock<RecordWriter>,
}

impl Telemetry {
    /// From now on, each call's record is added to this file.
    pub fn keep_records(&self, path: &Path) -> std::io::Result<()> {
        let writer = RecordWriter::start(path)?;
        self.records.get_or_init(|| writer);
        Ok(())
    }

    fn counted(&self) -> MutexGuard<'_, HashMap<(Kind, u64), Vec<Counted>>> {
        lock(&self.counted)
    }

    pub fn open(&self, kind: Kind, id: u64) {
        self.counted().insert((kind, id), Vec::new());
        self.metrics.on_call(kind, 1);
    }

    /// Adds what is new in a call's figures to the totals.
    pub fn update(&self, kind: Kind, id: u64, legs: &[LegStats]) {
        if let Some(counted) = self.counted().get_mut(&(kind, id)) {
            counted.resize_with(legs.len().max(counted.len()), Counted::default);
            for (counted, leg) in counted.iter_mut().zip(legs) {
                self.metrics.add_new(counted, leg);
            }
        }
    }

    /// For a call from a snapshot, whose figures so far are in another process's totals.
    pub fn count_from(&self, kind: Kind, id: u64, legs: &[LegStats]) {
        self.counted()
            .insert((kind, id), legs.iter().map(Counted::all_of).collect());
    }

    pub fn close(&self, kind: Kind, id: u64) {
        if self.counted().remove(&(kind, id)).is_some() {
            self.metrics.on_call(kind, -1);
        }
    }

    pub fn record(&self, record: &CallRecord) {
        self.record_with(record, None);
    }

    /// The same, with the fields that a trunk's call adds.
    pub fn record_with(&self, record: &CallRecord, billing: Option<&Billing>) {
        for (codec, mos) in record.legs.iter().filter_map(LegRecord::rating) {
            self.metrics.on_rated_stream(codec, mos.average);
        }
        if let Some(writer) = self.records.get() {
            writer.write(record, billing);
        }
    }

    pub fn peers(&self) -> &PeerMetrics {
        &self.metrics.peers
    }

    pub fn state(&self) -> &StateMetrics {
        &self.metrics.state
    }

    /// Waits until every record is in the file.
    pub fn flush(&self) {
        if let Some(writer) = self.records.get() {
            writer.flush();
        }
    }

    pub fn open_calls(&self) -> usize {
        self.counted().len()
    }

    /// Counts a refusal, and gives it back.
    pub fn refuse(&self, refusal: Overload) -> Overload {
        self.metrics.on_refusal(refusal);
        refusal
    }

    /// Notes how late a media worker's latest timer was in a stretch of its work.
    pub fn on_lateness(&self, lateness: Duration) {
        self.metrics.lateness.observe(lateness.as_secs_f64());
    }

    /// The totals in the OpenMetrics text format, with these figures of the moment.
    pub fn exposition(&self, streams: &[(String, usize)], busy: &[f32]) -> String {
        self.metrics.exposition(streams, busy)
    }
}
