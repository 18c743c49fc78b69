//! Loss and reordering, carried from one leg's sequence numbers to the other's.

use std::collections::VecDeque;
use std::ops::Range;

use super::lane::Exit;
use crate::media::leg::Order;
use crate::media::send::Sender;
use crate::media::wire::Sequence;

/// The gaps remembered, and the most sequence numbers left out for one.
const MAX_GAPS: usize = 8;
const MAX_GAP: i64 = 50;

pub struct Gaps {
    newest_index: Option<i64>,
    /// Packets that have not come, and the first of the sequence numbers kept for them.
    gaps: VecDeque<(Range<i64>, Sequence)>,
}

impl Gaps {
    pub fn new() -> Self {
        Self {
            newest_index: None,
            gaps: VecDeque::with_capacity(MAX_GAPS),
        }
    }

    /// Leaves out sequence numbers for packets that have not come, and gives one to a packet that
    /// comes late, so that the far side sees loss as loss and can restore the order.
    pub fn keep_order(
        &mut self,
        order: Order,
        leaves_gap: bool,
        sender: &mut Sender,
        exit: &mut Exit<'_>,
    ) {
        if !order.is_newest {
            sender.flush(&mut exit.emit());
            let gap = self.gaps.iter().find(|(gap, _)| gap.contains(&order.index));
            let kept = gap.map(|(gap, first)| first.plus(order.index - gap.start));
            return exit.leg.send_next_as(kept);
        }
        let missing = self
            .newest_index
            .replace(order.index)
            .map(|last| last + 1..order.index);
        if let Some(gap) =
            missing.filter(|gap| leaves_gap && (1..=MAX_GAP).contains(&(gap.end - gap.start)))
        {
            sender.flush(&mut exit.emit());
            let first = exit.leg.leave_out(gap.end - gap.start);
            self.gaps.truncate(MAX_GAPS - 1);
            self.gaps.push_front((gap, first));
        }
    }
}
