//! Packets to steady audio: an adaptive jitter buffer in front of the decoder.

mod delay;
mod packets;
mod playhead;
#[cfg(test)]
mod profiles;
mod slots;
mod timeline;
mod track;

use std::time::{Duration, Instant};

use amr_codec::FrameType;
use amr_rtp_payload::Payload;
use packets::PacketTrack;
use playhead::{Playhead, Step};
use slots::Slots;
pub use timeline::Timeline;
pub use track::frame_worth;
use track::{AmrTrack, WaveformTrack};

use super::codecs::{Kind, payload_ticks};
use super::leg::{Content, Incoming};
use super::placed::{PlacedFrame, placed_frames};
use super::port::PcmFormat;
use super::stats::{FrameCounts, PlayoutStats};
use super::waveform::BLOCK_OCTETS;
use super::wire::ClockRate;
use crate::negotiate::Codec;

/// The longest delay and the longest packet together: 2.56 s.
const CAPACITY: usize = 128;
/// Audio that stays under this (-42 dBFS) can lose 20 ms unheard.
const QUIET_PEAK: u16 = 256;

enum Tracks {
    Amr(Vec<AmrTrack>),
    Waveform(Box<WaveformTrack>),
    Packets(Box<PacketTrack>),
}

/// What a receiver has counted. It outlives a change of codec.
#[derive(Clone, Copy, Default)]
pub struct ReceiveStats {
    pub frames: FrameCounts,
    pub playout: PlayoutStats,
}

pub struct Receiver {
    codec: Codec,
    call_start: Instant,
    timeline: Timeline,
    tracks: Tracks,
    /// For each slot that holds something, the index of the packet that brought it.
    arrivals: Slots<i64>,
    playhead: Option<Playhead>,
    /// The slot and the packet index last played.
    last_played: Option<(i64, i64)>,
    /// Frames filled in since then outside a known pause. The next packet tells why.
    unexplained: u64,
    was_quiet: bool,
    pub stats: ReceiveStats,
}

impl Receiver {
    pub fn new(codec: Codec, call_start: Instant, stats: ReceiveStats) -> Self {
        let tracks = match (codec, Kind::of(codec)) {
            (Codec::Amr(fmtp), _) => {
                let track = |_| AmrTrack::new(fmtp.band(), CAPACITY);
                Tracks::Amr((0..codec.channels()).map(track).collect())
            }
            (_, Kind::Packets(packets)) => {
                Tracks::Packets(Box::new(PacketTrack::new(packets, codec)))
            }
            _ => Tracks::Waveform(Box::new(WaveformTrack::new(codec, CAPACITY))),
        };
        Self {
            codec,
            call_start,
            timeline: Timeline::new(ClockRate(codec.clock_rate()), call_start),
            tracks,
            arrivals: Slots::new(CAPACITY),
            playhead: None,
            last_played: None,
            unexplained: 0,
            was_quiet: true,
            stats,
        }
    }

    /// The shape of what [`Self::play`] gives.
    pub fn format(&self) -> PcmFormat {
        PcmFormat::of(&self.codec)
    }

    /// Takes a packet, and shows each AMR frame in it to `tap`.
    pub fn receive(&mut self, now: Instant, incoming: &Incoming<'_>, tap: impl FnMut(PlacedFrame)) {
        match &incoming.content {
            Content::Amr(codec, payload) => {
                if codec.band() != self.codec.band() || codec.channels() != self.codec.channels() {
                    *self = Self::new(*codec, self.call_start, self.stats);
                }
                self.receive_frames(now, incoming, payload, tap);
            }
            Content::Waveform(codec, octets) => {
                if codec.name() != self.codec.name() {
                    *self = Self::new(*codec, self.call_start, self.stats);
                }
                match self.tracks {
                    Tracks::Packets(_) => self.receive_packet(now, incoming, octets),
                    _ => self.receive_waveform(now, incoming, octets),
                }
            }
            Content::Event(_) => {}
        }
    }

    fn receive_frames(
        &mut self,
        now: Instant,
        incoming: &Incoming<'_>,
        payload: &Payload<'_>,
        mut tap: impl FnMut(PlacedFrame),
    ) {
        let channels = self.codec.channels();
        let Some(first_slot) = self.timeline.place_frames(now, incoming, payload, channels) else {
            return;
        };
        let mut is_timed = false;
        for placed in placed_frames(payload, channels, first_slot) {
            tap(placed);
            let (slot, channel, frame) = (placed.slot, usize::from(placed.channel), placed.frame);
            if frame.frame_type() == FrameType::NoData {
                continue;
            }
            if self.arrivals.get(slot).is_none() {
                self.note_arrival(now, slot, incoming.order.index, &mut is_timed);
            }
            if let Tracks::Amr(tracks) = &mut self.tracks {
                if tracks[channel].frame(slot).is_none() {
                    self.stats.frames.count(&frame);
                }
                tracks[channel].store(slot, frame);
            }
        }
    }

    fn receive_waveform(&mut self, now: Instant, incoming: &Incoming<'_>, mut octets: &[u8]) {
        let (packet, order) = (&incoming.packet, incoming.order);
        let Some(mut position) = self.timeline.place(now, packet, order, octets.len() as i64)
        else {
            return;
        };
        let mut is_timed = false;
        while !octets.is_empty() {
            let slot = position.div_euclid(BLOCK_OCTETS as i64);
            let offset = position.rem_euclid(BLOCK_OCTETS as i64) as usize;
            let (piece, rest) = octets.split_at(octets.len().min(BLOCK_OCTETS - offset));
            self.stats.frames.speech += u64::from(self.arrivals.get(slot).is_none());
            self.note_arrival(now, slot, order.index, &mut is_timed);
            if let Tracks::Waveform(track) = &mut self.tracks {
                track.store(slot, offset, piece);
            }
            position += piece.len() as i64;
            octets = rest;
        }
    }

    fn receive_packet(&mut self, now: Instant, incoming: &Incoming<'_>, octets: &[u8]) {
        let (order, ticks) = (incoming.order, payload_ticks(self.codec, octets));
        let position = self.timeline.place(now, &incoming.packet, order, ticks);
        let (Some(position), Tracks::Packets(track)) = (position, &mut self.tracks) else {
            return;
        };
        let slot_of = |it: i64| it.div_euclid(ClockRate(self.codec.clock_rate()).frame_ticks());
        let (repeated, slots) = (
            slot_of(position - ticks),
            slot_of(position)..=slot_of(position + ticks - 1),
        );
        // FEC is of use only if the buffer waits for it, so such a packet is timed by its FEC.
        let mut is_timed = track.store(order.index, position, ticks, octets);
        let now_ms = self.milliseconds(now);
        if let Some(playhead) = self.playhead.as_mut().filter(|_| is_timed) {
            playhead.on_packet(now_ms, repeated);
        }
        for slot in slots {
            self.stats.frames.speech += u64::from(self.arrivals.get(slot).is_none());
            self.note_arrival(now, slot, order.index, &mut is_timed);
        }
    }

    /// A packet is timed once, by the oldest thing new in it.
    fn note_arrival(&mut self, now: Instant, slot: i64, packet_index: i64, is_timed: &mut bool) {
        let now_ms = self.milliseconds(now);
        let playhead = (self.playhead).get_or_insert_with(|| Playhead::new(now_ms, slot));
        if !std::mem::replace(is_timed, true) {
            playhead.on_packet(now_ms, slot);
        }
        playhead.abandon_before(slot + 1 - CAPACITY as i64);
        self.stats.playout.late += u64::from(slot < playhead.next());
        if let Some(index) = self.arrivals.fill(slot, || packet_index) {
            *index = packet_index;
        }
    }

    fn milliseconds(&self, now: Instant) -> i64 {
        (now - self.call_start).as_millis() as i64
    }

    fn in_pause(&self) -> bool {
        matches!(&self.tracks, Tracks::Amr(tracks) if tracks.iter().all(|track| track.in_pause))
    }

    /// How much earlier than `now` the next 20 ms could be played, and still meet the target delay.
    pub fn surplus(&self, now: Instant) -> Duration {
        let surplus = |playhead: &Playhead| playhead.surplus_ms(self.milliseconds(now));
        Duration::from_millis(self.playhead.as_ref().map_or(0, surplus).max(0) as u64)
    }

    /// Gives the 20 ms that are due at `now`: speech, comfort noise or concealment.
    pub fn play(&mut self, now: Instant, pcm: &mut [i16]) {
        let (now_ms, in_pause) = (self.milliseconds(now), self.in_pause());
        let Some(playhead) = &mut self.playhead else {
            return pcm.fill(0);
        };
        let is_ready = self.arrivals.get(playhead.next()).is_some();
        let is_quiet = if in_pause {
            !is_ready
        } else {
            self.was_quiet && self.last_played.is_some()
        };
        self.stats.playout.delay = playhead.delay(now_ms);
        match playhead.step(now_ms, is_ready, is_quiet) {
            Step::Wait => self.decode(None, false, pcm),
            Step::Play => self.play_next(pcm),
            Step::Skip => {
                // The decoder still sees the frame, so that its state stays the encoder's.
                self.play_next(pcm);
                if in_pause || self.was_quiet || !is_quiet {
                    self.stats.playout.skipped += 1;
                    self.play_next(pcm);
                }
            }
        }
    }

    /// Plays the next slot at once if anything is still waiting, as a call ends.
    pub fn drain(&mut self, pcm: &mut [i16]) -> bool {
        let next = self.playhead.as_ref().map(Playhead::next);
        let mut ahead = next.into_iter().flat_map(|n| n..n + CAPACITY as i64);
        let is_waiting = ahead.any(|slot| self.arrivals.get(slot).is_some());
        if is_waiting {
            self.play_next(pcm);
        }
        is_waiting
    }

    fn play_next(&mut self, pcm: &mut [i16]) {
        let Some(playhead) = &mut self.playhead else {
            return;
        };
        let slot = playhead.next();
        let packet_index = self.arrivals.get(slot).copied();
        playhead.advance(packet_index.is_some());
        if let Some(index) = packet_index {
            // Time that passes with no gap in the sequence numbers is a pause, not a loss.
            let last = self.last_played.replace((slot, index));
            let was_pause = last.is_some_and(|last| slot > last.0 + 1 && index == last.1 + 1);
            let playout = &mut self.stats.playout;
            let count = if was_pause {
                &mut playout.paused
            } else {
                &mut playout.concealed
            };
            *count += std::mem::take(&mut self.unexplained);
        }
        self.decode(Some(slot), packet_index.is_some(), pcm);
    }

    /// `due` is the slot whose turn it is, unless we are waiting.
    fn decode(&mut self, due: Option<i64>, has_arrived: bool, pcm: &mut [i16]) {
        let slot = due.filter(|_| has_arrived);
        if slot.is_none() {
            if self.last_played.is_none() {
                return pcm.fill(0);
            } else if self.in_pause() {
                self.stats.playout.paused += 1;
            } else {
                self.unexplained += 1;
            }
        }
        match &mut self.tracks {
            Tracks::Amr(tracks) => {
                let channels = tracks.len();
                for (channel, track) in tracks.iter_mut().enumerate() {
                    track.decode(slot, &mut pcm[channel..], channels);
                }
            }
            Tracks::Waveform(track) => track.decode(slot, pcm),
            Tracks::Packets(track) => track.decode(due, pcm),
        }
        self.was_quiet = pcm.iter().all(|sample| sample.unsigned_abs() < QUIET_PEAK);
    }
}
