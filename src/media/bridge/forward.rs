//! Whether a packet can cross as it is.
//!
//! Two ends that understand each other must hear each other, so what we cannot use ourselves still
//! crosses: a payload that breaks its format, a repeated number, a second SSRC.

use std::time::{Duration, Instant};

use amr_codec::FrameType;
use amr_rtp_payload::Payload;

use super::copy::{Arrival, MAX_PACKET};
use super::shift::Shift;
use crate::media::FRAME;
use crate::media::leg::{Content, Flaw, Incoming, LastPacket, Leg, Packet, Received};
use crate::media::task::{Component, Outlet};
use crate::media::wire::ClockRate;
use crate::negotiate::{Agreed, Codec, PayloadType, Plan};

/// Comfort noise (RFC 3389) goes beside a codec, and says nothing of which.
const COMFORT_NOISE: PayloadType = PayloadType(13);
/// How far the sender's timestamps may be from those of our own packets, and still follow them.
const MOST_DRIFT: Duration = Duration::from_millis(400);

pub enum Verdict {
    Pass(Component),
    /// The far side could not take it as it is.
    Convert,
    Drop,
}

#[derive(Default)]
pub struct Forwarder {
    /// As it was sent.
    pub last: Option<LastPacket>,
    pub carries_unknown_codec: bool,
    pub shift: Shift,
    /// The last packet was one of our own, and the sender's next has yet to be fitted to it.
    pub awaits_splice: bool,
    /// Speech has been left out, so the next starts a talkspurt.
    pub owes_marker: bool,
}

impl Forwarder {
    /// Hands the stream over to a source of ours.
    pub fn take_stream(&mut self) -> Option<LastPacket> {
        std::mem::take(self).last
    }

    /// Takes it back.
    pub fn splice_after(&mut self, last: LastPacket) {
        (self.last, self.awaits_splice) = (Some(last), true);
    }

    /// Leaves a packet of audio out, with no gap for it.
    pub fn skip(&mut self, now: Instant, received: &Received<'_>) {
        self.shift.skip(received);
        let Received::Media(speech @ Incoming { packet, .. }) = received else {
            return;
        };
        if speech.event().is_none() && speech.order.is_newest {
            self.owes_marker = true;
            // A prompt that comes now then stays on the sender's line, though none of it was sent.
            self.last = self
                .last
                .filter(|_| self.awaits_splice)
                .or(Some(LastPacket {
                    ssrc: packet.ssrc,
                    sequence: self.shift.number(packet),
                    timestamp: packet.timestamp,
                    time: now,
                }));
        }
    }

    /// Sends a packet that has passed, under the number that the far side expects.
    pub fn send(
        &mut self,
        now: Instant,
        arrival: &Arrival<'_>,
        far: &mut Leg,
        out: &mut dyn Outlet,
    ) {
        let (octets, received) = (arrival.octets, &arrival.received);
        let payload = received.packet().map_or(octets, |packet| packet.payload);
        let is_marked = self.owes_marker && is_speech(received);
        let is_changed = |packet: &&Packet| is_marked || self.shift.of(packet.ssrc) != 0;
        let Some(packet) = received.packet().filter(is_changed) else {
            return far.forward(now, octets, payload, out);
        };
        if let Some(changed) = [0; MAX_PACKET].get_mut(..octets.len()) {
            changed.copy_from_slice(octets);
            self.shift.renumber(packet, changed);
            changed[1] |= u8::from(is_marked) << 7;
            far.forward(now, changed, payload, out);
        }
        self.owes_marker &= !is_marked;
    }

    /// Forwarding can go on after our own packets only if they were on the sender's line: under its
    /// SSRC, and in step with its timestamps. Gives a verdict unless the packet is the one to pass.
    fn splice(&mut self, now: Instant, received: &Received<'_>, far: &Agreed) -> Option<Verdict> {
        let (last, packet) = self.last.zip(received.packet())?;
        let clock = ClockRate(far.send.codec.clock_rate());
        let drift = packet.timestamp.since(last.next_timestamp(far, now));
        match received {
            Received::Media(_) if packet.ssrc != last.ssrc => return Some(Verdict::Convert),
            Received::Media(it) if !it.order.is_newest => return Some(Verdict::Drop),
            Received::Media(it) if it.event().is_some() => {}
            Received::Media(_) if drift.abs() > clock.ticks(MOST_DRIFT) => {
                return Some(Verdict::Convert);
            }
            Received::Media(_)
                if packet.timestamp.since(last.timestamp) < clock.ticks(far.ptime) =>
            {
                return Some(Verdict::Drop);
            }
            Received::Media(_) => {}
            Received::Flawed(Flaw::UnknownType, _) if packet.payload_type != COMFORT_NOISE => {}
            _ => return Some(Verdict::Drop),
        }
        self.shift = Shift::between(packet, last.sequence.plus(1));
        self.awaits_splice = false;
        None
    }

    pub fn judge(
        &mut self,
        now: Instant,
        received: &Received<'_>,
        plan: &Plan,
        from: usize,
    ) -> Verdict {
        let far = plan.terms.as_ref().map(|terms| &terms[1 - from]);
        self.awaits_splice &= far.is_some();
        if let Some(far) = far.filter(|far| self.awaits_splice && far.direction.send)
            && let Some(verdict) = self.splice(now, received, far)
        {
            return verdict;
        }
        match received {
            Received::Report | Received::MalformedReport => return Verdict::Pass(Component::Rtcp),
            _ if !plan.remotes[1 - from].direction.send => return Verdict::Drop,
            Received::Flawed(_, Some(packet)) if plan.unshared.contains(&packet.payload_type) => {
                return Verdict::Drop;
            }
            Received::Flawed(Flaw::UnknownType, Some(packet)) => {
                self.carries_unknown_codec = packet.payload_type != COMFORT_NOISE;
                let number = self.shift.number(packet);
                if let Some(last) = &mut self.last
                    && last.ssrc == packet.ssrc
                    && number.since(last.sequence) > 0
                {
                    last.sequence = number;
                }
            }
            Received::Flawed(..) | Received::Opaque => {}
            Received::Media(incoming) => {
                let packet = &incoming.packet;
                let fits = match (&incoming.content, far) {
                    (Content::Amr(_, payload), Some(far)) => {
                        fits(payload, packet.payload_type, far)
                    }
                    _ => true,
                };
                if !fits || plan.unshared.contains(&packet.payload_type) {
                    return Verdict::Convert;
                }
                if incoming.order.is_newest && !incoming.is_aside {
                    let is_event = matches!(incoming.content, Content::Event(_));
                    self.carries_unknown_codec &= is_event;
                    // An event's timestamp stands still, so the audio before it keeps the time.
                    let audio = self.last.filter(|_| is_event);
                    self.last = Some(LastPacket {
                        ssrc: packet.ssrc,
                        sequence: self.shift.number(packet),
                        timestamp: audio.map_or(packet.timestamp, |audio| audio.timestamp),
                        time: audio.map_or(now, |audio| audio.time),
                    });
                }
            }
        }
        Verdict::Pass(Component::Rtp)
    }
}

fn is_speech(received: &Received<'_>) -> bool {
    let Received::Media(incoming) = received else {
        return false;
    };
    match &incoming.content {
        Content::Amr(_, payload) => payload.frames().any(|it| it.speech_mode().is_some()),
        Content::Waveform(..) => true,
        Content::Event(_) => false,
    }
}

/// Whether the payload keeps to the far side's mode-set and maxptime.
fn fits(payload: &Payload<'_>, payload_type: PayloadType, far: &Agreed) -> bool {
    let listed = far.receive.iter().find(|t| t.payload_type == payload_type);
    let Some(Codec::Amr(fmtp)) = listed.map(|listed| listed.codec) else {
        return true;
    };
    let length = FRAME * (payload.frames().len() / fmtp.channels()) as u32;
    let is_outside = |it| matches!(it, FrameType::Speech(mode) if !fmtp.mode_set().contains(mode));
    far.max_ptime.is_none_or(|most| length <= most.max(FRAME))
        && !(fmtp.has_mode_set() && payload.frame_types().any(is_outside))
}
