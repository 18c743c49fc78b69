//! The same speech in other packets, as it arrives: nothing is decoded and nothing waits for a tick.

use std::time::{Duration, Instant};

use amr_codec::{Frame, FrameType};
use amr_rtp_payload::{Cmr, Payload};

use super::gaps::Gaps;
use super::lane::Exit;
use super::reencode::Reencoder;
use crate::media::codecs::payload_ticks;
use crate::media::leg::{Content, Incoming, LastPacket};
use crate::media::receive::Timeline;
use crate::media::recent::Recent;
use crate::media::send::{Sender, at_most};
use crate::media::wire::ClockRate;
use crate::media::{FRAME, MAX_CHANNELS, block_stride};
use crate::negotiate::Codec;

/// How much later than its time the next packet may be, before a half-filled one goes without it.
const PATIENCE: Duration = Duration::from_millis(30);
/// How often a CMR goes in a packet of its own, to a sender that we have nothing to say to.
const REQUEST_PERIOD: Duration = Duration::from_millis(200);
/// The most frame-blocks held while an interleaving group comes in.
const MAX_GROUP: usize = 64;

type Block = [Frame; MAX_CHANNELS];

pub struct Repacker {
    codec: Codec,
    timeline: Timeline,
    sent_slots: Recent,
    /// The blocks of an interleaving group, until its last packet has come.
    group: Vec<(i64, Block)>,
    gaps: Gaps,
    /// What the near side asks for.
    request: Cmr,
    last_sent: Option<Instant>,
    flush_at: Option<Instant>,
    /// The next tick of a digit of our own, and its slot.
    dial_at: Option<(Instant, i64)>,
    is_key_down: bool,
    reencoder: Reencoder,
}

impl Repacker {
    pub fn new(codec: Codec, start: Instant) -> Self {
        Self {
            codec,
            timeline: Timeline::new(ClockRate(codec.clock_rate()), start),
            sent_slots: Recent::before(0),
            group: Vec::new(),
            gaps: Gaps::new(),
            request: Cmr::NONE,
            last_sent: None,
            flush_at: None,
            dial_at: None,
            is_key_down: false,
            reencoder: Reencoder::default(),
        }
    }

    pub fn continue_from(&mut self, last: &LastPacket) {
        self.timeline.begin_with(last.ssrc, last.timestamp);
    }

    pub fn reencoded(&self) -> u64 {
        self.reencoder.frames
    }

    fn frame_ticks(&self) -> i64 {
        ClockRate(self.codec.clock_rate()).frame_ticks()
    }

    fn nearest_slot(&self, position: i64) -> i64 {
        (position + self.frame_ticks() / 2).div_euclid(self.frame_ticks())
    }

    /// Passes the near side's request on, within the modes that both sides take.
    pub fn steer(&mut self, sender: &mut Sender) {
        let (Codec::Amr(near), Codec::Amr(far)) = (self.codec, sender.codec()) else {
            return;
        };
        let Some(shared) = near.mode_set().intersection(far.mode_set()) else {
            return;
        };
        let own_bound = (shared != far.mode_set()).then(|| shared.highest());
        let bound = self.request.mode(near.band()).or(own_bound);
        sender.request(bound.map_or(Cmr::NONE, |bound| Cmr::request(at_most(shared, bound))));
    }

    pub fn repeat_request(&mut self, sender: &mut Sender, exit: &mut Exit<'_>) {
        if self
            .last_sent
            .is_none_or(|sent| exit.now - sent >= REQUEST_PERIOD)
        {
            let slot = self.nearest_slot(self.timeline.position_at(exit.now));
            self.last_sent = Some(exit.now);
            sender.send_request(slot, &mut exit.emit());
        }
    }

    pub fn on_packet(&mut self, incoming: &Incoming<'_>, sender: &mut Sender, exit: &mut Exit<'_>) {
        let length = match &incoming.content {
            Content::Amr(_, payload) => self.on_frames(incoming, payload, sender, exit),
            Content::Waveform(_, octets) => self.on_octets(incoming, octets, sender, exit),
            Content::Event(_) => return,
        };
        if !incoming.order.is_newest {
            sender.flush(&mut exit.emit());
            exit.leg.send_next_as(None);
        }
        let is_holding = sender.is_holding() || !self.group.is_empty();
        self.flush_at = is_holding.then(|| exit.now + length + PATIENCE);
    }

    fn on_octets(
        &mut self,
        incoming: &Incoming<'_>,
        octets: &[u8],
        sender: &mut Sender,
        exit: &mut Exit<'_>,
    ) -> Duration {
        let ticks = payload_ticks(self.codec, octets);
        let placed = self
            .timeline
            .place(exit.now, &incoming.packet, incoming.order, ticks);
        self.gaps.keep_order(incoming.order, true, sender, exit);
        if let Some(position) = placed.filter(|_| !self.is_key_down) {
            if incoming.packet.marker {
                sender.pause(&mut exit.emit());
            }
            sender.send_octets(position, octets, &mut exit.emit());
        }
        ClockRate(self.codec.clock_rate()).duration(ticks as u32)
    }

    fn on_frames(
        &mut self,
        incoming: &Incoming<'_>,
        payload: &Payload<'_>,
        sender: &mut Sender,
        exit: &mut Exit<'_>,
    ) -> Duration {
        let (header, channels) = (payload.header(), self.codec.channels());
        let blocks = payload.frames().len() / channels;
        let stride = block_stride(payload);
        let Some(first_slot) = self
            .timeline
            .place_frames(exit.now, incoming, payload, channels)
        else {
            return FRAME;
        };
        let has_new_request = incoming.order.is_newest && self.take_request(header.cmr, sender);
        // A packet that repeats what a lost one held leaves no gap.
        self.gaps
            .keep_order(incoming.order, first_slot > self.next_slot(), sender, exit);
        if header
            .interleave
            .is_some_and(|interleave| interleave.index == 0)
        {
            self.release_group(sender, exit);
        }
        let mut frames = payload.frames();
        for slot in (first_slot..).step_by(stride as usize).take(blocks) {
            let mut block = [Frame::no_data(amr_codec::Band::Narrow); MAX_CHANNELS];
            block
                .iter_mut()
                .zip(frames.by_ref().take(channels))
                .for_each(|(place, frame)| *place = frame);
            if stride > 1 && self.group.len() < MAX_GROUP {
                self.group.push((slot, block));
            } else {
                self.send_block(slot, block, sender, exit);
            }
        }
        if header
            .interleave
            .is_some_and(|interleave| interleave.index == interleave.length)
        {
            self.release_group(sender, exit);
        }
        if has_new_request && self.last_sent != Some(exit.now) {
            self.last_sent = Some(exit.now);
            sender.send_request(first_slot, &mut exit.emit());
        }
        FRAME * blocks as u32
    }

    /// Returns whether the request is a change. One outside the near side's set is ignored.
    fn take_request(&mut self, cmr: Cmr, sender: &mut Sender) -> bool {
        let is_valid = match self.codec {
            Codec::Amr(near) => cmr
                .mode(near.band())
                .is_some_and(|mode| near.mode_set().contains(mode)),
            _ => false,
        };
        let is_change = cmr != self.request && (is_valid || cmr == Cmr::NONE);
        if is_change {
            self.request = cmr;
            self.steer(sender);
        }
        is_change
    }

    fn release_group(&mut self, sender: &mut Sender, exit: &mut Exit<'_>) {
        self.group.sort_unstable_by_key(|(slot, _)| -slot);
        while let Some((slot, block)) = self.group.pop() {
            self.send_block(slot, block, sender, exit);
        }
    }

    fn send_block(
        &mut self,
        slot: i64,
        mut block: Block,
        sender: &mut Sender,
        exit: &mut Exit<'_>,
    ) {
        let block = &mut block[..self.codec.channels()];
        let is_empty = block
            .iter()
            .all(|frame| frame.frame_type() == FrameType::NoData);
        if is_empty || !self.sent_slots.insert(slot) || self.is_key_down {
            return;
        }
        self.reencoder.fit(slot, block, sender);
        self.last_sent = Some(exit.now);
        sender.send_frames(slot, block, &mut exit.emit());
    }

    fn next_slot(&self) -> i64 {
        self.sent_slots.highest() + 1
    }

    pub fn slot_of_event(&self, now: Instant, event: &Incoming<'_>) -> i64 {
        self.nearest_slot(match event.is_aside {
            true => self.timeline.position_at(now),
            false => self.timeline.locate(now, &event.packet),
        })
    }

    /// Makes way for a relayed event's packet, or passes over one that is not to cross.
    pub fn make_way(&mut self, event: &Incoming<'_>, sender: &mut Sender, exit: &mut Exit<'_>) {
        sender.flush(&mut exit.emit());
        if !event.is_aside {
            self.gaps.keep_order(event.order, true, sender, exit);
        }
    }

    pub fn start_dialing(&mut self, now: Instant) {
        let slot = self.nearest_slot(self.timeline.position_at(now));
        self.dial_at
            .get_or_insert((now, slot.max(self.next_slot())));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.flush_at
            .into_iter()
            .chain(self.dial_at.map(|(at, _)| at))
            .min()
    }

    pub fn on_timeout(&mut self, sender: &mut Sender, exit: &mut Exit<'_>) {
        if self.flush_at.take_if(|at| *at <= exit.now).is_some() {
            self.release_group(sender, exit);
            sender.flush(&mut exit.emit());
        }
        while let Some((at, slot)) = self.dial_at.take_if(|(at, _)| *at <= exit.now) {
            self.is_key_down = sender.dial(slot, &mut exit.emit());
            self.dial_at = sender.is_dialing().then_some((at + FRAME, slot + 1));
        }
    }
}
