//! The figures of the media between us and one peer.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use crate::media::{BridgeStats, FRAME, FrameCounts, LegStats, MosEstimate, Stats, Way};
use crate::negotiate::relay::Plan;
use crate::negotiate::{Agreed, Direction};

#[derive(Serialize, ToSchema)]
pub struct Leg {
    /// As SDP names it, such as `AMR-WB` or `PCMA`.
    codec: String,
    srtp: bool,
    sent: Flow,
    received: Flow,
    /// Of the packets received (RFC 3550 6.4.1).
    jitter_ms: f64,
    /// Null until RTCP has measured it.
    round_trip_ms: Option<f64>,
    /// The delay of the jitter buffer.
    buffer_ms: Option<f64>,
    /// Of the speech received. Null until some has come, and for a codec that we do not know.
    mos_estimate: Option<MosEstimate>,
}

/// One direction of a leg. Shares run from 0 to 1. A relay knows the mode and DTX only of
/// frames that it has to read.
#[derive(Serialize, ToSchema)]
struct Flow {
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
    fn new(codec: String, srtp: bool, direction: Direction, leg: &LegStats) -> Self {
        let flow = |active, packets, lost, loss: Option<f64>| Flow {
            active,
            packets,
            lost,
            loss: loss.map(rounded),
            mode: None,
            dtx: None,
        };
        let loss = leg.lost as f64 / (leg.lost + leg.received.packets).max(1) as f64;
        Self {
            codec,
            srtp,
            sent: flow(
                direction.send,
                leg.sent.packets,
                None,
                leg.feedback.map(|it| it.fraction_lost.into()),
            ),
            received: flow(
                direction.receive,
                leg.received.packets,
                Some(leg.lost),
                Some(loss),
            ),
            jitter_ms: milliseconds(leg.jitter),
            round_trip_ms: leg.feedback.and_then(|it| it.round_trip).map(milliseconds),
            buffer_ms: None,
            mos_estimate: leg.quality.map(|it| it.mos()),
        }
    }

    pub fn of_phone(agreed: &Agreed, stats: &Stats) -> Self {
        let codec = agreed.send.codec;
        let frames = stats.duration.div_duration_f64(FRAME).max(1.0) * codec.channels() as f64;
        let dtx = |speech: u64| {
            codec
                .band()
                .map(|_| rounded((1.0 - speech as f64 / frames).max(0.0)))
        };
        let mut leg = Self::new(
            codec.to_string(),
            agreed.is_encrypted(),
            agreed.direction,
            &stats.leg,
        );
        (leg.sent.mode, leg.received.mode) =
            (rate(&stats.frames_sent), rate(&stats.frames_received));
        leg.sent.dtx = dtx(stats.frames_sent.speech);
        leg.received.dtx = dtx(stats.frames_received.speech + stats.playout.concealed);
        leg.buffer_ms = Some(milliseconds(stats.playout.delay));
        leg
    }

    pub fn of_relay(stats: &BridgeStats, plan: &Plan, side: usize) -> Self {
        let codec = plan.codec_name(side).to_owned();
        let terms = plan.terms.as_ref().map(|terms| &terms[side]);
        let srtp = terms.map_or(plan.protocols[side].contains("SAVP"), |it| {
            it.is_encrypted()
        });
        let mut leg = Self::new(
            codec,
            srtp,
            terms.map_or(Direction::BOTH, |it| it.direction),
            &stats.legs[side],
        );
        let sent = &stats.frames_sent[side];
        leg.sent.mode = rate(sent);
        match stats.way {
            Way::Repack => leg.received.mode = rate(&stats.frames_sent[1 - side]),
            Way::Transcode => {
                leg.sent.dtx = sent.mode.map(|_| {
                    rounded(
                        1.0 - sent.speech as f64 / (sent.speech + sent.sid + sent.no_data) as f64,
                    )
                })
            }
            Way::Waiting | Way::Forward => {}
        }
        leg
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
