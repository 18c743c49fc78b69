//! Duplicates, reordering and loss, from a flow's sequence numbers.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Duration;

use crate::media::{Packet, Sequence, Timestamp};

/// How far back a duplicate or a late packet is recognised.
const REMEMBERED: usize = 512;
/// A longer step is a sender that started anew, and no loss (RFC 3550 A.1).
const LONGEST_DROPOUT: i64 = 3000;

/// A packet that is no duplicate.
pub struct Arrival<'a> {
    pub time: Duration,
    pub timestamp: Timestamp,
    pub marker: bool,
    pub payload: Cow<'a, [u8]>,
    pub order: Order,
}

impl Arrival<'_> {
    pub fn into_owned(self) -> Arrival<'static> {
        let payload = Cow::Owned(self.payload.into_owned());
        Arrival { payload, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub is_newest: bool,
    /// What the packet adds to the count of lost ones: -1 if it was counted there itself.
    pub lost: i64,
}

#[derive(Default)]
pub struct SequenceTracker {
    newest: Option<Sequence>,
    /// The timestamp of each packet that came, from the newest back.
    seen: VecDeque<Option<Timestamp>>,
}

impl SequenceTracker {
    /// `None` for a duplicate.
    pub fn order(&mut self, packet: &Packet) -> Option<Order> {
        let step = self.newest.map(|newest| packet.sequence.since(newest));
        let lost = match step {
            Some(step @ 1..=LONGEST_DROPOUT) => step - 1,
            Some(step @ ..=0) if step.unsigned_abs() < REMEMBERED as u64 => {
                let back = step.unsigned_abs() as usize;
                match self.seen.get(back) {
                    Some(Some(timestamp)) if *timestamp == packet.timestamp => return None,
                    Some(Some(_)) => self.restart(),
                    _ => return Some(self.take_late(back, packet.timestamp)),
                }
            }
            _ => self.restart(),
        };
        (0..lost.min(REMEMBERED as i64)).for_each(|_| self.seen.push_front(None));
        self.seen.truncate(REMEMBERED - 1);
        self.seen.push_front(Some(packet.timestamp));
        self.newest = Some(packet.sequence);
        Some(Order {
            is_newest: true,
            lost,
        })
    }

    /// Gives the packets lost, which are none.
    fn restart(&mut self) -> i64 {
        self.seen.clear();
        0
    }

    fn take_late(&mut self, back: usize, timestamp: Timestamp) -> Order {
        // One from before the first packet shows a gap, where any other fills one.
        let lost = (back as i64 - self.seen.len() as i64).max(-1);
        self.seen.resize(self.seen.len().max(back + 1), None);
        self.seen[back] = Some(timestamp);
        Order {
            is_newest: false,
            lost,
        }
    }
}
