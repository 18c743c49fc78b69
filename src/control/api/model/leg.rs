//! The figures of the media between us and one peer.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use crate::media::{FRAME, FrameCounts, Stats};
use crate::negotiate::Agreed;

#[derive(Serialize, ToSchema)]
pub struct Leg {
    /// As SDP names it: `AMR-WB`, `AMR`, `G722`, `PCMA`, `PCMU`.
    codec: String,
    srtp: bool,
    sent: Way,
    received: Way,
    /// Of the packets received (RFC 3550 6.4.1).
    jitter_ms: f64,
    /// Null until RTCP has measured it.
    round_trip_ms: Option<f64>,
    /// The delay of the jitter buffer.
    buffer_ms: Option<f64>,
}

/// One direction of a leg. Shares run from 0 to 1.
#[derive(Serialize, ToSchema)]
struct Way {
    /// False while a hold stops it.
    active: bool,
    packets: u64,
    /// The packets that never came. Null for `sent`.
    lost: Option<u64>,
    /// The share of packets lost. For `received`, in the whole call; for `sent`, in the peer's latest report.
    loss: Option<f64>,
    /// The rate of the latest AMR speech frame, in kbit/s.
    mode: Option<f64>,
    /// The share of the call in which no AMR speech frame was sent.
    dtx: Option<f64>,
}

impl Leg {
    pub fn of_phone(agreed: &Agreed, stats: &Stats) -> Self {
        let leg = &stats.leg;
        let slots = stats.duration.div_duration_f64(FRAME).max(1.0);
        let dtx = |speech: u64| {
            let frames = slots * agreed.send.codec.channels() as f64;
            agreed
                .send
                .codec
                .band()
                .map(|_| rounded((1.0 - speech as f64 / frames).max(0.0)))
        };
        Self {
            codec: agreed.send.codec.to_string(),
            srtp: agreed.srtp.is_some(),
            sent: Way {
                active: agreed.direction.send,
                packets: leg.sent.packets,
                lost: None,
                loss: leg.feedback.map(|it| rounded(it.fraction_lost.into())),
                mode: rate(&stats.frames_sent),
                dtx: dtx(stats.frames_sent.speech),
            },
            received: Way {
                active: agreed.direction.receive,
                packets: leg.received.packets,
                lost: Some(leg.lost),
                loss: Some(rounded(
                    leg.lost as f64 / (leg.lost + leg.received.packets).max(1) as f64,
                )),
                mode: rate(&stats.frames_received),
                dtx: dtx(stats.frames_received.speech + stats.playout.concealed),
            },
            jitter_ms: milliseconds(leg.jitter),
            round_trip_ms: leg.feedback.and_then(|it| it.round_trip).map(milliseconds),
            buffer_ms: Some(milliseconds(stats.playout.delay)),
        }
    }
}

fn rate(frames: &FrameCounts) -> Option<f64> {
    frames.mode.map(|mode| f64::from(mode.bit_rate()) / 1000.0)
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn rounded(share: f64) -> f64 {
    (share * 1e4).round() / 1e4
}
