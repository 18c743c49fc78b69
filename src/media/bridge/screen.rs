//! What a side's packets pass before they cross: blocks, the search for tones, and taps.
//!
//! The recording and the taps come after the blocks, so what is blocked reaches nobody. A side
//! that needs none of this has no screen.

use std::time::{Duration, Instant};

use super::Bridge;
use super::copy::{Arrival, Feed, PacketCopy, Tap};
use super::lane::Exit;
use super::silence::Silencer;
use super::tones::ToneWatch;
use crate::media::digits::EventReport;
use crate::media::leg::{Content, Flaw, Incoming, Order, Packet, Received};
use crate::media::task::Outlet;
use crate::media::wire::{Sequence, Ssrc, Timestamp};
use crate::negotiate::PayloadType;

/// Subscribers and listeners together.
const MAX_TAPS: usize = 8;
/// A blocked key's packets may still come this long after its last, repeated or out of order.
const STRAGGLING_TIME: Duration = Duration::from_secs(1);
/// The length of an event's payload (RFC 4733 2.3).
const EVENT_OCTETS: usize = 4;

/// What becomes of a side's speech, from the mildest up. Its digits pass in each case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Muting {
    #[default]
    Off,
    Silenced,
    Blocked,
}

/// What a controller asks of one side's media.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    /// For the peer, the recording and the taps alike.
    pub muting: Muting,
    /// For the peer alone.
    pub peer_muting: Muting,
    pub blocks_digits: bool,
    /// Tones are looked for even where nothing else needs that.
    pub detects_tones: bool,
}

#[derive(Default)]
pub struct Screen {
    rules: Rules,
    taps: Vec<Tap>,
    silencer: Silencer,
    tones: Option<Box<ToneWatch>>,
    /// The latest report that was blocked, its timestamp, and when it came.
    blocked_key: Option<(EventReport, Timestamp, Instant)>,
}

impl Screen {
    fn is_idle(&self) -> bool {
        self.rules == Rules::default()
            && self.taps.is_empty()
            && self.tones.is_none()
            && self.blocked_key.is_none()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let straggling = self.blocked_key.map(|it| it.2 + STRAGGLING_TIME);
        let pause = self.tones.as_ref().and_then(|it| it.deadline());
        straggling.into_iter().chain(pause).min()
    }

    /// A key that was down under a block stays blocked to its end.
    fn blocks(&mut self, now: Instant, incoming: &Incoming<'_>, report: EventReport) -> bool {
        let Packet {
            timestamp, marker, ..
        } = incoming.packet;
        let is_of_blocked_key = self.blocked_key.is_some_and(|(last, start, _)| {
            let is_next_segment = last.code == report.code && !last.has_ended && !marker;
            start == timestamp || is_next_segment || !incoming.order.is_newest
        });
        let is_blocked = self.rules.blocks_digits || is_of_blocked_key;
        if is_blocked && incoming.order.is_newest {
            self.blocked_key = Some((report, timestamp, now));
            self.tones.iter_mut().for_each(|it| it.on_blocked_event());
        }
        is_blocked
    }

    /// Whether a packet that we cannot use could hold a blocked digit. A codec that we do not know
    /// must pass, but an event under a number that was not agreed must not.
    fn suspects(&self, received: &Received<'_>) -> bool {
        (self.rules.blocks_digits || self.blocked_key.is_some())
            && match received {
                Received::Flawed(Flaw::UnknownType, Some(it)) => it.payload.len() == EVENT_OCTETS,
                Received::Flawed(..) => true,
                _ => false,
            }
    }
}

impl Bridge {
    pub fn set_rules(&mut self, from: usize, rules: Rules, now: Instant, out: &mut dyn Outlet) {
        let mut screen = self.screens[from].take().unwrap_or_default();
        screen.rules = rules;
        self.stop_standing_in(&screen, now, from, out);
        self.review_tones(&mut screen, now, from, out);
        self.keep_screen(from, screen);
    }

    /// Copies what a side sends from now on. `None` if it has too many taps.
    pub fn tap(&mut self, from: usize, is_audio: bool) -> Option<Feed> {
        let taps = &mut self.screens[from].get_or_insert_default().taps;
        taps.retain(|tap| !tap.is_closed());
        let (tap, feed) = (taps.len() < MAX_TAPS).then(|| Tap::new(is_audio))?;
        taps.push(tap);
        Some(feed)
    }

    /// Removes the taps whose feeds were dropped, without waiting for a packet.
    pub fn remove_closed_taps(&mut self) {
        for from in 0..2 {
            if let Some(screen) = self.screens[from].take() {
                self.keep_screen(from, screen);
            }
        }
    }

    fn keep_screen(&mut self, from: usize, mut screen: Box<Screen>) {
        screen.taps.retain(|tap| !tap.is_closed());
        self.screens[from] = Some(screen).filter(|it| !it.is_idle());
    }

    /// Tones become events where the stream is ours to make, unless their sender has events too.
    pub(super) fn converts_tones(&self, from: usize) -> bool {
        self.lanes
            .as_ref()
            .is_some_and(|it| it[from].takes_in_tones())
            && !self.digits.has_heard_events[from]
    }

    /// Stops listening for tones, or holding packets for them, once that is no longer needed.
    fn review_tones(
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

    pub(super) fn screen(
        &mut self,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        out: &mut dyn Outlet,
    ) {
        let mut screen = self.screens[from].take().unwrap_or_default();
        match &arrival.received {
            Received::Report | Received::MalformedReport => self.admit(now, from, arrival, out),
            Received::Media(incoming) if incoming.content.codec().is_some() => {
                self.screen_speech(&mut screen, now, from, (arrival, incoming), out)
            }
            received => {
                let is_blocked = match received {
                    Received::Media(incoming) => incoming.event().is_some_and(|report| {
                        let is_blocked = screen.blocks(now, incoming, report);
                        if is_blocked {
                            self.digits.hear_blocked(now, from, arrival);
                        }
                        is_blocked
                    }),
                    _ => screen.suspects(received),
                };
                // A repeat says nothing of the order, so it need not push out what is held.
                if received.flaw() != Some(Flaw::Duplicate) {
                    self.release_held(&mut screen, true, now, from, out);
                }
                let passed = Some(arrival).filter(|_| !is_blocked);
                let muted = passed.filter(|_| matches!(received, Received::Media(_)));
                self.hand_on(&mut screen, now, from, arrival, [passed, muted, muted], out);
            }
        }
        self.review_tones(&mut screen, now, from, out);
        self.keep_screen(from, screen);
    }

    fn screen_speech(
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
    fn on_tone(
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

    fn release_held(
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

    /// `least` is the muting of this packet alone: in the copies, and towards the peer.
    fn hand_on_speech(
        &mut self,
        screen: &mut Screen,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        least: [Muting; 2],
        out: &mut dyn Outlet,
    ) {
        let mutings = screen.mutings();
        let [for_copies, for_peer] = [0, 1].map(|to| mutings[to].max(least[to]));
        let silence = if [for_copies, for_peer].contains(&Muting::Silenced) {
            PacketCopy::of(arrival, now).and_then(|it| screen.silencer.replace(&it))
        } else {
            screen.silencer.reset();
            None
        };
        let silence = silence.as_ref().and_then(PacketCopy::arrival);
        let versions = [Some(arrival), silence.as_ref(), None];
        let chosen = [for_copies, for_peer].map(|muting| versions[muting as usize]);
        self.deliver(screen, now, from, arrival, chosen, out);
    }

    /// `versions` are what stands for the packet under each kind of [`Muting`].
    fn hand_on(
        &mut self,
        screen: &mut Screen,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        versions: [Option<&Arrival<'_>>; 3],
        out: &mut dyn Outlet,
    ) {
        let chosen = screen.mutings().map(|muting| versions[muting as usize]);
        self.deliver(screen, now, from, arrival, chosen, out);
    }

    /// Gives the copies and the peer each what stands for `arrival`, or leaves no gap for it.
    fn deliver(
        &mut self,
        screen: &mut Screen,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        [for_copies, for_peer]: [Option<&Arrival<'_>>; 2],
        out: &mut dyn Outlet,
    ) {
        match for_copies {
            Some(copied) => {
                self.record(from, copied);
                screen.taps.iter_mut().for_each(|it| it.write(copied, now));
            }
            None => (screen.taps.iter_mut()).for_each(|it| it.skip(&arrival.received)),
        }
        match for_peer {
            Some(passed) => self.carry(now, from, passed, out),
            None => self.withhold(now, from, arrival, out),
        }
        self.stop_standing_in(screen, now, from, out);
    }

    fn stop_standing_in(
        &mut self,
        screen: &Screen,
        now: Instant,
        from: usize,
        out: &mut dyn Outlet,
    ) {
        if let Some(lanes) =
            (self.lanes.as_mut()).filter(|_| screen.mutings()[1] == Muting::Blocked)
        {
            lanes[from].stop_standing_in(&mut Exit::new(&mut self.legs[1 - from], now, out));
        }
    }

    pub(super) fn on_screen_timeout(&mut self, now: Instant, from: usize, out: &mut dyn Outlet) {
        let Some(mut screen) = self.screens[from].take() else {
            return;
        };
        (screen.blocked_key).take_if(|it| now >= it.2 + STRAGGLING_TIME);
        if let Some(tones) = &mut screen.tones {
            tones.on_timeout(now, &mut |report, is_new, is_blocked| {
                self.on_tone(now, from, report, [is_new, is_blocked], out)
            });
        }
        self.release_held(&mut screen, false, now, from, out);
        self.review_tones(&mut screen, now, from, out);
        self.keep_screen(from, screen);
    }
}

impl Screen {
    /// For the copies, and for the peer.
    pub fn mutings(&self) -> [Muting; 2] {
        let muting = self.rules.muting;
        [muting, muting.max(self.rules.peer_muting)]
    }
}
