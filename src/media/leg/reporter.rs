//! When a leg reports, and what it learns from the peer's reports (RFC 3550 6.3, 6.4).

use std::time::{Duration, Instant, SystemTime};

use rtc_rtcp::reception_report::ReceptionReport;

use super::rtcp::Report;
use crate::media::stats::Feedback;
use crate::random;

/// The minimum interval of 5 s, which two parties never exceed, over the e - 3/2 of 6.3.1.
const MEAN_INTERVAL: Duration = Duration::from_millis(4_104);
/// A longer one comes of a block that answers the reports of another clock.
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(10);
const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;

pub struct Reporter {
    /// A random name, as RFC 7022 advises.
    pub cname: [u8; 16],
    pub due: Instant,
    /// One instant on both clocks, so that NTP time never steps during a call.
    epoch: (Instant, Duration),
    /// The middle bits of the peer's last NTP time, and when it came.
    last_sender_report: Option<(u32, Instant)>,
}

impl Reporter {
    pub fn new(now: Instant) -> Self {
        let unix_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            cname: std::array::from_fn(|_| random::generator().alphanumeric() as u8),
            due: now + interval() / 2,
            epoch: (
                now,
                unix_time + Duration::from_secs(SECONDS_FROM_1900_TO_1970),
            ),
            last_sender_report: None,
        }
    }

    pub fn reschedule(&mut self, now: Instant) {
        self.due = now + interval();
    }

    pub fn ntp_time(&self, now: Instant) -> u64 {
        fixed_point(self.epoch.1 + (now - self.epoch.0))
    }

    /// Adds what lets the peer work out the round trip.
    pub fn stamp(&self, now: Instant, mut block: ReceptionReport) -> ReceptionReport {
        if let Some((ntp_time, arrival)) = self.last_sender_report {
            block.last_sender_report = ntp_time;
            block.delay = middle_bits(fixed_point(now - arrival));
        }
        block
    }

    pub fn on_report(&mut self, now: Instant, report: &Report) -> Option<Feedback> {
        if let Some(sender) = report.sender {
            self.last_sender_report = Some((middle_bits(sender.ntp_time), now));
        }
        Some(feedback(report.block.as_ref()?, Some(self.own_time(now))))
    }

    pub fn unix_time(&self, now: Instant) -> u32 {
        ((self.ntp_time(now) >> 32) as u32).wrapping_sub(SECONDS_FROM_1900_TO_1970 as u32)
    }

    /// The middle bits of our NTP time.
    pub fn own_time(&self, now: Instant) -> u32 {
        middle_bits(self.ntp_time(now))
    }

    /// Those that a sender report of the peer's would have, if it came now.
    pub fn peers_time(&self, now: Instant) -> Option<u32> {
        let (ntp_time, arrival) = self.last_sender_report?;
        Some(ntp_time.wrapping_add(middle_bits(fixed_point(now - arrival))))
    }
}

/// `now` is on the clock of the sender reports that the block answers.
pub fn feedback(block: &ReceptionReport, now: Option<u32>) -> Feedback {
    let round_trip = now.filter(|_| block.last_sender_report != 0).map(|now| {
        let ticks = (now.wrapping_sub(block.last_sender_report)).wrapping_sub(block.delay) as i32;
        Duration::from_secs_f64(f64::from(ticks.max(0)) / 65_536.0)
    });
    Feedback {
        fraction_lost: f32::from(block.fraction_lost) / 256.0,
        round_trip: round_trip.filter(|time| *time < LONGEST_ROUND_TRIP),
    }
}

fn interval() -> Duration {
    MEAN_INTERVAL.mul_f64(0.5 + random::generator().f64())
}

fn fixed_point(time: Duration) -> u64 {
    (time.as_secs() << 32) | ((u64::from(time.subsec_nanos()) << 32) / 1_000_000_000)
}

fn middle_bits(ntp_time: u64) -> u32 {
    (ntp_time >> 16) as u32
}
