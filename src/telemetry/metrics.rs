//! The Prometheus metrics. Their names are kept for ever.

use std::sync::atomic::AtomicU64;

use amr_codec::Band;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::{Kind, Overload, PeerMetrics, StateMetrics};
use crate::media::{Drops, LegStats, ModeCounts};
use crate::negotiate::CodecName;

pub type Labels<const N: usize> = [(&'static str, String); N];

fn label(name: &'static str, value: impl Into<String>) -> Labels<1> {
    [(name, value.into())]
}

/// How much of a leg's figures is in the totals.
#[derive(Default)]
pub struct Counted {
    sent: u64,
    received: u64,
    in_kernel: u64,
    lost: u64,
    dropped: [u64; Drops::REASONS],
    modes: ModeCounts,
}

impl Counted {
    /// With the counts that a snapshot holds.
    pub fn all_of(leg: &LegStats) -> Self {
        Self {
            sent: leg.sent.packets,
            received: leg.received.packets,
            lost: leg.lost,
            dropped: leg.dropped.by_reason().map(|(_, count)| count),
            ..Self::default()
        }
    }
}

pub struct Metrics {
    calls: Family<Labels<1>, Gauge>,
    started: Family<Labels<1>, Counter>,
    refused: Family<Labels<1>, Counter>,
    packets: Family<Labels<1>, Counter>,
    in_kernel: Counter,
    lost: Counter,
    dropped: Family<Labels<1>, Counter>,
    frames: Family<Labels<2>, Counter>,
    mos: Family<Labels<1>, Histogram, fn() -> Histogram>,
    pub lateness: Histogram,
    pub peers: PeerMetrics,
    pub state: StateMetrics,
}

impl Default for Metrics {
    fn default() -> Self {
        let metrics = Self {
            calls: Family::default(),
            started: Family::default(),
            refused: Family::default(),
            packets: Family::default(),
            in_kernel: Counter::default(),
            lost: Counter::default(),
            dropped: Family::default(),
            frames: Family::default(),
            mos: Family::new_with_constructor(|| {
                Histogram::new([1.5, 2.0, 2.5, 3.0, 3.25, 3.5, 3.75, 4.0, 4.25])
            }),
            peers: PeerMetrics::default(),
            state: StateMetrics::default(),
            lateness: Histogram::new([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 1.0]),
        };
        // A series that starts at zero shows its first rise.
        for kind in [Kind::Incoming, Kind::Outgoing, Kind::Ng, Kind::Trunk] {
            metrics.on_call(kind, 0);
        }
        metrics.add_new(&mut Counted::default(), &LegStats::default());
        metrics
    }
}

impl Metrics {
    pub fn on_call(&self, kind: Kind, change: i64) {
        let kind = label("kind", <&str>::from(kind));
        self.calls.get_or_create(&kind).inc_by(change);
        self.started
            .get_or_create(&kind)
            .inc_by(u64::from(change > 0));
    }

    pub fn on_refusal(&self, refusal: Overload) {
        let reason = match refusal {
            Overload::Draining => "draining",
            Overload::Standby => "standby",
            Overload::Busy => "busy",
            Overload::Calls(_) => "max_calls",
            Overload::Transcoding(_) => "max_transcoded_calls",
        };
        self.refused.get_or_create(&label("reason", reason)).inc();
    }

    pub fn on_rated_stream(&self, codec: CodecName, mos: f64) {
        (self
            .mos
            .get_or_create(&label("codec", codec.facts().encoding)))
        .observe(mos);
    }

    /// Counts how far `leg` is ahead of `counted`, and brings that up to it.
    pub fn add_new(&self, counted: &mut Counted, leg: &LegStats) {
        let new = |counted: &mut u64, now: u64| {
            now.saturating_sub(std::mem::replace(counted, now.max(*counted)))
        };
        for (direction, counted, now) in [
            ("sent", &mut counted.sent, leg.sent.packets),
            ("received", &mut counted.received, leg.received.packets),
        ] {
            let series = self.packets.get_or_create(&label("direction", direction));
            series.inc_by(new(counted, now));
        }
        for (counted, (reason, now)) in counted.dropped.iter_mut().zip(leg.dropped.by_reason()) {
            let series = self.dropped.get_or_create(&label("reason", reason));
            series.inc_by(new(counted, now));
        }
        (self.in_kernel).inc_by(new(&mut counted.in_kernel, leg.forwarded_in_kernel));
        self.lost.inc_by(new(&mut counted.lost, leg.lost));
        for mode in Band::Narrow.modes().chain(Band::Wide.modes()) {
            let frames = new(&mut counted.modes[mode], leg.modes[mode]);
            if frames > 0 {
                let labels = [
                    ("codec", mode.band().to_string()),
                    ("mode", mode.to_string()),
                ];
                self.frames.get_or_create(&labels).inc_by(frames);
            }
        }
    }

    pub fn exposition(&self, streams: &[(String, usize)], busy: &[f32]) -> String {
        let by_way = Family::<Labels<1>, Gauge>::default();
        for (way, count) in streams {
            by_way.get_or_create(&label("way", way)).set(*count as i64);
        }
        let by_worker = Family::<Labels<1>, Gauge<f64, AtomicU64>>::default();
        for (worker, share) in busy.iter().enumerate() {
            by_worker
                .get_or_create(&label("worker", worker.to_string()))
                .set(f64::from(*share));
        }
        let mut registry = Registry::with_prefix("amrd");
        registry.register("calls", "Calls in progress", self.calls.clone());
        registry.register("calls_started", "Calls begun", self.started.clone());
        registry.register(
            "calls_refused",
            "Calls refused for load",
            self.refused.clone(),
        );
        registry.register("relayed_streams", "Relayed streams in progress", by_way);
        registry.register("packets", "RTP packets", self.packets.clone());
        registry.register(
            "packets_in_kernel",
            "RTP packets that the kernel forwarded",
            self.in_kernel.clone(),
        );
        registry.register(
            "packets_lost",
            "RTP packets that never came",
            self.lost.clone(),
        );
        registry.register(
            "packets_dropped",
            "Packets thrown away",
            self.dropped.clone(),
        );
        registry.register(
            "speech_frames_received",
            "AMR speech frames",
            self.frames.clone(),
        );
        registry.register(
            "stream_mos_estimate",
            "The estimated mean opinion score of each stream that has ended",
            self.mos.clone(),
        );
        registry.register(
            "worker_busy_ratio",
            "The share of its time that a media worker works",
            by_worker,
        );
        registry.register(
            "worker_lateness_seconds",
            "A media worker's latest timer in each 200 ms",
            self.lateness.clone(),
        );
        self.peers.register(&mut registry);
        self.state.register(&mut registry);
        let mut text = String::new();
        encode(&mut text, &registry).expect("a string takes any text");
        text
    }
}
