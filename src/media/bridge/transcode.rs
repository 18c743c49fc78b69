//! Decoding and encoding again, every 20 ms whether or not a packet has come.

use std::time::Instant;

use super::lane::Exit;
use crate::media::convert::Converter;
use crate::media::digits::{Dialer, Tones};
use crate::media::leg::Incoming;
use crate::media::receive::{ReceiveStats, Receiver};
use crate::media::send::Sender;
use crate::media::{FRAME, MAX_BLOCK_SAMPLES, MAX_CATCH_UP, MAX_FRAME_SAMPLES, frames_in};
use crate::negotiate::Codec;

/// A block of these is also AMR's homing frame, which resets the encoder so that DTX never starts.
const ALAW_SILENCE: i16 = 8;

pub struct Transcoder {
    receiver: Receiver,
    converter: Converter,
    start: Instant,
    /// In step with the first packet, so that frames wait no longer than they must.
    next_tick: Option<Instant>,
    /// Digits for a far side that takes no events.
    pub dialer: Dialer,
    pub tones: Tones,
}

impl Transcoder {
    pub fn new(codec: Codec, start: Instant) -> Self {
        Self {
            receiver: Receiver::new(codec, start, ReceiveStats::default()),
            converter: Converter::default(),
            start,
            next_tick: None,
            dialer: Dialer::default(),
            tones: Tones::default(),
        }
    }

    pub fn run(&mut self, now: Instant) {
        self.next_tick.get_or_insert(now);
    }

    /// What is buffered would be stale when it runs again, and so would the timing.
    pub fn stop(&mut self, codec: Codec) {
        if self.next_tick.take().is_some() {
            self.receiver = Receiver::new(codec, self.start, ReceiveStats::default());
        }
    }

    pub fn on_packet(&mut self, now: Instant, incoming: &Incoming<'_>) {
        self.receiver.receive(now, incoming, |_| {});
        self.run(now);
    }

    pub fn has_tones(&self) -> bool {
        !self.dialer.is_idle() || self.tones.key().is_some()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.next_tick
    }

    pub fn on_timeout(&mut self, sender: &mut Sender, exit: &mut Exit<'_>) {
        while let Some(tick) = self.next_tick.filter(|tick| *tick <= exit.now) {
            if exit.now - tick <= MAX_CATCH_UP {
                self.tick(tick, sender, exit);
            }
            self.next_tick = Some(tick + FRAME);
        }
    }

    fn tick(&mut self, tick: Instant, sender: &mut Sender, exit: &mut Exit<'_>) {
        let (from, to) = (self.receiver.format(), sender.format());
        // Clearing room for six channels would cost a mono call 1% more.
        let room: &mut [i16] = match from.channels.max(to.channels) {
            1 => &mut [0; 2 * MAX_FRAME_SAMPLES],
            _ => &mut [0; 2 * MAX_BLOCK_SAMPLES],
        };
        let room = &mut room[..from.block_samples() + to.block_samples()];
        let (decoded, pcm) = room.split_at_mut(from.block_samples());
        self.receiver.play(tick, decoded);
        self.converter.convert(from, decoded, to, pcm);
        if pcm.iter().all(|&sample| sample == ALAW_SILENCE) {
            pcm.fill(0);
        }
        if let Some(dialed) = self.dialer.tick() {
            self.tones.on_report(dialed.age == 0, dialed.report);
        }
        self.tones.overlay(to, pcm);
        let (slot, emit) = (frames_in(tick - self.start), &mut exit.emit());
        if !sender.dial(slot, emit) {
            sender.send_pcm(slot, pcm, emit);
        }
    }
}
