//! A prompt on its way to one side, in the place of the other side's audio.
//!
//! It goes on in the stream that the listener has had so far: the same SSRC, the next sequence
//! numbers, and timestamps that keep time. When it ends, the other side's audio is spliced back in.

use std::sync::Arc;
use std::time::{Duration, Instant};

use amr_rtp_payload::MAX_CHANNELS;

use super::Bridge;
use super::lane::{Exit, Lane};
use crate::media::digits::{EventReport, Key};
use crate::media::leg::{Content, Incoming};
use crate::media::prompt::{Block, Coding, Prompt};
use crate::media::send::Sender;
use crate::media::task::Outlet;
use crate::media::wire::{ClockRate, Timestamp};
use crate::media::{FRAME, MAX_CATCH_UP, frames_in};
use crate::negotiate::{Agreed, CodecName, Plan};

/// Stands for the listener's sample rate while its codec is unknown.
const USUAL_RATE: u32 = 8_000;

/// How a prompt is to be played. It ends with the pass in which either bound is reached.
#[derive(Clone)]
pub struct Playback {
    pub prompt: Arc<Prompt>,
    /// In samples of its file. Later passes start at the beginning.
    pub start: u64,
    pub passes: Option<u32>,
    pub least_duration: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PlayError {
    #[error("media can be played only to a side in {}", CodecName::list())]
    UnknownCodec,
    #[error("the start position is past the end")]
    PastTheEnd,
}

pub struct Player {
    playback: Playback,
    /// The listener's sample rate.
    rate: u32,
    /// The next frame of the prompt, and how many have gone in all.
    position: usize,
    played: u32,
    /// `None` while the listener cannot be sent to.
    output: Option<Output>,
}

struct Output {
    sender: Sender,
    /// When slot 0 began.
    start: Instant,
    slot: i64,
    coding: Option<Coding>,
    /// Another mode that the listener has asked for, until it is encoded.
    wanted: Option<Coding>,
    /// The timestamp and the slot of the other side's key.
    event: Option<(Timestamp, i64)>,
}

impl Player {
    pub fn is_sending(&self) -> bool {
        self.output.is_some()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let output = self.output.as_ref()?;
        Some(output.start + FRAME * output.slot as u32)
    }

    /// Takes the listener's packet.
    pub fn on_request(&mut self, incoming: &Incoming<'_>) {
        if let Some((output, cmr)) = self.output.as_mut().zip(incoming.request()) {
            output.sender.on_request(cmr);
        }
    }

    /// Queues a digit of our own. `None` unless the prompt has the stream.
    pub fn press(&mut self, key: Key) -> Option<bool> {
        Some(self.output.as_mut()?.sender.press(key))
    }

    fn samples_a_frame(&self) -> f64 {
        f64::from(self.playback.prompt.position_rate(self.rate)) * FRAME.as_secs_f64()
    }

    /// Sends 20 ms. Returns false at the end.
    fn tick(&mut self, exit: &mut Exit<'_>) -> bool {
        let Playback {
            prompt,
            passes,
            least_duration,
            ..
        } = &mut self.playback;
        let Some(output) = &mut self.output else {
            return true;
        };
        if self.position >= prompt.frames_at(self.rate) {
            *passes = passes.map(|left| left.saturating_sub(1));
            let is_long_enough = least_duration.is_some_and(|it| FRAME * self.played >= it);
            if *passes == Some(0) || is_long_enough {
                return false;
            }
            self.position = 0;
        }
        let (slot, emit) = (output.slot, &mut exit.emit());
        let coding = output.choose_coding(prompt);
        output.slot += 1;
        let Some(block) = coding.and_then(|it| prompt.block(it, self.position)) else {
            return true;
        };
        (self.position, self.played) = (self.position + 1, self.played.saturating_add(1));
        let sender = &mut output.sender;
        let ticks = ClockRate(sender.codec().clock_rate()).frame_ticks();
        match block {
            _ if sender.dial(slot, emit) => {}
            Block::Frame(frame) => sender.send_frames(slot, &[frame; MAX_CHANNELS], emit),
            Block::Payload(payload) => sender.send_octets(slot * ticks, payload, emit),
        }
        true
    }
}

impl Output {
    /// The prompt goes on in its present mode until the one that is asked for is ready.
    fn choose_coding(&mut self, prompt: &Arc<Prompt>) -> Option<Coding> {
        let wanted = self.wanted.take().unwrap_or_else(|| {
            prompt.coding_for(self.sender.codec(), self.sender.mode_for(self.slot))
        });
        // A listener may allow a change at every second frame only (RFC 4867 8.1).
        let may_change = self.slot % 2 == 0 || self.coding.is_none_or(|it| it == wanted);
        match prompt.is_ready(wanted) && may_change {
            true => self.coding = Some(wanted),
            false => self.wanted = Some(wanted),
        }
        self.coding
    }

    fn relay_event(&mut self, incoming: &Incoming<'_>, report: EventReport, exit: &mut Exit<'_>) {
        let timestamp = incoming.packet.timestamp;
        let known = self.event.filter(|event| event.0 == timestamp);
        if known.is_some() || incoming.order.is_newest {
            let (_, slot) = *self.event.insert(known.unwrap_or((timestamp, self.slot)));
            (self.sender).send_event(slot, known.is_none(), report, &mut exit.emit());
        }
    }
}

/// A side's terms, if we know its codec and may send to it.
fn open_terms(plan: Option<&Arc<Plan>>, side: usize) -> Option<&Agreed> {
    let plan = plan.filter(|plan| !plan.is_early || side == plan.offerer)?;
    Some(&plan.terms.as_ref()?[side]).filter(|terms| terms.direction.send)
}

impl Bridge {
    /// Plays to a side in the place of any other prompt, as soon as that side can be sent to. Gives
    /// the length of one pass.
    pub fn play(
        &mut self,
        to: usize,
        playback: Playback,
        now: Instant,
        out: &mut dyn Outlet,
    ) -> Result<Duration, PlayError> {
        if self.has_unknown_codec() {
            return Err(PlayError::UnknownCodec);
        }
        let codecs = self.plan.as_ref().and_then(|plan| plan.codecs());
        let mut player = Box::new(Player {
            playback,
            rate: codecs.map_or(USUAL_RATE, |it| it[to].sample_rate()),
            position: 0,
            played: 0,
            output: None,
        });
        player.position = (player.playback.start as f64 / player.samples_a_frame()) as usize;
        let frames = player.playback.prompt.frames_at(player.rate);
        if player.position >= frames {
            return Err(PlayError::PastTheEnd);
        }
        self.stop_playing(to, now, out);
        self.players[to] = Some(player);
        self.update_player(to, now, out);
        Ok(FRAME * frames as u32)
    }

    fn has_unknown_codec(&self) -> bool {
        self.answered_plan().is_some_and(|it| it.terms.is_none())
    }

    /// Gives where the prompt had got to, in samples of its file, if one was playing.
    pub fn stop_playing(&mut self, to: usize, now: Instant, out: &mut dyn Outlet) -> Option<u64> {
        self.give_stream_back(to, now, out);
        let player = self.players[to].take()?;
        Some((player.position as f64 * player.samples_a_frame()).ceil() as u64)
    }

    /// Starts, renegotiates or suspends a prompt, as the plan now allows.
    pub(super) fn update_player(&mut self, to: usize, now: Instant, out: &mut dyn Outlet) {
        if self.has_unknown_codec() {
            self.stop_playing(to, now, out);
        }
        let terms = open_terms(self.plan.as_ref(), to);
        let (Some(player), Some(terms)) = (&mut self.players[to], terms) else {
            return self.give_stream_back(to, now, out);
        };
        let leg = &mut self.legs[to];
        player.rate = terms.send.codec.sample_rate();
        let output = player.output.get_or_insert_with(|| {
            if let Some(lanes) = &mut self.lanes {
                lanes[1 - to].pause(&mut Exit::new(leg, now, out));
            }
            if let Some(last) = self.forwarders[1 - to].take_stream() {
                leg.continue_stream(last);
            }
            leg.link.outdate_snapshot();
            let mut sender = Sender::new(terms, self.settings);
            if let Some(last) = leg.last_packet() {
                sender.start_at(last.next_timestamp(terms, now));
            }
            Output {
                sender,
                start: now,
                slot: 0,
                coding: None,
                wanted: None,
                event: None,
            }
        });
        let (codec, exit) = (output.sender.codec(), &mut Exit::new(leg, now, out));
        (output.sender).renegotiate(terms, output.slot, &mut exit.emit());
        for bound in self.plan.iter().flat_map(|plan| &plan.mode_bounds) {
            output.sender.set_mode(Some(*bound));
        }
        if output.sender.codec() != codec {
            (output.coding, output.wanted) = (None, None);
        }
    }

    /// Splices the other side's audio in after what the prompt has sent.
    fn give_stream_back(&mut self, to: usize, now: Instant, out: &mut dyn Outlet) {
        let Some(mut output) = self.players[to].as_mut().and_then(|it| it.output.take()) else {
            return;
        };
        let (from, leg) = (1 - to, &mut self.legs[to]);
        output.sender.flush(&mut Exit::new(leg, now, out).emit());
        let Some(last) = leg.last_packet() else {
            return;
        };
        self.has_played = true;
        let terms = self.plan.as_ref().and_then(|plan| plan.terms.as_deref());
        match self.lanes.as_mut().zip(terms) {
            Some((lanes, terms)) => {
                lanes[from] = Lane::after(&terms[from], &terms[to], self.settings, last, now);
                self.terminate(now, out);
            }
            None => self.forwarders[from].splice_after(last),
        }
    }

    /// Whether a prompt has the stream that a side's packet would go into. Then only its digits
    /// and its CMR cross.
    pub(super) fn gives_way_to_prompt(
        &mut self,
        now: Instant,
        from: usize,
        incoming: &Incoming<'_>,
        out: &mut dyn Outlet,
    ) -> bool {
        let Some(output) = self.players[1 - from]
            .as_mut()
            .and_then(|it| it.output.as_mut())
        else {
            return false;
        };
        let exit = &mut Exit::new(&mut self.legs[1 - from], now, out);
        match (&incoming.content, incoming.request()) {
            (Content::Event(report), _) => output.relay_event(incoming, *report, exit),
            (Content::Amr(codec, _), Some(cmr)) if codec.band() == output.sender.codec().band() => {
                output.sender.request(cmr);
            }
            _ => {}
        }
        true
    }

    pub(super) fn is_playing_to(&self, side: usize) -> bool {
        self.players[side]
            .as_ref()
            .is_some_and(|it| it.is_sending())
    }

    pub(super) fn on_player_timeout(&mut self, now: Instant, to: usize, out: &mut dyn Outlet) {
        while let Some(player) = &mut self.players[to]
            && let Some(due) = player.deadline().filter(|due| *due <= now)
        {
            if let Some(output) = player.output.as_mut().filter(|_| now - due > MAX_CATCH_UP) {
                output.slot += frames_in(now - due);
            }
            if !player.tick(&mut Exit::new(&mut self.legs[to], now, out)) {
                self.stop_playing(to, now, out);
            }
        }
    }
}
