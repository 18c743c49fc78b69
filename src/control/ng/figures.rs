//! The replies to `query` and `statistics`, in rtpengine's shape, with `way` added.

use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use serde_json::{Map, Value, json};

use super::branches::Branch;
use crate::media::{BridgeStats, LegStats, Sample, Way};
use crate::negotiate::relay::Local;
use crate::relay::{Error, RelayedFigures};
use crate::telemetry::Kind;

const RTP_HEADER: u64 = 12;

/// What has happened since the start, apart from the calls in progress.
pub struct Totals {
    started: Instant,
    pub ended: u64,
    pub timed_out: u64,
    pub rejected: u64,
    packets: u64,
    errors: u64,
}

impl Totals {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            ended: 0,
            timed_out: 0,
            rejected: 0,
            packets: 0,
            errors: 0,
        }
    }

    pub fn add(&mut self, stats: &BridgeStats) {
        self.packets += stats
            .legs
            .iter()
            .map(|leg| leg.received.packets)
            .sum::<u64>();
        self.errors += stats.legs.iter().map(errors).sum::<u64>();
    }

    pub fn statistics(&self, calls: &[RelayedFigures]) -> Value {
        let calls: Vec<_> = calls
            .iter()
            .filter(|call| call.call.kind == Kind::Ng)
            .collect();
        let streams = || calls.iter().flat_map(|call| &call.streams);
        let count = |way| streams().filter(|stream| stream.way == way).count();
        let mut all = Self { ..*self };
        streams().for_each(|stream| all.add(stream));
        json!({"statistics": {
            "currentstatistics": {
                "sessionsown": calls.len(),
                "sessionsforeign": 0,
                "sessionstotal": calls.len(),
                "forwardedmedia": count(Way::Forward),
                "repackedmedia": count(Way::Repack),
                "transcodedmedia": count(Way::Transcode),
            },
            "totalstatistics": {
                "uptime": self.started.elapsed().as_secs().to_string(),
                "managedsessions": self.ended,
                "rejectedsessions": self.rejected,
                "timeoutsessions": self.timed_out,
                "regularterminatedsessions": self.ended - self.timed_out,
                "relayedpackets": all.packets,
                "relayedpacketerrors": all.errors,
            },
        }})
    }
}

fn errors(leg: &LegStats) -> u64 {
    let dropped = leg.dropped;
    dropped.malformed + dropped.unauthentic + dropped.unknown_type + dropped.stray
}

/// Packets, octets and errors, of RTP and of RTCP.
fn counts(leg: &LegStats) -> [[u64; 3]; 2] {
    let packets = leg.received.packets;
    [
        [
            packets,
            leg.received.octets + packets * RTP_HEADER,
            errors(leg),
        ],
        [leg.reports_received, leg.report_octets, 0],
    ]
}

fn counters([packets, bytes, errors]: [u64; 3]) -> Value {
    json!({"packets": packets, "bytes": bytes, "errors": errors})
}

fn unix_time(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs()
}

fn unix_time_of(instant: Instant) -> u64 {
    unix_time(SystemTime::now() - instant.elapsed())
}

fn family(address: SocketAddr) -> &'static str {
    if address.is_ipv4() { "IPv4" } else { "IPv6" }
}

fn media(index: usize, local: Local, stats: &BridgeStats, side: usize) -> Value {
    let (plan, leg) = (stats.plan.as_ref(), &stats.legs[side]);
    let remote = plan.map(|plan| &plan.remotes[side]);
    let endpoint =
        |a: SocketAddr| json!({"family": family(a), "address": a.ip(), "port": a.port()});
    let stream = |component: usize| {
        let address = remote.and_then(|remote| [Some(remote.rtp), remote.rtcp][component]);
        json!({
            "local address": local.bound.ip(),
            "local port": local.bound.port() + component as u16,
            "family": family(local.bound),
            "endpoint": stats.destinations[side][component].or(address).map(endpoint),
            "advertised endpoint": address.map(endpoint),
            "crypto suite": remote.and_then(|remote| remote.srtp.as_ref()).map(|keys| keys.suite.name()),
            "last packet": unix_time_of(stats.last_heard[side]),
            "flags": [(["RTP", "RTCP"][component])],
            "stats": counters(counts(leg)[component]),
            "SSRC": leg.ssrc.filter(|_| component == 0).map(|ssrc| ssrc.0),
        })
    };
    let flags = [
        ("initialized", plan.is_some()),
        ("rtcp-mux", remote.is_some_and(|remote| remote.rtcp_mux)),
        ("SDES", remote.is_some_and(|remote| remote.srtp.is_some())),
        ("DTLS-SRTP", remote.is_some_and(|remote| remote.has_dtls())),
        ("ICE", remote.is_some_and(|remote| remote.has_ice())),
        ("transcoding", stats.way == Way::Transcode),
    ];
    json!({
        "index": index + 1,
        "type": plan.map(|plan| &plan.media),
        "protocol": plan.map(|plan| &plan.protocols[side]),
        "codec": plan.map(|plan| &plan.encodings[side]),
        "way": stats.way.to_string(),
        "frames re-encoded": stats.reencoded,
        "packets lost": leg.lost,
        "packets in kernel": leg.forwarded_in_kernel,
        "flags": flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect::<Vec<_>>(),
        "streams": [stream(0), stream(1)],
    })
}

/// The units are tenths of MOS, percent, milliseconds of jitter, and microseconds of round trip.
fn rated(sample: &Sample, (key, value): (&str, u32)) -> Value {
    let whole = |figure: f32| figure.round() as u64;
    json!({
        "MOS": whole(sample.mos * 10.0),
        "packet loss": whole(sample.loss * 100.0),
        "jitter": whole(sample.jitter_ms),
        "round-trip time": whole(sample.round_trip_ms * 1e3),
        "round-trip time leg": whole(sample.leg_round_trip_ms * 1e3),
        key: value,
    })
}

/// The entry under `SSRC` from which Kamailio and OpenSIPS fill their MOS variables.
fn source(leg: &LegStats) -> Option<(String, Value)> {
    let [packets, bytes, _] = counts(leg)[0];
    let mut entry = json!({"packets": packets, "bytes": bytes, "cumulative loss": leg.lost});
    if let Some(quality) = &leg.quality {
        let timed = |sample: &Sample| rated(sample, ("reported at", sample.unix_time));
        entry["average MOS"] = rated(&quality.average, ("samples", quality.intervals));
        entry["lowest MOS"] = timed(&quality.lowest);
        entry["highest MOS"] = timed(&quality.highest);
    }
    Some((leg.ssrc?.0.to_string(), entry))
}

pub async fn query(branches: &[&mut Branch]) -> Result<Value, Error> {
    let (mut tags, mut sources, mut totals) = (Map::new(), Map::new(), [[0; 3]; 2]);
    for Branch {
        tags: names,
        session,
        ..
    } in branches.iter().map(|branch| &**branch)
    {
        let streams = session.streams().await?;
        let labels = &names.labels;
        let names = [
            names.caller.as_str(),
            session.forks().active_tag().unwrap_or_default(),
        ];
        for side in 0..2 {
            let medias = streams
                .iter()
                .map(|(index, locals, stats)| media(*index, locals[side], stats, side));
            let tag = json!({
                "tag": names[side],
                "label": labels[side],
                "created": unix_time(session.call.started),
                "in dialogue with": names[1 - side],
                "medias": medias.collect::<Vec<_>>(),
            });
            tags.insert(names[side].to_owned(), tag);
            for (_, _, stats) in &streams {
                sources.extend(source(&stats.legs[side]));
                let counts = counts(&stats.legs[side]);
                totals
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(counts.as_flattened())
                    .for_each(|(sum, n)| *sum += n);
            }
        }
    }
    Ok(json!({
        "created": branches.iter().map(|b| unix_time(b.session.call.started)).min(),
        "last signal": branches.iter().map(|b| unix_time_of(b.session.last_signalled())).max(),
        "tags": tags,
        "SSRC": sources,
        "totals": {"RTP": counters(totals[0]), "RTCP": counters(totals[1])},
    }))
}
