//! The streams of one key in a snapshot. [`Ceiling`] tells why no index is used twice.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{Ceiling, MAX_STREAMS, Srtp, Stream};
use crate::media::Resumption;
use crate::media::recent::Recent;
use crate::media::task::Component;
use crate::media::wire::{Sequence, Ssrc};

/// A snapshot leaves a stream room for so many seconds of its pace at once.
const HEADROOM_SECONDS: i64 = 2;
/// For a stream that has outrun its pace. A bridge lets no more through.
const FAST_PACE: u32 = 5_000;
/// A receiver finds the rollover counter only for a step of under 2^15 (RFC 3711 3.3.1), and it may
/// have missed the last packets.
const LONGEST_STEP: i64 = 30_000;
/// An index has 48 bits.
const MAX_INDEX: u64 = (1 << 48) - 1;

/// What follows for every key of a leg, when it comes from a snapshot.
#[derive(Clone, Copy)]
pub struct Inheritance {
    /// The SRTCP indices up to this one may have been used.
    pub rtcp_floor: i64,
    /// How often the peer's sequence numbers may have wrapped since.
    pub most_wraps: i64,
}

#[derive(Serialize, Deserialize)]
pub struct SavedSending {
    ssrc: u32,
    alias: Option<u32>,
    /// Of its last packet.
    index: u64,
    ceiling: u64,
    pace: u32,
}

#[derive(Serialize, Deserialize)]
pub struct SavedReceiving {
    ssrc: u32,
    is_rtcp: bool,
    index: u64,
}

fn bounded(index: u64) -> i64 {
    index.min(MAX_INDEX) as i64
}

impl Srtp {
    /// Makes room for a stream of our own that has yet to send, so that a snapshot has it.
    pub fn expect(&mut self, Ssrc(ssrc): Ssrc, first: Sequence) {
        let name = (Component::Rtp, ssrc);
        if self
            .find(name)
            .is_some_and(|(place, _)| place == self.streams.len())
        {
            let mut stream = self.new_stream();
            stream.used = Recent::before(first.0.into());
            self.streams.push((name, stream));
        }
    }

    /// Gives each stream a ceiling that rises at `pace`, or lowers the one that it has.
    pub fn save_sending(&mut self, now: Instant, pace: u32) -> Vec<SavedSending> {
        let streams = self
            .streams
            .iter_mut()
            .filter(|(name, _)| name.0 == Component::Rtp);
        let save = |((_, ssrc), stream): &mut ((Component, u32), Stream)| {
            let first_pace = if stream.is_fast { FAST_PACE } else { pace };
            let pace = stream.ceiling.map_or(first_pace, |it| it.pace);
            let index = stream.used.highest() + HEADROOM_SECONDS * i64::from(pace);
            let lower = stream.ceiling.filter(|it| it.at(now) < index);
            let ceiling = lower.unwrap_or(Ceiling {
                index,
                since: now,
                pace,
            });
            (stream.ceiling, stream.overruns) = (Some(ceiling), 0);
            SavedSending {
                ssrc: *ssrc,
                alias: stream.alias,
                index: (stream.used.highest() - i64::from(stream.skipped)).max(0) as u64,
                ceiling: ceiling.promise(now),
                pace,
            }
        };
        streams.map(save).collect()
    }

    /// Each stream goes on above its ceiling. One whose receiver could not follow that is left out,
    /// and so gets an alias.
    pub fn resume_sending(&mut self, saved: &[SavedSending], at: Resumption) {
        for saved in saved.iter().take(MAX_STREAMS).filter(|_| at.is_certain) {
            let (since, pace) = (at.now, saved.pace.min(FAST_PACE));
            let index = bounded(saved.ceiling) + at.count_since(pace);
            let step = index - bounded(saved.index);
            if (0..=LONGEST_STEP).contains(&step) {
                let mut stream = Stream::resuming(index);
                (stream.alias, stream.skipped) = (saved.alias, step as u16);
                stream.ceiling = Some(Ceiling { index, since, pace });
                self.streams.push(((Component::Rtp, saved.ssrc), stream));
            }
        }
    }

    /// Gives an alias to each stream that a snapshot has, since another node may be sending it.
    pub fn leave_saved_streams(&mut self) {
        let streams = self.streams.iter_mut().map(|(_, stream)| stream);
        streams
            .filter(|it| it.ceiling.is_some())
            .for_each(Stream::take_alias);
    }

    pub fn save_receiving(&self) -> Vec<SavedReceiving> {
        let save = |((content, ssrc), stream): &((Component, u32), Stream)| SavedReceiving {
            ssrc: *ssrc,
            is_rtcp: *content == Component::Rtcp,
            index: stream.used.highest() as u64,
        };
        self.streams.iter().map(save).collect()
    }

    pub fn resume_receiving(&mut self, saved: &[SavedReceiving]) {
        self.streams
            .extend(saved.iter().take(MAX_STREAMS).map(|saved| {
                let content = [Component::Rtp, Component::Rtcp][usize::from(saved.is_rtcp)];
                (
                    (content, saved.ssrc),
                    Stream::resuming(bounded(saved.index)),
                )
            }));
    }
}
