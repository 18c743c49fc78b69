//! A leg that ends here: it sends what a source says and plays what it hears to sinks.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use amr_codec::{Band, Frame, Mode};
use amr_rtp_payload::Cmr;

use super::convert::Converter;
use super::digits::{Key, Listener};
use super::leg::{Content, Leg, Outgoing, Received};
use super::port::{AudioPorts, Source, Supply};
use super::receive::{ReceiveStats, Receiver};
use super::send::{SendSettings, Sender};
use super::stats::Stats;
use super::task::{Datagram, Event, Outlet, Task};
use super::{FRAME, HOLD_TIMEOUTS, MAX_BLOCK_SAMPLES, MAX_CATCH_UP, MAX_CHANNELS};
use crate::negotiate::{Agreed, Candidate, Direction, Latching};

/// Time for the end of a file to fill a packet and cross the peer's jitter buffer.
const FRAMES_AFTER_SOURCE: u32 = 15;

/// The least time that is worth taking off the playout delay. Each change upsets an echo canceller.
const LEAST_ADVANCE: Duration = Duration::from_millis(4);
/// For how many frames that much must be to spare.
const FRAMES_BEFORE_ADVANCE: u32 = 100;

/// What an endpoint needs to know beyond the SDP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub send: SendSettings,
    /// Where the peer's SIP comes from. Media is taken from there too, for a peer behind NAT.
    pub signalling_ip: Option<IpAddr>,
    /// How long a peer that should be sending may be silent before [`Event::PeerSilent`].
    pub silence_timeout: Option<Duration>,
}

pub struct Endpoint {
    settings: Settings,
    direction: Direction,
    leg: Leg,
    sender: Sender,
    receiver: Receiver,
    digits: Listener,
    audio: AudioPorts,
    to_sender: Converter,
    from_receiver: Converter,
    started: Instant,
    /// The next 20 ms to send, counted from `started`.
    slot: u32,
    /// When the next 20 ms are played. It keeps step with `slot` unless a sink is live.
    next_playout: Instant,
    /// The least time that the jitter buffer has had to spare, and over how many frames.
    spare: (Duration, u32),
    /// The latest 20 ms played, for an echo.
    heard: Vec<i16>,
    frames_since_source: u32,
    has_reported_silence: bool,
    events: VecDeque<Event>,
}

impl Endpoint {
    pub fn new(agreed: &Agreed, settings: Settings, audio: AudioPorts, now: Instant) -> Self {
        let mut leg = Leg::new(0, now);
        leg.set_remote(
            agreed.remote(),
            Latching::of_endpoint(settings.signalling_ip),
            now,
        );
        leg.set_formats(Some(agreed));
        Self {
            settings,
            direction: agreed.direction,
            leg,
            sender: Sender::new(agreed, settings.send),
            receiver: Receiver::new(agreed.send.codec, now, ReceiveStats::default()),
            digits: Listener::default(),
            heard: vec![0; audio.format.block_samples()],
            audio,
            to_sender: Converter::default(),
            from_receiver: Converter::default(),
            started: now,
            slot: 0,
            next_playout: now,
            spare: (Duration::MAX, 0),
            frames_since_source: 0,
            has_reported_silence: false,
            events: VecDeque::with_capacity(4),
        }
    }

    /// Takes the result of a later offer and answer.
    pub fn renegotiate(&mut self, agreed: &Agreed, now: Instant, out: &mut dyn Outlet) {
        let emit = &mut |packet: Outgoing<'_>| self.leg.send(now, packet, out);
        self.sender.renegotiate(agreed, self.slot.into(), emit);
        self.leg.set_remote(
            agreed.remote(),
            Latching::of_endpoint(self.settings.signalling_ip),
            now,
        );
        self.leg.set_formats(Some(agreed));
        self.direction = agreed.direction;
    }

    /// Takes ICE candidates that the peer has sent after its description, under this ufrag.
    pub fn add_candidates(&mut self, ufrag: String, candidates: Vec<Candidate>, now: Instant) {
        self.leg.add_candidates(ufrag, candidates, now);
    }

    /// The peer's SIP has moved to another host. It counts from the next [`Self::renegotiate`].
    pub fn set_signalling_ip(&mut self, ip: Option<IpAddr>) {
        self.settings.signalling_ip = ip;
    }

    /// Queues a digit. Returns false if the peer takes none now, or too many are waiting.
    pub fn send_digit(&mut self, key: Key) -> bool {
        self.direction.send && self.sender.press(key)
    }

    /// Sets the highest mode that we send. `None` allows every mode in the mode-set. Returns false
    /// for a mode of the other band.
    pub fn set_mode(&mut self, mode: Option<Mode>) -> bool {
        self.sender.set_mode(mode)
    }

    /// Asks the peer for a mode, or for none. Returns false if it is outside the mode-set.
    pub fn request_mode(&mut self, mode: Option<Mode>) -> bool {
        let is_of_band = mode.is_none_or(|mode| self.sender.codec().band() == Some(mode.band()));
        is_of_band && self.sender.request(mode.map_or(Cmr::NONE, Cmr::request))
    }

    /// The source and sinks, to change in mid-call.
    pub fn audio_mut(&mut self) -> &mut AudioPorts {
        self.frames_since_source = 0;
        &mut self.audio
    }

    pub fn stats(&self) -> Stats {
        Stats {
            duration: self.next_tick() - self.started,
            leg: self.leg.stats(),
            frames_sent: self.sender.counts,
            frames_received: self.receiver.stats.frames,
            playout: self.receiver.stats.playout,
        }
    }

    fn next_tick(&self) -> Instant {
        self.started + FRAME * self.slot
    }

    fn play_next(&mut self) {
        let decoded = &mut [0; MAX_BLOCK_SAMPLES][..self.receiver.format().block_samples()];
        let surplus = self.receiver.surplus(self.next_playout);
        self.receiver.play(self.next_playout, decoded);
        self.play_out(decoded);
        self.align_playout(surplus);
    }

    /// The jitter buffer moves by whole frames, so a packet waits up to a frame longer than it must
    /// for our clock. For a live listener, the clock moves to just after the packets are due.
    fn align_playout(&mut self, surplus: Duration) {
        self.spare = (self.spare.0.min(surplus), self.spare.1 + 1);
        if self.spare.1 < FRAMES_BEFORE_ADVANCE {
            return;
        }
        let (spare, _) = std::mem::replace(&mut self.spare, (Duration::MAX, 0));
        let is_live = self.audio.pcm_sinks.iter().any(|sink| sink.is_live());
        if is_live && spare >= LEAST_ADVANCE {
            // A millisecond stays, since arrival times are rounded to that.
            self.next_playout -= spare.min(FRAME) - Duration::from_millis(1);
        }
    }

    fn send_next(&mut self, now: Instant, out: &mut dyn Outlet) {
        let pcm = &mut [0; MAX_BLOCK_SAMPLES][..self.audio.format.block_samples()];
        pcm.copy_from_slice(&self.heard);
        if self.speak(now, pcm, out) == Supply::Ended {
            self.frames_since_source = self.frames_since_source.saturating_add(1);
            if self.frames_since_source == FRAMES_AFTER_SOURCE {
                self.events.push_back(Event::SourceEnded);
            }
        }
    }

    fn play_out(&mut self, decoded: &[i16]) {
        let pcm = &mut self.heard;
        (self.from_receiver).convert(self.receiver.format(), decoded, self.audio.format, pcm);
        for sink in &mut self.audio.pcm_sinks {
            sink.write(pcm);
        }
    }

    /// Sends the source's next 20 ms. `pcm` holds what was just heard, for an echo.
    fn speak(&mut self, now: Instant, pcm: &mut [i16], out: &mut dyn Outlet) -> Supply {
        let emit = &mut |packet: Outgoing<'_>| self.leg.send(now, packet, out);
        let slot = i64::from(self.slot);
        let is_sending = self.direction.send && !self.sender.dial(slot, emit);
        let mut supply = Supply::More;
        match &mut self.audio.source {
            Source::Silence => pcm.fill(0),
            Source::Echo => {}
            Source::Pcm(source) => supply = source.read(pcm),
            Source::Frames(source) if is_sending => {
                let mut block = [Frame::no_data(Band::Narrow); MAX_CHANNELS];
                let (block, mut request) = (&mut block[..self.audio.format.channels], Cmr::NONE);
                supply = source.read(block, &mut request);
                self.sender.request(request);
                self.sender.send_frames(slot, block, emit);
                return supply;
            }
            Source::Frames(_) => {}
        }
        if is_sending {
            let format = self.sender.format();
            let converted = &mut [0; MAX_BLOCK_SAMPLES][..format.block_samples()];
            self.to_sender
                .convert(self.audio.format, pcm, format, converted);
            self.sender.send_pcm(slot, converted, emit);
        } else {
            self.sender.pause(emit);
        }
        supply
    }

    fn watch_for_silence(&mut self, now: Instant) {
        let is_on_hold = self.direction != Direction::BOTH;
        let patience = if is_on_hold { HOLD_TIMEOUTS } else { 1 };
        let timeout = self.settings.silence_timeout.map(|it| it * patience);
        let is_silent = timeout.is_some_and(|timeout| now - self.leg.last_heard() >= timeout);
        if is_silent && !self.has_reported_silence {
            self.events.push_back(Event::PeerSilent);
        }
        self.has_reported_silence = is_silent;
    }
}

impl Task for Endpoint {
    fn on_datagram(&mut self, now: Instant, datagram: Datagram<'_>, out: &mut dyn Outlet) {
        let Some((_, Received::Media(incoming))) = self.leg.receive(now, datagram, out) else {
            return;
        };
        match &incoming.content {
            _ if !incoming.order.is_newest => {}
            Content::Amr(_, payload) => self.sender.on_request(payload.header().cmr),
            Content::Event(report) => {
                let header = (incoming.packet.timestamp, incoming.packet.marker);
                self.digits.on_report(now, header, *report, &mut |event| {
                    self.events.push_back(event)
                });
            }
            Content::Waveform(..) => {}
        }
        if self.direction.receive {
            let late = self.receiver.stats.playout.late;
            self.receiver.receive(now, &incoming, |frame| {
                if let Some(sink) = &mut self.audio.frame_sink {
                    sink.write(frame);
                }
            });
            if self.receiver.stats.playout.late > late {
                self.leg.count_late();
            }
        }
    }

    fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet) {
        self.leg.link.on_timeout(now, out);
        while self.next_tick().min(self.next_playout) <= now {
            if self.next_playout <= self.next_tick() {
                if now - self.next_playout <= MAX_CATCH_UP {
                    self.play_next();
                }
                self.next_playout += FRAME;
                continue;
            }
            if now - self.next_tick() > MAX_CATCH_UP {
                self.sender
                    .pause(&mut |packet| self.leg.send(now, packet, out));
            } else {
                self.send_next(now, out);
            }
            self.slot += 1;
        }
        self.leg.on_timeout(now, out);
        self.sender.on_loss(self.leg.take_loss());
        self.digits
            .on_timeout(now, &mut |event| self.events.push_back(event));
        self.watch_for_silence(now);
    }

    fn on_close(&mut self, now: Instant, out: &mut dyn Outlet) {
        self.sender
            .flush(&mut |packet| self.leg.send(now, packet, out));
        self.leg.close(now, out);
        let decoded = &mut [0; MAX_BLOCK_SAMPLES][..self.receiver.format().block_samples()];
        while self.receiver.drain(decoded) {
            self.play_out(decoded);
        }
    }

    fn deadline(&self) -> Instant {
        let media = self
            .next_tick()
            .min(self.next_playout)
            .min(self.leg.deadline());
        self.leg.link.deadline().map_or(media, |it| it.min(media))
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
