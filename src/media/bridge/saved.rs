//! A bridge in a snapshot. Its coders and jitter buffers are not kept: they start afresh, as after
//! a loss. Nor is a prompt: its listener's stream goes on with the other side's audio.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Bridge;
use super::lane::Exit;
use super::shift::Shift;
use crate::media::leg::{LastPacket, SavedLeg};
use crate::media::task::Nowhere;
use crate::media::wire::{ClockRate, Timestamp};
use crate::media::{FRAME, LegStats, Outdated, Outlet, Resumption};
use crate::negotiate::Plan;

/// Timestamps go on this far ahead of the clock, since the last packet may have been late.
const SPARE_FRAMES: i64 = 2;
/// Longer than any pause of DTX.
const SILENCE: Duration = Duration::from_millis(700);

#[derive(Serialize, Deserialize)]
pub struct SavedBridge {
    legs: [SavedLeg; 2],
    /// Where each lane's timestamps had got to, unless the bridge forwarded.
    timestamps: Option<[u32; 2]>,
    shifts: [Shift; 2],
    /// The same for each forwarded stream whose last packet was a prompt's.
    prompt_timestamps: [Option<u32>; 2],
}

impl SavedBridge {
    pub fn stats(&self) -> [LegStats; 2] {
        self.legs.each_ref().map(SavedLeg::stats)
    }
}

impl Bridge {
    /// The bridge raises `outdated` when it has learned more.
    pub fn save(&mut self, now: Instant, outdated: &Outdated) -> SavedBridge {
        let (plan, lanes) = (self.plan.as_deref(), self.lanes.as_deref());
        let is_audio = plan.is_none_or(|it| it.is_audio() && it.bundled.is_empty());
        let terms = plan.and_then(|it| it.terms.as_deref());
        let has_prompt =
            [0, 1].map(|to| self.is_playing_to(to) || self.forwarders[1 - to].awaits_splice);
        let own_terms = |to: usize| {
            terms
                .map(|it| &it[to])
                .filter(|_| lanes.is_some() || has_prompt[to])
        };
        SavedBridge {
            shifts: self.forwarders.each_ref().map(|it| it.shift),
            prompt_timestamps: [1, 0].map(|to| {
                let last = self.legs[to].last_packet().filter(|_| lanes.is_none());
                Some(last?.next_timestamp(own_terms(to)?, now).0)
            }),
            timestamps: lanes.map(|lanes| {
                [0, 1].map(|from| {
                    let (lane, sent) = (&lanes[from], self.legs[1 - from].timestamp_at(now));
                    let by_clock = lane.sender.timestamp_at(lane.slot_at(now));
                    // In whole frames, so that later timestamps stay on the same grid.
                    let frame = ClockRate(lane.sender.codec().clock_rate()).frame_ticks();
                    by_clock
                        .plus(sent.map_or(0, |it| it.since(by_clock)) / frame * frame)
                        .0
                })
            }),
            legs: [0, 1].map(|side| self.legs[side].save(now, is_audio, own_terms(side), outdated)),
        }
    }

    /// For a new bridge, in the place of [`Self::apply`].
    pub fn resume(
        &mut self,
        plan: Option<Arc<Plan>>,
        saved: &SavedBridge,
        at: Resumption,
        out: &mut dyn Outlet,
    ) {
        self.apply(plan, at.now, out);
        for (leg, saved) in self.legs.iter_mut().zip(&saved.legs) {
            leg.resume(saved, at);
        }
        let frames = SPARE_FRAMES + at.count_since((1_000 / FRAME.as_millis()) as u32);
        let codecs = self.plan.as_ref().and_then(|plan| plan.codecs());
        for (from, forwarder) in self.forwarders.iter_mut().enumerate() {
            forwarder.shift = saved.shifts[from];
            if let Some((timestamp, codecs)) = saved.prompt_timestamps[from].zip(codecs) {
                let frame = ClockRate(codecs[1 - from].clock_rate()).frame_ticks();
                let (ssrc, next) = self.legs[1 - from].next_numbers();
                let last = LastPacket {
                    ssrc,
                    sequence: next.plus(-1),
                    timestamp: Timestamp(timestamp).plus(frames * frame),
                    time: at.now,
                };
                self.legs[1 - from].continue_stream(last);
                forwarder.splice_after(last);
            }
        }
        let Some(timestamps) = saved.timestamps.filter(|_| self.answered_plan().is_some()) else {
            return;
        };
        self.terminate(at.now, out);
        for (lane, timestamp) in self
            .lanes
            .iter_mut()
            .flat_map(|it| it.iter_mut())
            .zip(timestamps)
        {
            let frame = ClockRate(lane.sender.codec().clock_rate()).frame_ticks();
            lane.sender
                .start_at(Timestamp(timestamp).plus(frames * frame));
        }
    }

    /// For a node that cannot tell whether another has taken its calls. If so it hears nothing, and
    /// the other sends from our snapshot. So a silent bridge stops sending until it hears again, and
    /// gives up the SRTP streams that the other would use. Gives whether it is silent.
    pub fn yield_if_silent(&mut self, now: Instant) -> bool {
        if (self.legs.iter()).any(|leg| now.saturating_duration_since(leg.last_heard()) < SILENCE) {
            return false;
        }
        for (from, lane) in self
            .lanes
            .iter_mut()
            .flat_map(|it| it.iter_mut().enumerate())
        {
            lane.pause(&mut Exit::new(&mut self.legs[1 - from], now, &mut Nowhere));
        }
        (self.legs.iter_mut()).for_each(|leg| leg.link.leave_saved_streams());
        true
    }

    /// For a node that has been cut off, until it knows whose the call is. A new SSRC would draw a
    /// browser away from the other node's stream for good.
    pub fn hold_srtp_back(&mut self, holds_back: bool) {
        (self.legs.iter_mut()).for_each(|leg| leg.link.holds_srtp_back = holds_back);
    }
}
