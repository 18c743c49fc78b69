//! What a side's packets pass before they cross: blocks, the search for tones, and taps.
//!
//! The recording and the taps come after the blocks, so what is blocked reaches nobody. A side
//! that needs none of this has no screen.

mod silence;
mod tone_watch;
mod tones;

use std::time::{Duration, Instant};

use self::silence::Silencer;
use self::tone_watch::ToneWatch;
use super::Bridge;
use super::copy::{Arrival, Feed, PacketCopy, Tap};
use super::lane::Exit;
use crate::media::digits::EventReport;
use crate::media::leg::{Flaw, Incoming, Packet, Received};
use crate::media::task::Outlet;
use crate::media::wire::Timestamp;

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

    /// For the copies, and for the peer.
    pub fn mutings(&self) -> [Muting; 2] {
        let muting = self.rules.muting;
        [muting, muting.max(self.rules.peer_muting)]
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
                // Muting spares digits, and stops what we cannot silence.
                let is_digit = matches!(received, Received::Media(_));
                let chosen =
                    (screen.mutings()).map(|it| passed.filter(|_| is_digit || it == Muting::Off));
                self.deliver(&mut screen, now, from, arrival, chosen, out);
            }
        }
        self.review_tones(&mut screen, now, from, out);
        self.keep_screen(from, screen);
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
