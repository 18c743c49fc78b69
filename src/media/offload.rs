//! What a task lets the kernel forward in its place, and what it is told of those packets.

use std::net::SocketAddr;

use amr_rtp_payload::Format;

use super::leg::{FIXED_HEADER, Packet};
use super::wire::{Sequence, Ssrc, Timestamp};

/// All that forwarding reads of a packet but its place in the stream. From the top: the payload's
/// first five octets, the octet with the marker and the payload type, and the payload's length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outline(pub u64);

impl Outline {
    const OCTETS: usize = 5;
    const PAYLOAD_TYPE: u64 = 0x7f << 16;
    const LENGTH: u64 = 0xffff;

    pub fn of(packet: &Packet<'_>) -> Self {
        let (mut octets, kept) = ([0; 8], packet.payload.len().min(Self::OCTETS));
        octets[..kept].copy_from_slice(&packet.payload[..kept]);
        octets[Self::OCTETS] = u8::from(packet.marker) << 7 | packet.payload_type.0;
        Self(u64::from_be_bytes(octets) | packet.payload.len() as u64)
    }

    /// Writes a packet with this outline. The rest of its payload is zeros.
    pub fn rebuild(
        self,
        (ssrc, sequence): (Ssrc, Sequence),
        timestamp: Timestamp,
        buffer: &mut [u8],
    ) -> &mut [u8] {
        let [first_octets @ .., marker_and_type, _, _] = self.0.to_be_bytes();
        let length = FIXED_HEADER + (self.0 & Self::LENGTH) as usize;
        buffer[..length].fill(0);
        buffer[..2].copy_from_slice(&[0x80, marker_and_type]);
        buffer[2..4].copy_from_slice(&sequence.0.to_be_bytes());
        buffer[4..8].copy_from_slice(&timestamp.0.to_be_bytes());
        buffer[8..12].copy_from_slice(&ssrc.0.to_be_bytes());
        buffer[FIXED_HEADER..][..Self::OCTETS].copy_from_slice(&first_octets);
        &mut buffer[..length]
    }
}

/// The outlines of packets that all get the same verdict: those whose bits under `mask` are `value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern {
    pub mask: u64,
    pub value: u64,
}

impl Pattern {
    pub const NOTHING: Self = Self { mask: 0, value: 1 };

    fn under(mask: u64, packet: &Packet<'_>) -> Self {
        let value = Outline::of(packet).0 & mask;
        Self { mask, value }
    }

    /// Packets with this one's payload type. `None` if RTCP could be taken for one (RFC 5761 4).
    pub fn of_type(packet: &Packet<'_>) -> Option<Self> {
        let looks_like_rtcp = (64..96).contains(&packet.payload_type.0);
        (!looks_like_rtcp).then(|| Self::under(Outline::PAYLOAD_TYPE, packet))
    }

    /// Those with its length and its table of contents too (RFC 4867 4.3.2, 4.4.2). `None` if an
    /// outline does not hold all of that table.
    pub fn of_contents(packet: &Packet<'_>, format: Format, frames: usize) -> Option<Self> {
        let (start, entry_bits) = match (format.has_interleaving(), format.is_octet_aligned()) {
            (true, _) => (16, 8),
            (_, true) => (8, 8),
            _ => (4, 6),
        };
        let end = Some(start + frames * entry_bits).filter(|end| *end <= Outline::OCTETS * 8)?;
        let table = (u64::MAX >> start) & !(u64::MAX >> end);
        let mask = Self::of_type(packet)?.mask | Outline::LENGTH | table;
        Some(Self::under(mask, packet))
    }

    pub fn matches(self, outline: Outline) -> bool {
        outline.0 & self.mask == self.value
    }
}

/// Leave for the kernel to pass one leg's next RTP packets to the other leg's peer.
#[derive(Clone, Copy, Debug)]
pub struct Offload {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// The packet that it starts with. It stops at any gap.
    pub next: (Ssrc, Sequence),
    /// What it adds to each sequence number.
    pub sequence_shift: u16,
    /// How many it may pass, at whatever rate.
    pub packets: u32,
    pub patterns: [Pattern; Self::PATTERNS],
}

impl Offload {
    /// Speech in several modes and a SID, alone or two to a packet.
    pub const PATTERNS: usize = 8;
}
