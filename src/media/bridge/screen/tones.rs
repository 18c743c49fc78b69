//! What becomes of a side's tones: they are reported, turned into events, or blocked.

use std::time::Instant;

use super::tone_watch::ToneWatch;
use super::{Muting, Rules, Screen};
use crate::media::bridge::Bridge;
use crate::media::bridge::copy::{Arrival, PacketCopy};
use crate::media::digits::EventReport;
use crate::media::leg::{Content, Incoming, Order, Packet};
use crate::media::task::Outlet;
use crate::media::wire::{Sequence, Ssrc};
use crate::negotiate::PayloadType;

impl Bridge {
    /// Tones become events where the stream is ours to make, unless their sender has events too.
    pub(in crate::media::bridge) fn converts_tones(&self, from: usize) -> bool {
        self.lanes
            .as_ref()
            .is_some_and(|it| it[from].takes_in_tones())
            && !self.digits.has_heard_events[from]
    }

    /// Stops listening for tones, or holding packets for them, once that is no longer needed.
    pub(super) fn review_tones(
        &mut self,
        screen: &mut Screen,
        now: Instant,
        from: usize,
        out: &mut dyn Outlet,
    ) {
        let Some(tones) = &mut screen.tones else {
            return;
        };
        tones.set_blocking(screen.rules.blocks_digits);
        if !tones.is_blocking() {
            let is_needed =
                tones.is_in_tone() || screen.rules.detects_tones || self.converts_tones(from);
            self.release_held(screen, true, now, from, out);
            screen.tones.take_if(|_| !is_needed);
        }
    }

    pub(super) fn screen_speech(
        &mut self,
        screen: &mut Screen,
        now: Instant,
        from: usize,
        (arrival, incoming): (&Arrival<'_>, &Incoming<'_>),
        out: &mut dyn Outlet,
    ) {
        let Rules {
            blocks_digits,
            detects_tones,
            ..
        } = screen.rules;
        let is_needed = blocks_digits || detects_tones || self.converts_tones(from);
        let is_new = |codec: &_| {
            screen
                .tones
                .as_ref()
                .map_or(is_needed, |it| !it.decodes(*codec))
        };
        if let Some(codec) = incoming.content.codec().filter(is_new) {
            self.release_held(screen, true, now, from, out);
            let tones = screen.tones.insert(Box::new(ToneWatch::new(codec)));
            tones.set_blocking(blocks_digits);
        }
        let Some(tones) = &mut screen.tones else {
            return self.hand_on_speech(screen, now, from, arrival, [Muting::Off; 2], out);
        };
        self.digits.sources[from] = Some(arrival.source.ip());
        let tell = &mut |report, is_new, is_blocked| {
            self.on_tone(now, from, report, [is_new, is_blocked], out)
        };
        let has_tone = tones.hear(now, incoming, tell);
        if !tones.is_blocking() {
            let for_peer = match has_tone && self.sends_tones_as_digits(from) {
                false => Muting::Off,
                true if tones.is_in_tone() => Muting::Silenced,
                // It may yet prove to be speech, and then a lost frame is heard less than silence.
                true => Muting::Blocked,
            };
            return self.hand_on_speech(screen, now, from, arrival, [Muting::Off, for_peer], out);
        }
        if let Some(copy) = PacketCopy::of(arrival, now) {
            tones.hold(copy, has_tone);
        }
        self.release_held(screen, false, now, from, out);
    }

    fn sends_tones_as_digits(&self, from: usize) -> bool {
        let takes_events = (self.lanes.as_ref()).is_some_and(|it| it[from].sender.takes_events());
        self.converts_tones(from) && (takes_events || self.withholds_digits[1 - from])
    }

    /// Takes a report of a key that is heard as a tone.
    pub(super) fn on_tone(
        &mut self,
        now: Instant,
        from: usize,
        report: EventReport,
        [is_new, is_blocked]: [bool; 2],
        out: &mut dyn Outlet,
    ) {
        let start = self.digits.hear_tone(now, from, report, is_new, is_blocked);
        if is_blocked || !self.sends_tones_as_digits(from) || self.withholds_digits[1 - from] {
            return;
        }
        // As if it had come as an event under an SSRC of its own.
        let event = Incoming {
            packet: Packet {
                marker: is_new,
                payload_type: PayloadType(0),
                sequence: Sequence(0),
                timestamp: start,
                ssrc: Ssrc(0),
                payload: &[],
            },
            order: Order {
                index: 0,
                is_newest: true,
            },
            content: Content::Event(report),
            is_aside: true,
        };
        if !self.gives_way_to_prompt(now, from, &event, out) {
            self.pass_through_lane(now, from, &event, out);
        }
    }

    pub(super) fn release_held(
        &mut self,
        screen: &mut Screen,
        is_due: bool,
        now: Instant,
        from: usize,
        out: &mut dyn Outlet,
    ) {
        while let Some((copy, has_tone)) = screen.tones.as_mut().and_then(|it| it.release(is_due)) {
            if let Some(arrival) = copy.arrival() {
                let muting = [Muting::Off, Muting::Silenced][usize::from(has_tone)];
                self.hand_on_speech(screen, now, from, &arrival, [muting; 2], out);
            }
        }
    }
}
