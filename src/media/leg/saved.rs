//! A leg in a snapshot. What offer and answer gave it is not here: it is given that again.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Leg;
use super::link::SavedLink;
use crate::media::codecs::Kind;
use crate::media::stats::{Drops, LegStats, Traffic};
use crate::media::wire::{Sequence, Ssrc, Timestamp};
use crate::media::{FRAME, Outdated, Resumption};
use crate::negotiate::Agreed;

/// The packets a second that SRTP allows one SSRC: for audio, one each 10 ms with digits beside it.
const AUDIO_PACE: u32 = 120;
const VIDEO_PACE: u32 = 1_000;
/// The sequence numbers that a resumed stream passes over for the sake of digits and bursts.
const SPARE_PACKETS: i64 = 25;
/// Whole packets, as of Opus, are passed on as they come, whatever the ptime.
const SHORTEST_USUAL_PTIME: Duration = Duration::from_millis(10);

#[derive(Serialize, Deserialize)]
pub struct SavedLeg {
    link: SavedLink,
    ssrc: u32,
    next_sequence: u16,
    /// Of the stream that is our own. It is 0 while we only forward.
    packets_a_second: u16,
    #[serde(with = "crate::stored::octets")]
    cname: [u8; 16],
    sent: Traffic,
    received: Traffic,
    lost: u64,
    dropped: Drops,
    reports_sent: u64,
    reports_received: u64,
    report_octets: u64,
}

impl SavedLeg {
    /// Its counts.
    pub fn stats(&self) -> LegStats {
        LegStats {
            sent: self.sent,
            received: self.received,
            lost: self.lost,
            dropped: self.dropped,
            reports_sent: self.reports_sent,
            reports_received: self.reports_received,
            report_octets: self.report_octets,
            ..LegStats::default()
        }
    }
}

/// The most that we send under these terms, with a fifth to spare.
fn packets_a_second(agreed: &Agreed) -> u16 {
    let ptime = match Kind::of(agreed.send.codec) {
        Kind::Packets(_) => SHORTEST_USUAL_PTIME,
        _ => agreed.ptime.clamp(SHORTEST_USUAL_PTIME, FRAME),
    };
    (1_200 / ptime.as_millis()) as u16
}

impl Leg {
    /// `own` has the terms of the stream that we make for it, unless we only forward. The leg raises
    /// `outdated` when it has learned more.
    pub fn save(
        &mut self,
        now: Instant,
        is_audio: bool,
        own: Option<&Agreed>,
        outdated: &Outdated,
    ) -> SavedLeg {
        if own.is_some() {
            self.link.expect(self.ssrc, self.next_sequence);
        }
        let (pace, stats) = (if is_audio { AUDIO_PACE } else { VIDEO_PACE }, self.stats());
        SavedLeg {
            link: self.link.save(now, pace, outdated),
            ssrc: self.ssrc.0,
            next_sequence: self.next_sequence.0,
            packets_a_second: own.map_or(0, packets_a_second),
            cname: self.reporter.cname,
            sent: stats.sent,
            received: stats.received,
            lost: stats.lost,
            dropped: stats.dropped,
            reports_sent: stats.reports_sent,
            reports_received: stats.reports_received,
            report_octets: stats.report_octets,
        }
    }

    /// Call it once the leg has its remote, and before any packet. Our stream goes on past every
    /// sequence number that it can have had since the snapshot.
    pub fn resume(&mut self, saved: &SavedLeg, at: Resumption) {
        self.link.resume(&saved.link, at);
        let passed = SPARE_PACKETS + at.count_since(saved.packets_a_second.into());
        (self.ssrc, self.next_sequence) =
            (Ssrc(saved.ssrc), Sequence(saved.next_sequence).plus(passed));
        (self.reporter.cname, self.stats) = (saved.cname, saved.stats());
        let counts = self.counts();
        self.inbound.meter.start_from(counts);
    }

    pub fn next_numbers(&self) -> (Ssrc, Sequence) {
        (self.ssrc, self.next_sequence)
    }

    /// Where the timestamps of our own stream have got to, if it has sent.
    pub fn timestamp_at(&self, now: Instant) -> Option<Timestamp> {
        let (then, timestamp) = self.last_sent?;
        Some(timestamp.plus(self.clock.ticks(now.saturating_duration_since(then))))
    }
}
