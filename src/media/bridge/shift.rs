//! What is added to a forwarded stream's sequence numbers, once we have left packets out of it or
//! put our own in. Without it the far side would see loss, or duplicates.

use serde::{Deserialize, Serialize};

use crate::media::leg::{Content, Flaw, Packet, Received};
use crate::media::wire::{Sequence, Ssrc};

/// An SSRC, and what is added under it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Shift(Option<(u32, u16)>);

impl Shift {
    /// The shift under which `packet` goes out as `number`.
    pub fn between(packet: &Packet<'_>, number: Sequence) -> Self {
        Self(Some((packet.ssrc.0, number.since(packet.sequence) as u16)))
    }

    pub fn of(self, ssrc: Ssrc) -> u16 {
        self.0.filter(|it| it.0 == ssrc.0).map_or(0, |it| it.1)
    }

    pub fn number(self, packet: &Packet<'_>) -> Sequence {
        packet.sequence.plus(self.of(packet.ssrc).into())
    }

    /// Writes the number that `packet` goes out under into its octets.
    pub fn renumber(self, packet: &Packet<'_>, octets: &mut [u8]) {
        octets[2..4].copy_from_slice(&self.number(packet).0.to_be_bytes());
    }

    /// Closes the gap that a packet would leave. A late or repeated one leaves none.
    pub fn skip(&mut self, received: &Received<'_>) {
        let (packet, is_event) = match received {
            Received::Media(it) if it.order.is_newest => {
                (&it.packet, matches!(it.content, Content::Event(_)))
            }
            Received::Flawed(Flaw::UnknownType | Flaw::Malformed, Some(packet)) => (packet, false),
            _ => return,
        };
        // Events under an SSRC of their own must not take the place of the audio's shift.
        if !is_event || self.0.is_none_or(|it| it.0 == packet.ssrc.0) {
            self.0 = Some((packet.ssrc.0, self.of(packet.ssrc).wrapping_sub(1)));
        }
    }
}
