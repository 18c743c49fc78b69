//! What a leg gives to the estimate of its incoming stream's quality.

use std::time::{Duration, Instant};

use super::Leg;
use super::reception::Reception;
use super::rtcp::Report;
use crate::media::Way;
use crate::media::quality::{Counts, Path, Quality};

impl Leg {
    pub(super) fn counts(&self) -> Counts {
        let stream = self.inbound.reception.as_ref();
        let (lost, gaps) = stream.map_or((0, 0), |it| (it.lost(), it.gaps));
        Counts::new(self.stats.received.packets, lost, gaps, &self.stats.modes)
    }

    fn path(&self, now: Instant) -> Path {
        Path {
            jitter: (self.inbound.reception.as_ref()).map_or(Duration::ZERO, Reception::jitter),
            round_trip: self.stats.feedback.and_then(|it| it.round_trip),
            unix_time: self.reporter.unix_time(now),
        }
    }

    /// Closes an interval of the estimate, if one is due.
    pub fn rate_quality(&mut self, now: Instant) {
        if self.inbound.meter.is_due(now) {
            let (counts, path) = (self.counts(), self.path(now));
            (self.inbound.meter).close(now, counts, &path, &mut self.stats.quality);
        }
    }

    pub(super) fn quality(&self) -> Option<Quality> {
        let path = self.path(self.last_heard);
        (self.inbound.meter).so_far(&self.counts(), &path, self.stats.quality)
    }

    /// The last packet came too late to be played.
    pub fn count_late(&mut self) {
        self.inbound.meter.on_spoiled_packet();
    }

    /// Takes what the report that has just come to leg `from` says of the other leg's stream.
    pub fn pass_feedback(legs: &mut [Self; 2], from: usize, way: Way, now: Instant, octets: &[u8]) {
        let [listener, speaker] = legs.get_disjoint_mut([from, 1 - from]).expect("two legs");
        // Where reports are forwarded, the listener's are about the speaker's SSRC and clock.
        let (ssrc, reported) = match (way, &speaker.inbound.reception) {
            (Way::Waiting, _) | (_, None) => return,
            (Way::Forward, Some(stream)) => (stream.ssrc, speaker.reporter.peers_time(now)),
            _ => (listener.ssrc, Some(listener.reporter.own_time(now))),
        };
        if let Some(block) = Report::parse(octets, ssrc).and_then(|report| report.block) {
            let feedback = super::reporter::feedback(&block, reported);
            listener.stats.feedback = Some(feedback);
            let counts = speaker.counts();
            (speaker.inbound.meter).on_feedback(&counts, feedback, way != Way::Transcode);
        }
    }
}
