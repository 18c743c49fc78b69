//! Two legs joined in the cheapest way that is right.
//!
//! A bridge forwards packets as they are while both sides agree. Otherwise, or from the first
//! packet that the far side could not take, each leg becomes an RTP session of its own, and a
//! lane for each direction repacks or transcodes.
//!
//! In either way, a side's packets may first pass a screen, and a prompt may take their place.

mod bundle;
mod carry;
mod copy;
mod digits;
mod forward;
mod gaps;
mod lane;
mod monitor;
mod offload;
mod player;
mod reencode;
mod repack;
mod saved;
mod screen;
mod shift;
mod stats;
mod subscriber;
#[cfg(test)]
mod tests;
mod transcode;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use copy::Arrival;
use copy::Feed;
use digits::DigitWatch;
pub use digits::{Press, PressSink};
use forward::Forwarder;
use lane::{Exit, Lane};
pub use monitor::Monitor;
use offload::Precedents;
use player::Player;
pub use player::{PlayError, Playback};
pub use saved::SavedBridge;
use screen::Screen;
pub use screen::{Muting, Rules};
pub use stats::{BridgeStats, Way};
pub use subscriber::Subscriber;

use super::digits::Key;
use super::leg::{Leg, Received, SrtpContexts};
use super::task::{Component, Datagram, Event, Outlet, Task};
use super::{Offload, SendSettings};
use crate::negotiate::{Candidate, CodecName, Plan};
use crate::rate::RateLimit;

/// The deadline of a bridge that has nothing to do.
const IDLE: Duration = Duration::from_secs(60);

/// We stop making comfort noise and reports for a side that has been silent this long. Two relays
/// in a row would otherwise keep each other's calls alive for ever.
const LONGEST_STANDING_IN: Duration = Duration::from_secs(300);

/// From each side; a packet that is forwarded counts as one. Far above any video call, it keeps a
/// flood, or a loop of calls that point at each other, from taking the worker.
const MAX_FRAMES_A_SECOND: u32 = 5_000;

/// Takes a copy of each packet that a bridge accepts, in the clear. It must not block.
pub trait PacketSink: Send {
    fn write(&mut self, leg: usize, from: SocketAddr, octets: &[u8]);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DigitError {
    #[error(
        "digits can be played only into an answered call in {}",
        CodecName::list()
    )]
    UnknownCodec,
    #[error("too many digits are waiting")]
    Full,
}

pub struct Bridge {
    legs: [Leg; 2],
    settings: SendSettings,
    plan: Option<Arc<Plan>>,
    /// Like the lanes, indexed by the leg that packets come from.
    forwarders: [Forwarder; 2],
    allowances: [RateLimit; 2],
    precedents: Precedents,
    lanes: Option<Box<[Lane; 2]>>,
    screens: [Option<Box<Screen>>; 2],
    /// Indexed by the leg that hears them.
    players: [Option<Box<Player>>; 2],
    /// A prompt has been heard, so the streams must go on from it however the plan changes.
    has_played: bool,
    idle_until: Instant,
    digits: DigitWatch,
    /// For each leg: it gets the other's digits by signalling, so the media leaves them out.
    pub withholds_digits: [bool; 2],
    pub recorder: Option<Box<dyn PacketSink>>,
}

impl Bridge {
    pub fn new(settings: SendSettings, now: Instant) -> Self {
        Self {
            legs: [0, 1].map(|index| Leg::new(index, now)),
            settings,
            plan: None,
            forwarders: Default::default(),
            allowances: [0, 1].map(|_| RateLimit::per_second(MAX_FRAMES_A_SECOND)),
            precedents: Precedents::default(),
            lanes: None,
            screens: Default::default(),
            players: Default::default(),
            has_played: false,
            idle_until: now + IDLE,
            digits: DigitWatch::new(),
            withholds_digits: [false; 2],
            recorder: None,
        }
    }

    /// Takes the result of an offer and answer: no plan if the stream was declined.
    pub fn apply(&mut self, plan: Option<Arc<Plan>>, now: Instant, out: &mut dyn Outlet) {
        self.precedents.forget();
        self.take_plan(plan, now, out);
        (0..2).for_each(|to| self.update_player(to, now, out));
    }

    fn take_plan(&mut self, plan: Option<Arc<Plan>>, now: Instant, out: &mut dyn Outlet) {
        let Some(plan) = plan else {
            return (self.plan, self.lanes) = (None, None);
        };
        for (side, leg) in self.legs.iter_mut().enumerate() {
            if !plan.is_early || side == plan.offerer {
                leg.set_remote(plan.remotes[side].clone(), plan.latching[side], now);
            }
            leg.set_formats(plan.terms.as_ref().map(|terms| &terms[side]));
            leg.add_event_types(&plan.events);
            leg.link.carries_rtp = plan.is_rtp;
        }
        // A bridge that had to leave off forwarding would have to again, under the same terms.
        let had_to =
            |old: &Arc<Plan>| old.forwards && !old.is_early && old.codecs() == plan.codecs();
        let stays_apart = self.lanes.is_some() && self.plan.as_ref().is_some_and(had_to);
        // Most calls have no media before their answer, so the lanes for it wait for a packet.
        let forwards = plan.is_early || (plan.forwards && !stays_apart);
        self.plan = Some(plan);
        if !forwards {
            self.terminate(now, out);
        } else if self.lanes.take().is_some() && self.has_played {
            for from in 0..2 {
                let last = self.legs[1 - from].last_packet();
                if let Some(last) = last.filter(|_| !self.is_playing_to(1 - from)) {
                    self.forwarders[from].splice_after(last);
                }
            }
        }
    }

    fn answered_plan(&self) -> Option<&Arc<Plan>> {
        self.plan.as_ref().filter(|plan| !plan.is_early)
    }

    /// `None` until the stream has a plan.
    pub fn plan(&self) -> Option<&Arc<Plan>> {
        self.plan.as_ref()
    }

    pub fn report_digits_to(&mut self, sink: Box<dyn PressSink>) {
        self.digits.sink = Some(sink);
    }

    /// Who has sent to a leg in the last `time`: its peer, or else one that was refused.
    pub fn sender(&self, leg: usize, now: Instant, time: Duration) -> Option<SocketAddr> {
        self.legs[leg].link.sender(now, time)
    }

    /// Takes ICE candidates that the peer on a leg has sent after its description.
    pub fn add_candidates(
        &mut self,
        leg: usize,
        ufrag: String,
        candidates: Vec<Candidate>,
        now: Instant,
    ) {
        self.legs[leg].add_candidates(ufrag, candidates, now);
    }

    /// Gives both legs these SRTP contexts, and gives back the ones that they had.
    pub fn swap_srtp(&mut self, mut contexts: [SrtpContexts; 2]) -> [SrtpContexts; 2] {
        for (leg, contexts) in self.legs.iter_mut().zip(&mut contexts) {
            std::mem::swap(&mut leg.link.srtp, contexts);
        }
        contexts
    }

    /// Makes the lanes, or brings them up to date. Returns false if we do not know the codec.
    fn terminate(&mut self, now: Instant, out: &mut dyn Outlet) -> bool {
        let Some(plan) = &self.plan else {
            return false;
        };
        let Some(terms) = &plan.terms else {
            return false;
        };
        let lanes = self.lanes.get_or_insert_with(|| {
            Box::new([0, 1].map(|from| {
                let (near, far) = (&terms[from], &terms[1 - from]);
                let follows_prompt = self.forwarders[from].awaits_splice;
                let last = self.forwarders[from].take_stream();
                if let Some(last) = last {
                    self.legs[1 - from].continue_stream(last);
                }
                match last.filter(|_| follows_prompt) {
                    Some(last) => Lane::after(near, far, self.settings, last, now),
                    None => Lane::new(near, far, self.settings, last, now),
                }
            }))
        });
        for (from, lane) in lanes.iter_mut().enumerate() {
            let exit = &mut Exit::new(&mut self.legs[1 - from], now, out);
            lane.renegotiate(&terms[from], &terms[1 - from], &plan.mode_bounds, exit);
        }
        true
    }

    /// Plays a digit as if the peer on leg `from` had pressed it.
    pub fn play_digit(
        &mut self,
        from: usize,
        key: Key,
        now: Instant,
        out: &mut dyn Outlet,
    ) -> Result<(), DigitError> {
        if let Some(has_room) = self.players[1 - from].as_mut().and_then(|it| it.press(key)) {
            return has_room.then_some(()).ok_or(DigitError::Full);
        }
        let has_unknown_codec = self.forwarders.iter().any(|f| f.carries_unknown_codec);
        if self.answered_plan().is_none()
            || (self.lanes.is_none() && (has_unknown_codec || !self.terminate(now, out)))
        {
            return Err(DigitError::UnknownCodec);
        }
        let lanes = self.lanes.as_mut().ok_or(DigitError::UnknownCodec)?;
        lanes[from]
            .press(key, now)
            .then_some(())
            .ok_or(DigitError::Full)
    }

    pub fn way(&self) -> Way {
        match (self.answered_plan(), &self.lanes) {
            (None, _) => Way::Waiting,
            (_, None) => Way::Forward,
            (_, Some(lanes)) => lanes[0].way().max(lanes[1].way()),
        }
    }

    pub fn stats(&self) -> BridgeStats {
        let lanes = self.lanes.as_deref();
        BridgeStats {
            way: self.way(),
            plan: self.answered_plan().cloned(),
            destinations: self.legs.each_ref().map(|leg| {
                [Component::Rtp, Component::Rtcp].map(|content| Some(leg.link.route(content)?.1))
            }),
            legs: self.legs.each_ref().map(Leg::stats),
            frames_sent: [1, 0]
                .map(|from| lanes.map(|l| l[from].sender.counts).unwrap_or_default()),
            reencoded: lanes.into_iter().flatten().map(Lane::reencoded).sum(),
            last_heard: self.legs.each_ref().map(Leg::last_heard),
        }
    }
}

impl Task for Bridge {
    fn on_datagram(&mut self, now: Instant, datagram: Datagram<'_>, out: &mut dyn Outlet) {
        let (from, source) = (datagram.socket.leg, datagram.from);
        if self.plan.is_none() {
            return;
        }
        let Some((octets, received)) = self.legs[from].receive(now, datagram, out) else {
            return;
        };
        let work = match &received {
            Received::Media(incoming) if self.lanes.is_some() => incoming.content.frames(),
            _ => 1,
        };
        if !self.allowances[from].allows_all(now, work) {
            return self.legs[from].count_excess();
        }
        if let Received::Report = received {
            let way = self.way();
            Leg::pass_feedback(&mut self.legs, from, way, now, octets);
        }
        let arrival = Arrival {
            source,
            octets,
            received,
        };
        if self.carry_bundled(now, from, &arrival, out) {
            return;
        }
        if self.screens[from].is_some() || self.converts_tones(from) {
            self.screen(now, from, &arrival, out);
        } else {
            self.admit(now, from, &arrival, out);
        }
    }

    fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet) {
        self.idle_until = now + IDLE;
        (self.legs.iter_mut()).for_each(|leg| leg.link.on_timeout(now, out));
        for side in 0..2 {
            self.on_screen_timeout(now, side, out);
            self.on_player_timeout(now, side, out);
        }
        self.digits.on_timeout(now);
        for (from, lane) in self
            .lanes
            .iter_mut()
            .flat_map(|lanes| lanes.iter_mut().enumerate())
        {
            let has_gone = now - self.legs[from].last_heard() > LONGEST_STANDING_IN
                && self.players[1 - from].is_none();
            let leg = &mut self.legs[1 - from];
            if has_gone {
                lane.pause(&mut Exit::new(leg, now, out));
                leg.skip_report(now);
            }
            lane.on_timeout(&mut Exit::new(leg, now, out));
            leg.on_timeout(now, out);
            lane.on_loss(leg.take_loss());
        }
    }

    fn on_close(&mut self, now: Instant, out: &mut dyn Outlet) {
        for (from, lane) in self
            .lanes
            .iter_mut()
            .flat_map(|lanes| lanes.iter_mut().enumerate())
        {
            let leg = &mut self.legs[1 - from];
            lane.flush(&mut Exit::new(leg, now, out));
            leg.close(now, out);
        }
    }

    fn deadline(&self) -> Instant {
        let links = self.legs.iter().filter_map(|leg| leg.link.deadline());
        let screens = self.screens.iter().flatten().filter_map(|it| it.deadline());
        let players = self.players.iter().flatten().filter_map(|it| it.deadline());
        let release = (links
            .chain(screens)
            .chain(players)
            .chain(self.digits.deadline()))
        .min();
        let Some(lanes) = &self.lanes else {
            return release.map_or(self.idle_until, |at| at.min(self.idle_until));
        };
        let reports = self.legs[0].deadline().min(self.legs[1].deadline());
        lanes
            .iter()
            .filter_map(Lane::deadline)
            .chain(release)
            .fold(reports, Instant::min)
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.digits.events.pop_front()
    }

    fn offload(&mut self, leg: usize, now: Instant) -> Option<Offload> {
        self.next_offload(leg, now)
    }

    fn on_offloaded(&mut self, arrival: Instant, datagram: Datagram<'_>) {
        self.count_offloaded(arrival, datagram);
    }
}
