//! When the kernel may forward in a bridge's place.
//!
//! The bridge learns what to offload from the packets that it forwards itself. Those that the
//! kernel forwards come back as outlines, and take the same way through the bridge with nothing
//! sent. So every count and every decision is what it would be without the kernel.

use std::net::SocketAddr;
use std::time::Instant;

use super::Bridge;
use crate::media::leg::{Content, Flaw, Received};
use crate::media::offload::{Offload, Outline, Pattern};
use crate::media::task::{Component, Datagram, Nowhere, Task};
use crate::media::wire::{Sequence, Ssrc};
use crate::negotiate::Codec;

/// What has been forwarded from each leg under the present plan. It is kept only once a worker
/// has asked for an offload, so without the kernel it costs nothing.
#[derive(Default)]
pub struct Precedents(Option<Box<[Precedent; 2]>>);

#[derive(Clone, Copy)]
struct Precedent {
    last: Option<(SocketAddr, Ssrc, Sequence)>,
    /// The newest first.
    patterns: [Pattern; Offload::PATTERNS],
}

impl Precedent {
    const NONE: Self = Self {
        last: None,
        patterns: [Pattern::NOTHING; _],
    };
}

impl Precedents {
    pub fn forget(&mut self) {
        if let Some(precedents) = &mut self.0 {
            precedents.fill(Precedent::NONE);
        }
    }

    /// Notes a datagram that is forwarded as it is.
    #[inline]
    pub fn note(&mut self, from: usize, source: SocketAddr, received: &Received<'_>) {
        let Some((precedents, packet)) = self.0.as_mut().zip(received.packet()) else {
            return;
        };
        let (Precedent { last, patterns }, outline) = (&mut precedents[from], Outline::of(packet));
        *last = Some((source, packet.ssrc, packet.sequence));
        if !patterns.iter().any(|known| known.matches(outline))
            && let Some(pattern) = pattern_of(received)
        {
            patterns.rotate_right(1);
            patterns[0] = pattern;
        }
    }
}

/// The packets that would be forwarded since this one is. A digit must be heard, so it has none.
fn pattern_of(received: &Received<'_>) -> Option<Pattern> {
    match received {
        Received::Media(incoming) => match &incoming.content {
            // A wrong CRC counts against the quality of a call, and an outline cannot show one.
            Content::Amr(Codec::Amr(fmtp), payload) if !fmtp.format().has_crc() => {
                Pattern::of_contents(&incoming.packet, fmtp.format(), payload.frames().len())
            }
            Content::Waveform(..) => Pattern::of_type(&incoming.packet),
            _ => None,
        },
        Received::Flawed(Flaw::UnknownType, Some(packet)) => Pattern::of_type(packet),
        _ => None,
    }
}

impl Bridge {
    /// Whether nothing here needs the payloads that come from a leg, or would change or stop them.
    fn may_offload(&self, from: usize) -> bool {
        self.answered_plan().is_some()
            && self.lanes.is_none()
            && self.recorder.is_none()
            && self.screens[from].is_none()
            && self.players.iter().all(Option::is_none)
            && !(self.forwarders[from].awaits_splice || self.forwarders[from].owes_marker)
            && self.legs[from].link.is_in_the_clear()
            && self.legs[1 - from].link.is_in_the_clear()
    }

    pub(super) fn next_offload(&mut self, from: usize, now: Instant) -> Option<Offload> {
        let precedents = (self.precedents.0).get_or_insert_with(|| Box::new([Precedent::NONE; 2]));
        let Precedent { last, patterns } = precedents[from];
        let (source, ssrc, sequence) = last?;
        if !self.may_offload(from) || !self.legs[from].link.is_settled_on(source) {
            return None;
        }
        Some(Offload {
            source,
            destination: self.legs[1 - from].link.route(Component::Rtp)?.1,
            next: (ssrc, sequence.plus(1)),
            sequence_shift: self.forwarders[from].shift.of(ssrc),
            packets: self.allowances[from].remaining(now),
            patterns,
        })
    }

    pub(super) fn count_offloaded(&mut self, arrival: Instant, datagram: Datagram<'_>) {
        self.legs[datagram.socket.leg].count_in_kernel();
        self.on_datagram(arrival, datagram, &mut Nowhere);
    }
}
