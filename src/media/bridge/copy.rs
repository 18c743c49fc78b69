//! Copies of a side's packets, and the rings that take them to subscribers and listeners.

use std::net::SocketAddr;
use std::time::Instant;

use rtrb::{Consumer, Producer, RingBuffer};

use super::shift::Shift;
use crate::media::leg::{Content, Incoming, Order, Packet, Received};
use crate::negotiate::Codec;

/// What an Ethernet frame holds. A longer packet is not copied.
pub const MAX_PACKET: usize = 1_500;
/// Over half a second of audio, and a key frame of video. A reader further behind misses packets.
const AUDIO_BACKLOG: usize = 32;
const VIDEO_BACKLOG: usize = 256;

/// A datagram that a leg has accepted, in the clear.
pub struct Arrival<'a> {
    pub source: SocketAddr,
    pub octets: &'a [u8],
    pub received: Received<'a>,
}

/// An RTP packet that outlives its datagram.
#[derive(Clone, Copy)]
pub struct PacketCopy {
    pub time: Instant,
    pub source: SocketAddr,
    /// If it is speech that we can decode.
    speech: Option<(Codec, Order)>,
    length: usize,
    octets: [u8; MAX_PACKET],
}

impl PacketCopy {
    pub fn of(arrival: &Arrival<'_>, time: Instant) -> Option<Self> {
        let speech = match &arrival.received {
            Received::Media(incoming) => incoming.content.codec().zip(Some(incoming.order)),
            _ => None,
        };
        let mut copy = Self {
            time,
            source: arrival.source,
            speech,
            length: arrival.octets.len(),
            octets: [0; MAX_PACKET],
        };
        (copy.octets.get_mut(..copy.length)?).copy_from_slice(arrival.octets);
        Some(copy)
    }

    /// The same packet with another payload, and no marker or header extension.
    pub fn with_payload(&self, payload: &[u8]) -> Option<Self> {
        let (mut copy, packet) = (*self, Packet::parse(self.octets())?);
        let packet = Packet {
            marker: false,
            payload,
            ..packet
        };
        copy.length = packet.write(&mut copy.octets)?.len();
        Some(copy)
    }

    pub fn octets(&self) -> &[u8] {
        &self.octets[..self.length]
    }

    pub fn octets_mut(&mut self) -> &mut [u8] {
        &mut self.octets[..self.length]
    }

    pub fn speech(&self) -> Option<Incoming<'_>> {
        let ((codec, order), packet) = self.speech.zip(Packet::parse(self.octets()))?;
        let content = match codec {
            Codec::Amr(fmtp) => Content::Amr(codec, fmtp.format().unpack(packet.payload).ok()?),
            _ => Content::Waveform(codec, packet.payload),
        };
        Some(Incoming {
            packet,
            order,
            content,
            is_aside: false,
        })
    }

    /// As it arrived, if it is speech.
    pub fn arrival(&self) -> Option<Arrival<'_>> {
        Some(Arrival {
            source: self.source,
            octets: self.octets(),
            received: Received::Media(self.speech()?),
        })
    }
}

/// The reading end of a tap. Dropping it removes the tap.
pub type Feed = Consumer<PacketCopy>;

/// The writing end. It never waits: a reader that is slow or gone costs the call nothing.
pub struct Tap {
    ring: Producer<PacketCopy>,
    shift: Shift,
}

impl Tap {
    pub fn new(is_audio: bool) -> (Self, Feed) {
        let (ring, feed) = RingBuffer::new([VIDEO_BACKLOG, AUDIO_BACKLOG][usize::from(is_audio)]);
        let shift = Shift::default();
        (Self { ring, shift }, feed)
    }

    pub fn is_closed(&self) -> bool {
        self.ring.is_abandoned()
    }

    pub fn write(&mut self, arrival: &Arrival<'_>, now: Instant) {
        let copy = PacketCopy::of(arrival, now);
        if let Some((mut copy, packet)) = copy.zip(arrival.received.packet()) {
            self.shift.renumber(packet, copy.octets_mut());
            let _ = self.ring.push(copy);
        }
    }

    /// The reader does not get this packet, and sees no gap for it.
    pub fn skip(&mut self, received: &Received<'_>) {
        self.shift.skip(received);
    }
}
