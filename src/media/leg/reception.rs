//! The record of one incoming stream: order, duplicates, loss and jitter (RFC 3550 A.1, A.3, A.8).

use std::time::{Duration, Instant};

use rtc_rtcp::reception_report::ReceptionReport;

use crate::media::recent::Recent;
use crate::media::sequence::SequenceCount;
use crate::media::wire::{ClockRate, Sequence, Ssrc, Timestamp};

/// Where a packet stands among those of its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    /// Its sequence number, extended past 16 bits.
    pub index: i64,
    /// No later packet has come.
    pub is_newest: bool,
}

pub struct Reception {
    pub ssrc: Ssrc,
    count: SequenceCount,
    recent: Recent,
    /// Packets expected and received at the last report.
    reported: (i64, i64),
    /// Loss before the sender last started its count anew.
    earlier_loss: u64,
    /// The runs of packets that are lost, modulo 2^32.
    pub gaps: u32,
    last_timing: Option<(Instant, Timestamp, ClockRate)>,
    /// In sixteenths of a tick.
    jitter: i64,
}

impl Reception {
    /// A stream whose first packet, not yet counted, is `first`.
    pub fn new(ssrc: Ssrc, first: Sequence, earlier_loss: u64) -> Self {
        Self {
            ssrc,
            count: SequenceCount::before(first),
            recent: Recent::before(first.0.into()),
            reported: (0, 0),
            earlier_loss,
            gaps: 0,
            last_timing: None,
            jitter: 0,
        }
    }

    /// The stream that takes this one's place, and carries on its counts of loss.
    pub fn successor(&self, ssrc: Ssrc, first: Sequence) -> Self {
        Self {
            gaps: self.gaps,
            ..Self::new(ssrc, first, self.lost())
        }
    }

    /// Counts a packet. `None` means that it has come before.
    pub fn on_packet(&mut self, sequence: Sequence) -> Option<Order> {
        let Some(index) = self.count.extend(sequence, Recent::REACH) else {
            *self = self.successor(self.ssrc, sequence);
            return self.on_packet(sequence);
        };
        let step = index - self.count.highest();
        self.recent.insert(index).then(|| {
            if step != 1 {
                self.count_gaps(index, step);
            }
            Order {
                index,
                is_newest: self.count.count(index),
            }
        })
    }

    /// A packet ahead of its turn opens a gap. A late one closes, shortens or splits one.
    fn count_gaps(&mut self, index: i64, step: i64) {
        let is_missing = |index| i32::from(!self.recent.contains(index));
        let change = match step {
            1.. => 1,
            _ => is_missing(index - 1) + is_missing(index + 1) - 1,
        };
        self.gaps = self.gaps.wrapping_add_signed(change);
    }

    /// Whether a packet with this number would be the newest.
    pub fn is_ahead(&self, sequence: Sequence) -> bool {
        sequence.since(Sequence(self.count.highest() as u16)) > 0
    }

    /// Takes the timing of a speech packet into the jitter.
    pub fn on_timing(&mut self, now: Instant, timestamp: Timestamp, clock: ClockRate) {
        let last = self.last_timing.replace((now, timestamp, clock));
        if let Some((then, earlier, _)) = last.filter(|last| last.2 == clock) {
            let deviation = (clock.ticks(now - then) - timestamp.since(earlier)).abs();
            // More than a second is a jump of the timestamp, not jitter.
            if deviation < i64::from(clock.0) {
                self.jitter += deviation - ((self.jitter + 8) >> 4);
            }
        }
    }

    pub fn lost(&self) -> u64 {
        self.earlier_loss + self.count.lost() as u64
    }

    pub fn jitter(&self) -> Duration {
        let ticks = (self.jitter >> 4) as u32;
        (self.last_timing).map_or(Duration::ZERO, |(_, _, clock)| clock.duration(ticks))
    }

    /// The block for the next report, if anything came since the last (RFC 3550 6.4).
    pub fn report(&mut self) -> Option<ReceptionReport> {
        let totals = (self.count.expected(), self.count.received());
        let before = std::mem::replace(&mut self.reported, totals);
        let (expected, received) = (totals.0 - before.0, totals.1 - before.1);
        (received > 0).then(|| ReceptionReport {
            ssrc: self.ssrc.0,
            fraction_lost: (((expected - received).max(0) << 8) / expected.max(1)) as u8,
            total_lost: (totals.0 - totals.1).min(0x7f_ffff) as u32,
            last_sequence_number: self.count.highest() as u32,
            jitter: (self.jitter >> 4) as u32,
            ..ReceptionReport::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(sequences: &[u16]) -> Reception {
        let mut reception = Reception::new(Ssrc(1), Sequence(sequences[0]), 0);
        for &sequence in sequences {
            reception.on_packet(Sequence(sequence));
        }
        reception
    }

    #[test]
    fn loss_is_counted_across_the_wrap() {
        let report = after(&[65_534, 65_535, 1]).report().unwrap();
        assert_eq!((report.total_lost, report.fraction_lost), (1, 64));
        assert_eq!(report.last_sequence_number, 65_537);
    }

    #[test]
    fn a_duplicate_does_not_hide_a_loss() {
        let mut reception = after(&[10, 12]);
        assert_eq!(reception.on_packet(Sequence(12)), None);
        assert_eq!(reception.lost(), 1);
        let late = reception.on_packet(Sequence(11)).unwrap();
        assert!(!late.is_newest);
        assert_eq!(reception.lost(), 0);
    }

    #[test]
    fn a_late_packet_closes_shortens_or_splits_a_gap() {
        assert_eq!(after(&[1, 3, 7]).gaps, 2);
        for (late, gaps) in [(2, 1), (4, 2), (5, 3)] {
            assert_eq!(after(&[1, 3, 7, late]).gaps, gaps);
        }
    }

    #[test]
    fn a_count_started_anew_is_no_loss() {
        assert_eq!(after(&[10, 12, 30_000, 30_001]).lost(), 1);
    }

    #[test]
    fn jitter_settles_on_the_mean_deviation() {
        let (mut reception, start) = (after(&[0]), Instant::now());
        for n in 0..200 {
            let arrival = start + Duration::from_millis(n * 20 + n % 2 * 5);
            reception.on_timing(arrival, Timestamp(n as u32 * 160), ClockRate(8_000));
        }
        assert!((4_800..=5_100).contains(&reception.jitter().as_micros()));
    }
}
