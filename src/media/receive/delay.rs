//! How long to wait for a packet: long enough for all but 0.8% of those in the last minute.
//!
//! Times here are transits in milliseconds: arrival less place in the stream. The two clocks
//! share no origin, so only their differences mean anything.

use std::collections::VecDeque;

/// A minute of conversation: long enough to learn of spikes that come back.
const WINDOW: usize = 2_500;
const LATE_PER_THOUSAND: usize = 8;
/// If this many packets in a row all beat a fifth of the window, the network has changed for the
/// better, and what came before them is forgotten.
const RECENT: usize = 50;
const CHANGE_MS: i16 = 10;
/// A stall this much worse than all else in the window is taken for an accident, and the
/// packets that it held up, at most this many, do not count.
const STALL_MS: i16 = 100;
const STALL_PACKETS: usize = 50;
/// The estimate is worked out anew this often, and for any packet that it would have missed.
const PACKETS_PER_UPDATE: usize = 10;
/// The least wait, and the slack while few packets have come.
const MIN_DELAY_MS: i16 = 15;
const WARM_UP_MARGIN_MS: i16 = 20;
/// Conversation is lost beyond this anyway.
pub const MAX_DELAY_MS: i64 = 1_000;

pub struct DelayEstimate {
    /// The transit of the quickest recent packet, which the kept transits count from.
    quickest: i64,
    transits: VecDeque<i16>,
    packets_since_update: usize,
    target: i64,
}

impl DelayEstimate {
    pub fn new(first_transit: i64) -> Self {
        Self {
            quickest: first_transit,
            transits: VecDeque::with_capacity(WINDOW),
            packets_since_update: 0,
            target: first_transit + i64::from(WARM_UP_MARGIN_MS),
        }
    }

    /// Forgets all that came before.
    pub fn restart(&mut self, transit: i64) {
        self.transits.clear();
        self.quickest = transit;
        self.on_transit(transit);
    }

    pub fn on_transit(&mut self, transit: i64) {
        if self.transits.len() == WINDOW {
            self.transits.pop_front();
        }
        let kept = (transit - self.quickest).clamp(i16::MIN.into(), i16::MAX.into());
        self.transits.push_back(kept as i16);
        self.packets_since_update += 1;
        let is_due = self.packets_since_update == PACKETS_PER_UPDATE || transit > self.target;
        if is_due || self.transits.len() <= RECENT {
            self.packets_since_update = 0;
            self.update();
        }
    }

    fn latest(&self, count: usize) -> impl Iterator<Item = i16> {
        self.transits.iter().rev().take(count).copied()
    }

    fn update(&mut self) {
        let quickest = self.latest(RECENT).min().unwrap_or(0);
        self.quickest += i64::from(quickest);
        self.transits
            .iter_mut()
            .for_each(|t| *t = t.saturating_sub(quickest));

        let slowest_recent = self.latest(RECENT).max().unwrap_or(0);
        let bar = slowest_recent.saturating_add(CHANGE_MS);
        if self.transits.iter().filter(|&&t| t > bar).count() * 5 > self.transits.len() {
            self.transits.drain(..self.transits.len() - RECENT);
        }

        let wait = if self.transits.len() < RECENT {
            slowest_recent.saturating_add(WARM_UP_MARGIN_MS)
        } else {
            // The latest packets show a step up before the quantile does.
            let now = self.latest(PACKETS_PER_UPDATE).max().unwrap_or(0);
            self.lasting_quantile().max(now).max(MIN_DELAY_MS)
        };
        self.target = self.quickest + i64::from(wait).min(MAX_DELAY_MS);
    }

    fn lasting_quantile(&self) -> i16 {
        let all = self.transits.iter().copied();
        let slowest = all.clone().max().unwrap_or(0);
        let stall = all.clone().position(|t| t == slowest).unwrap_or(0);
        let others = all
            .clone()
            .take(stall)
            .chain(all.clone().skip(stall + STALL_PACKETS));
        let rank = self.transits.len() * LATE_PER_THOUSAND / 1_000;
        if others.clone().all(|t| t < slowest.saturating_sub(STALL_MS)) {
            nth_slowest(others, rank)
        } else {
            nth_slowest(all, rank)
        }
    }

    pub fn quickest(&self) -> i64 {
        self.quickest
    }

    /// The transit at which frames should be played.
    pub fn target(&self) -> i64 {
        self.target
    }
}

fn nth_slowest(transits: impl Iterator<Item = i16>, rank: usize) -> i16 {
    let slowest = &mut [0; WINDOW * LATE_PER_THOUSAND / 1_000 + 1][..=rank];
    transits.for_each(|transit| {
        if transit > slowest[rank] {
            let place = slowest.partition_point(|slower| *slower >= transit);
            slowest[place..].rotate_right(1);
            slowest[place] = transit;
        }
    });
    slowest[rank]
}
