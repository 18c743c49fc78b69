//! One direction of a bridge whose legs are RTP sessions of their own.

use std::time::{Duration, Instant};

use amr_codec::Mode;

use super::Way;
use super::repack::Repacker;
use super::transcode::Transcoder;
use crate::media::codecs::Kind;
use crate::media::digits::{EventReport, Key};
use crate::media::leg::{Content, Incoming, LastPacket, Leg, Loss, Outgoing};
use crate::media::send::{SendSettings, Sender};
use crate::media::task::Outlet;
use crate::media::wire::Timestamp;
use crate::media::{FRAME, frames_in};
use crate::negotiate::{Agreed, Codec};

/// The far leg of a lane, at this moment.
pub struct Exit<'a> {
    pub leg: &'a mut Leg,
    pub now: Instant,
    out: &'a mut dyn Outlet,
}

impl<'a> Exit<'a> {
    pub fn new(leg: &'a mut Leg, now: Instant, out: &'a mut dyn Outlet) -> Self {
        Self { leg, now, out }
    }

    pub fn emit(&mut self) -> impl FnMut(Outgoing<'_>) {
        |packet| self.leg.send(self.now, packet, self.out)
    }
}

enum Path {
    Repack(Box<Repacker>),
    Transcode(Box<Transcoder>),
}

/// The event being relayed.
#[derive(Clone, Copy)]
struct RelayedEvent {
    incoming: Timestamp,
    slot: i64,
    end_slot: i64,
    /// The last report, counted from the start of the first segment.
    report: EventReport,
    /// The segments before this one (RFC 4733 2.5.1.3).
    earlier: Duration,
}

pub struct Lane {
    pub sender: Sender,
    /// When slot 0 began.
    start: Instant,
    /// The codec that comes in.
    codec: Codec,
    path: Path,
    is_open: bool,
    /// Digits have had to go as tones, which only a transcoder can make.
    needs_tones: bool,
    event: Option<RelayedEvent>,
}

impl Lane {
    pub fn new(
        near: &Agreed,
        far: &Agreed,
        settings: SendSettings,
        forwarded: Option<LastPacket>,
        now: Instant,
    ) -> Self {
        let (codec, mut sender) = (near.send.codec, Sender::new(far, settings));
        let start = forwarded.map_or(now, |last| last.time);
        let mut path = Path::new(codec, &mut sender, start, false);
        if let Some(last) = forwarded {
            sender.continue_from(last.timestamp);
            if let Path::Repack(repacker) = &mut path {
                repacker.continue_from(&last);
            }
        }
        Self {
            sender,
            start,
            codec,
            path,
            is_open: true,
            needs_tones: false,
            event: None,
        }
    }

    /// A lane that goes on after packets of our own, whatever the near side's timestamps are.
    pub fn after(
        near: &Agreed,
        far: &Agreed,
        settings: SendSettings,
        last: LastPacket,
        now: Instant,
    ) -> Self {
        let mut lane = Self::new(near, far, settings, None, now);
        lane.sender.start_at(last.next_timestamp(far, now));
        lane
    }

    pub fn renegotiate(
        &mut self,
        near: &Agreed,
        far: &Agreed,
        mode_bounds: &[Mode],
        exit: &mut Exit<'_>,
    ) {
        let (slot, before) = (self.slot_at(exit.now), self.sender.codec());
        self.sender.renegotiate(far, slot, &mut exit.emit());
        for bound in mode_bounds {
            self.sender.set_mode(Some(*bound));
        }
        if self.sender.codec() != before || near.send.codec != self.codec {
            self.change_path(near.send.codec);
        } else if let Path::Repack(repacker) = &mut self.path {
            repacker.steer(&mut self.sender);
        }
        self.is_open = far.direction.send;
        if !self.is_open {
            self.pause(exit);
        }
    }

    /// Sends nothing more until a packet comes.
    pub fn pause(&mut self, exit: &mut Exit<'_>) {
        self.sender.pause(&mut exit.emit());
        if let Path::Transcode(transcoder) = &mut self.path {
            transcoder.stop(self.codec);
        }
    }

    /// Pauses, unless a digit is going out, so that nothing fills in for audio that is blocked.
    pub fn stop_standing_in(&mut self, exit: &mut Exit<'_>) {
        let has_tones = matches!(&self.path, Path::Transcode(it) if it.has_tones());
        if !has_tones && !self.sender.is_dialing() {
            self.pause(exit);
        }
    }

    /// Whether the near side's codec is one in which digits come as tones.
    pub fn takes_in_tones(&self) -> bool {
        matches!(Kind::of(self.codec), Kind::Waveform(_))
    }

    fn change_path(&mut self, codec: Codec) {
        self.codec = codec;
        let keeps_transcoding = self.needs_tones || !codec.repacks_to(self.sender.codec());
        if !(keeps_transcoding && self.way() == Way::Transcode) {
            self.path = Path::new(codec, &mut self.sender, self.start, self.needs_tones);
        }
    }

    pub fn way(&self) -> Way {
        match self.path {
            Path::Repack(_) => Way::Repack,
            Path::Transcode(_) => Way::Transcode,
        }
    }

    pub fn reencoded(&self) -> u64 {
        match &self.path {
            Path::Repack(repacker) => repacker.reencoded(),
            Path::Transcode(_) => 0,
        }
    }

    pub fn slot_at(&self, now: Instant) -> i64 {
        frames_in(now - self.start)
    }

    pub fn on_packet(&mut self, incoming: &Incoming<'_>, exit: &mut Exit<'_>) {
        if !self.is_open {
            return;
        }
        match &incoming.content {
            Content::Event(report) => return self.on_event(incoming, *report, exit),
            Content::Amr(codec, _) | Content::Waveform(codec, _) => {
                let is_same_stream = codec.band().is_some() && codec.band() == self.codec.band();
                if !(is_same_stream && codec.channels() == self.codec.channels())
                    && *codec != self.codec
                {
                    self.change_path(*codec);
                }
            }
        }
        match &mut self.path {
            Path::Repack(repacker) => repacker.on_packet(incoming, &mut self.sender, exit),
            Path::Transcode(transcoder) => transcoder.on_packet(exit.now, incoming),
        }
    }

    /// Passes a report on at once, on the audio's line of timestamps and in the far side's clock.
    fn on_event(&mut self, incoming: &Incoming<'_>, mut report: EventReport, exit: &mut Exit<'_>) {
        let timestamp = incoming.packet.timestamp;
        let known = self.event.filter(|event| event.incoming == timestamp);
        if known.is_none() && !incoming.order.is_newest {
            return;
        }
        let goes_on = |event: &RelayedEvent| {
            let is_cut_short = !event.report.has_ended && event.report.duration.as_secs() > 0;
            is_cut_short && event.report.code == report.code && !incoming.packet.marker
        };
        let next_segment = self.event.filter(goes_on).map(|event| RelayedEvent {
            earlier: event.report.duration,
            ..event
        });
        let known = known.or(next_segment);
        let earlier = known.map_or(Duration::ZERO, |event| event.earlier);
        report.duration += earlier;
        let slot = known.map(|event| event.slot).unwrap_or_else(|| {
            let slot = match &self.path {
                Path::Repack(repacker) => repacker.slot_of_event(exit.now, incoming),
                Path::Transcode(_) => self.slot_at(exit.now),
            };
            slot.max(self.event.map_or(slot, |last| last.end_slot))
        });
        self.event = Some(RelayedEvent {
            incoming: timestamp,
            slot,
            end_slot: slot + frames_in(report.duration).max(1),
            report,
            earlier,
        });
        if !self.sender.takes_events() {
            return self
                .transcoder_for_tones(exit.now)
                .tones
                .on_report(known.is_none(), report);
        }
        if let Path::Repack(repacker) = &mut self.path {
            repacker.make_way(incoming, &mut self.sender, exit);
        }
        let marker = known.is_none() && (incoming.packet.marker || report.duration < 50 * FRAME);
        self.sender
            .send_event(slot, marker, report, &mut exit.emit());
    }

    /// Takes a packet that is not to cross, and leaves no gap for it.
    pub fn skip(&mut self, incoming: &Incoming<'_>, exit: &mut Exit<'_>) {
        if let Path::Repack(repacker) = &mut self.path
            && incoming.order.is_newest
        {
            repacker.make_way(incoming, &mut self.sender, exit);
        }
    }

    fn transcoder_for_tones(&mut self, now: Instant) -> &mut Transcoder {
        self.needs_tones = true;
        self.change_path(self.codec);
        let Path::Transcode(transcoder) = &mut self.path else {
            unreachable!("a lane that needs tones transcodes");
        };
        transcoder.run(now);
        transcoder
    }

    /// Queues a digit of our own. Returns false if too many are waiting.
    pub fn press(&mut self, key: Key, now: Instant) -> bool {
        if !self.sender.takes_events() {
            return self.transcoder_for_tones(now).dialer.press(key);
        }
        match &mut self.path {
            Path::Repack(repacker) => repacker.start_dialing(now),
            Path::Transcode(transcoder) => transcoder.run(now),
        }
        self.sender.press(key)
    }

    /// Sees that our CMR reaches the far side, even if we have nothing to say to it.
    pub fn repeat_request(&mut self, exit: &mut Exit<'_>) {
        if let Path::Repack(repacker) = &mut self.path {
            repacker.repeat_request(&mut self.sender, exit);
        }
    }

    /// Only an encoder of ours can adapt.
    pub fn on_loss(&mut self, loss: Loss) {
        if self.way() == Way::Transcode {
            self.sender.on_loss(loss);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match &self.path {
            Path::Repack(repacker) => repacker.deadline(),
            Path::Transcode(transcoder) => transcoder.deadline(),
        }
    }

    pub fn on_timeout(&mut self, exit: &mut Exit<'_>) {
        match &mut self.path {
            Path::Repack(repacker) => repacker.on_timeout(&mut self.sender, exit),
            Path::Transcode(transcoder) => transcoder.on_timeout(&mut self.sender, exit),
        }
    }

    pub fn flush(&mut self, exit: &mut Exit<'_>) {
        self.sender.flush(&mut exit.emit());
    }
}

impl Path {
    fn new(codec: Codec, sender: &mut Sender, start: Instant, needs_tones: bool) -> Self {
        if codec.repacks_to(sender.codec()) && !needs_tones {
            let mut repacker = Repacker::new(codec, start);
            repacker.steer(sender);
            Self::Repack(Box::new(repacker))
        } else {
            sender.request(amr_rtp_payload::Cmr::NONE);
            Self::Transcode(Box::new(Transcoder::new(codec, start)))
        }
    }
}
