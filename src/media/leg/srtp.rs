//! SRTP and SRTCP (RFC 3711, RFC 7714), in place.
//!
//! `rtc-srtp` allocates for every packet and keeps state for every SSRC, authentic or not, so it
//! serves only as the tests' second opinion.

mod ceiling;
mod saved;
mod stream;
mod transform;

use std::ops::Range;
use std::time::Instant;

pub use ceiling::Ceiling;
pub use saved::{Inheritance, SavedReceiving, SavedSending};
use stream::{Stream, index_of};
use transform::{Parts, Transform};

use super::packet::header_length;
use crate::media::recent::Recent;
use crate::media::task::Component;
use crate::media::wire::Sequence;
use crate::negotiate::{MasterKey, SrtpKeys, Suite};

/// The most that protection adds to a packet.
pub const OVERHEAD: usize = RTCP_WORD + GCM_TAG;
const GCM_TAG: usize = 16;
/// The E flag and the index.
const RTCP_WORD: usize = 4;
/// RTCP's header and its sender's SSRC stay in the clear.
const RTCP_CLEAR: usize = 8;
const ENCRYPTED_FLAG: u32 = 1 << 31;
/// The most SSRCs under one key. Further ones are refused, since to forget a stream would be to
/// use its indices again.
const MAX_STREAMS: usize = 1_024;
/// Room for so many is made in advance, so that the packets of a plain call allocate nothing.
const USUAL_STREAMS: usize = 4;

/// One direction of a leg.
pub struct Srtp {
    /// Indexed by `Component`.
    transforms: [Transform; 2],
    suite: Suite,
    /// The length of the MKI in packets that come. There is one key, so its value says nothing.
    pub mki_octets: u8,
    pub encrypts_rtcp: bool,
    streams: Vec<((Component, u32), Stream)>,
    /// Another process may have used this key.
    pub inheritance: Option<Inheritance>,
    /// Of SRTCP, under every SSRC.
    pub rtcp_ceiling: Option<Ceiling>,
    /// It sends a stream that no snapshot has.
    pub has_unsaved_stream: bool,
}

/// Where the fields after a packet are, from its end.
struct Trailer {
    length: usize,
    tag: Range<usize>,
    rtcp_word: usize,
}

impl Srtp {
    pub fn new(suite: Suite, master: &MasterKey) -> Self {
        Self {
            transforms: [0, 3].map(|label| Transform::derive(suite, master, label)),
            suite,
            mki_octets: 0,
            encrypts_rtcp: true,
            streams: Vec::with_capacity(USUAL_STREAMS),
            inheritance: None,
            rtcp_ceiling: None,
            has_unsaved_stream: false,
        }
    }

    /// For the peer's packets.
    pub fn receiving(keys: &SrtpKeys) -> Self {
        Self {
            mki_octets: keys.mki_octets,
            ..Self::new(keys.suite, &keys.receive)
        }
    }

    /// GCM's tag comes first, and HMAC's last.
    fn trailer(&self, content: Component) -> Trailer {
        let (word, tag) = match (content, self.suite) {
            (Component::Rtp, Suite::Gcm128 | Suite::Gcm256) => (0, GCM_TAG),
            (Component::Rtcp, Suite::Gcm128 | Suite::Gcm256) => (RTCP_WORD, GCM_TAG),
            (Component::Rtp, Suite::Tag32 | Suite::Aes256Tag32) => (0, 4),
            (Component::Rtp, _) => (0, 10),
            // RTCP's tag is long even where RTP's is short (RFC 4568 6.2).
            (Component::Rtcp, _) => (RTCP_WORD, 10),
        };
        let length = word + usize::from(self.mki_octets) + tag;
        let (tag, rtcp_word) = match self.suite.is_gcm() {
            true => (0..tag, tag),
            false => (length - tag..length, 0),
        };
        Trailer {
            length,
            tag,
            rtcp_word,
        }
    }

    /// A stream's place in the list, or the place for a new one, if there is room.
    fn find(&self, name: (Component, u32)) -> Option<(usize, Stream)> {
        match self.streams.iter().rposition(|(known, _)| *known == name) {
            Some(place) => Some((place, self.streams[place].1)),
            None => Some((self.streams.len(), Stream::default())).filter(|it| it.0 < MAX_STREAMS),
        }
    }

    fn keep(&mut self, place: usize, name: (Component, u32), stream: Stream) {
        match self.streams.get_mut(place) {
            Some(known) => known.1 = stream,
            None => self.streams.push((name, stream)),
        }
    }

    /// Nothing tells how far another process got with an SSRC that its snapshot lacks.
    fn new_stream(&self) -> Stream {
        let mut stream = Stream::default();
        if self.inheritance.is_some() {
            stream.take_alias();
        }
        stream
    }

    fn next_rtcp_index(&self, now: Instant, stream: &mut Stream) -> Option<i64> {
        let floor = self.inheritance.map_or(0, |it| it.rtcp_floor);
        let next = stream.used.highest().max(floor) + 1;
        let is_allowed =
            next < ENCRYPTED_FLAG.into() && self.rtcp_ceiling.is_none_or(|it| next <= it.at(now));
        (is_allowed && stream.used.insert(next)).then_some(next)
    }

    /// Each SSRC that is sent as another, with that other.
    fn aliases(&self) -> impl Iterator<Item = (u32, u32)> {
        (self.streams.iter()).filter_map(|((_, ssrc), stream)| Some((*ssrc, stream.alias?)))
    }

    /// Gives the peer's RTCP our streams' own SSRCs, in the place of their aliases.
    pub fn undo_aliases(&self, rtcp: &mut [u8]) {
        self.aliases()
            .for_each(|(own, alias)| rename(rtcp, alias, own));
    }

    /// Protects the first `length` octets of `buffer`, which has room for [`OVERHEAD`] more.
    /// Refuses to use an index twice, since that would give the keystream away.
    pub fn protect<'a>(
        &mut self,
        now: Instant,
        content: Component,
        buffer: &'a mut [u8],
        length: usize,
    ) -> Option<&'a [u8]> {
        let (packet, spare) = buffer.split_at_mut(length);
        let (ssrc, clear) = layout(content, packet)?;
        let (place, mut stream) = self.find((content, ssrc))?;
        let index = match content {
            Component::Rtp => {
                if place == self.streams.len() {
                    stream = self.new_stream();
                }
                let index = stream.index_to_send(now, packet);
                self.has_unsaved_stream = stream.ceiling.is_none();
                index
            }
            Component::Rtcp => self.next_rtcp_index(now, &mut stream),
        };
        self.keep(place, (content, ssrc), stream);
        let index = index?;
        match content {
            Component::Rtp => {
                packet[8..12].copy_from_slice(&stream.alias.unwrap_or(ssrc).to_be_bytes())
            }
            Component::Rtcp => self
                .aliases()
                .for_each(|(own, alias)| rename(packet, own, alias)),
        }
        let (ssrc, _) = layout(content, packet)?;
        let (trailer, is_rtcp) = (self.trailer(content), content == Component::Rtcp);
        let is_encrypted = !is_rtcp || self.encrypts_rtcp;
        let flag = if is_encrypted { ENCRYPTED_FLAG } else { 0 };
        let rtcp_word = is_rtcp.then(|| (flag | index as u32).to_be_bytes());
        if let Some(word) = rtcp_word {
            spare[trailer.rtcp_word..][..RTCP_WORD].copy_from_slice(&word);
        }
        let parts = Parts {
            ssrc,
            index,
            packet,
            clear: if is_encrypted { clear } else { length },
            rtcp_word,
        };
        self.transforms[content as usize].seal(parts, &mut spare[trailer.tag]);
        Some(&buffer[..length + trailer.length])
    }

    /// Decrypts a packet that is authentic and no replay.
    pub fn unprotect<'a>(
        &mut self,
        content: Component,
        octets: &'a mut [u8],
    ) -> Option<&'a mut [u8]> {
        let trailer = self.trailer(content);
        let (packet, after) = octets.split_at_mut(octets.len().checked_sub(trailer.length)?);
        let (ssrc, mut clear) = layout(content, packet)?;
        let (place, mut stream) = self.find((content, ssrc))?;
        let (index, rtcp_word) = if content == Component::Rtp {
            (index_of(sequence(packet), &stream.used), None)
        } else {
            let word = *after[trailer.rtcp_word..].first_chunk()?;
            if u32::from_be_bytes(word) & ENCRYPTED_FLAG == 0 {
                clear = packet.len();
            }
            (
                (u32::from_be_bytes(word) & !ENCRYPTED_FLAG).into(),
                Some(word),
            )
        };
        // While nobody listened, the peer's sequence numbers may have wrapped.
        let after_gap = self
            .inheritance
            .filter(|_| stream.is_resuming || stream.used.is_empty());
        let wraps = after_gap
            .filter(|_| content == Component::Rtp)
            .map_or(0, |it| it.most_wraps);
        let index = (0..=wraps)
            .map(|wraps| index + (wraps << 16))
            .find(|&index| {
                let parts = Parts {
                    ssrc,
                    index,
                    packet,
                    clear,
                    rtcp_word,
                };
                let mut used = stream.used;
                used.insert(index)
                    && self.transforms[content as usize]
                        .open(parts, &after[trailer.tag.clone()])
                        .is_some()
            })?;
        stream.used.insert(index);
        if after_gap.is_some() {
            // The process before us may have taken any earlier packet.
            (stream.used, stream.is_resuming) = (Recent::through(index), false);
        }
        self.keep(place, (content, ssrc), stream);
        Some(packet)
    }
}

/// Changes an SSRC wherever RTCP names it. Every kind of RTCP packet has its SSRCs in whole words.
fn rename(rtcp: &mut [u8], old: u32, new: u32) {
    let words = rtcp.as_chunks_mut().0.iter_mut();
    for word in words.filter(|word| **word == old.to_be_bytes()) {
        *word = new.to_be_bytes();
    }
}

/// A packet's SSRC, and how many octets at its start stay in the clear.
fn layout(content: Component, packet: &[u8]) -> Option<(u32, usize)> {
    let (ssrc_at, clear) = match content {
        Component::Rtp => (8, header_length(packet)?),
        Component::Rtcp => (4, RTCP_CLEAR),
    };
    Some((
        u32::from_be_bytes(*packet.get(ssrc_at..)?.first_chunk()?),
        clear,
    ))
}

fn sequence(packet: &[u8]) -> Sequence {
    Sequence(u16::from_be_bytes([packet[2], packet[3]]))
}

#[cfg(test)]
mod tests;
