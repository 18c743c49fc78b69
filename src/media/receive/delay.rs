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
/// Transits that are passed over together when none of them is slow.
const RUN: usize = 32;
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

    fn update(&mut self) {
        // In one piece, each pass over the window is a vector loop.
        let transits = self.transits.make_contiguous();
        let quickest = latest(transits, RECENT).iter().copied().min().unwrap_or(0);
        self.quickest += i64::from(quickest);
        for transit in transits.iter_mut() {
            *transit = transit.saturating_sub(quickest);
        }

        let slowest_recent = slowest(latest(transits, RECENT));
        let bar = slowest_recent.saturating_add(CHANGE_MS);
        let slower: u16 = transits.iter().map(|&t| u16::from(t > bar)).sum();
        if usize::from(slower) * 5 > transits.len() {
            self.transits.drain(..self.transits.len() - RECENT);
        }

        let transits = self.transits.make_contiguous();
        let wait = if transits.len() < RECENT {
            slowest_recent.saturating_add(WARM_UP_MARGIN_MS)
        } else {
            // The latest packets show a step up before the quantile does.
            let now = slowest(latest(transits, PACKETS_PER_UPDATE));
            lasting_quantile(transits).max(now).max(MIN_DELAY_MS)
        };
        self.target = self.quickest + i64::from(wait).min(MAX_DELAY_MS);
    }

    pub fn quickest(&self) -> i64 {
        self.quickest
    }

    /// The transit at which frames should be played.
    pub fn target(&self) -> i64 {
        self.target
    }
}

fn latest(transits: &[i16], count: usize) -> &[i16] {
    &transits[transits.len().saturating_sub(count)..]
}

fn slowest(transits: &[i16]) -> i16 {
    transits.iter().copied().fold(i16::MIN, i16::max)
}

fn lasting_quantile(all: &[i16]) -> i16 {
    let worst = slowest(all);
    // On a steady network, the quantile cannot matter.
    if worst <= MIN_DELAY_MS {
        return worst;
    }
    let stall = all.iter().position(|&t| t == worst).unwrap_or(0);
    let others = [
        &all[..stall],
        all.get(stall + STALL_PACKETS..).unwrap_or_default(),
    ];
    let rank = all.len() * LATE_PER_THOUSAND / 1_000;
    if others
        .iter()
        .all(|part| slowest(part) < worst.saturating_sub(STALL_MS))
    {
        nth_slowest(&others, rank)
    } else {
        nth_slowest(&[all], rank)
    }
}

fn nth_slowest(parts: &[&[i16]], rank: usize) -> i16 {
    let ranked = &mut [0; WINDOW * LATE_PER_THOUSAND / 1_000 + 1][..=rank];
    for run in parts.iter().flat_map(|part| part.chunks(RUN)) {
        if slowest(run) <= ranked[rank] {
            continue;
        }
        for &transit in run {
            if transit > ranked[rank] {
                let place = ranked.partition_point(|slower| *slower >= transit);
                ranked[place..].rotate_right(1);
                ranked[place] = transit;
            }
        }
    }
    ranked[rank]
}
