//! The indices of one SSRC under one key.

use std::time::Instant;

use super::{Ceiling, sequence};
use crate::media::recent::Recent;
use crate::media::wire::{Sequence, Timestamp};
use crate::random;

/// The index nearest the highest used that has this sequence number (RFC 3711 3.3.1).
pub fn index_of(sequence: Sequence, used: &Recent) -> i64 {
    let nearest = used.highest() + sequence.since(Sequence(used.highest() as u16));
    if used.is_empty() || nearest < 0 {
        i64::from(sequence.0)
    } else {
        nearest
    }
}

/// What is kept of one SSRC, in RTP or in RTCP.
#[derive(Clone, Copy, Default)]
pub struct Stream {
    /// The indices used (3.3.2).
    pub used: Recent,
    /// It comes from a snapshot, and has had no packet since.
    pub is_resuming: bool,
    /// The rest is for the RTP that we send. It has a ceiling once a snapshot has it.
    pub ceiling: Option<Ceiling>,
    /// The SSRC that it goes under, where its own has no indices that are sure to be unused.
    pub alias: Option<u32>,
    /// The indices that we have passed over since its last packet.
    pub skipped: u16,
    /// The packets that the ceiling has stopped since the last snapshot.
    pub overruns: u16,
    /// It has outrun a ceiling, so the next must rise faster.
    pub is_fast: bool,
    /// Added to the sequence numbers that we are given, once they have stepped to ones that are
    /// not free.
    shift: u16,
    /// Of the newest packet that we have sent.
    timestamp: u32,
    /// The number of the last packet, if it was refused.
    refused: Option<Sequence>,
}

impl Stream {
    /// One that may have had every index up to `highest`.
    pub fn resuming(highest: i64) -> Self {
        Self {
            used: Recent::through(highest),
            is_resuming: true,
            ..Self::default()
        }
    }

    /// Goes on under a new SSRC, whose indices are all unused.
    pub fn take_alias(&mut self) {
        *self = Self {
            alias: Some(u32::from_be_bytes(random::secret())),
            is_fast: self.is_fast,
            ..Self::default()
        };
    }

    /// An index that has not been used, or `None` for a packet that has gone already. A new packet
    /// under an old number gets the next that is free, and so do those after it.
    pub fn index_to_send(&mut self, now: Instant, packet: &mut [u8]) -> Option<i64> {
        let most = self.highest_allowed(now)?;
        let (given, next) = (sequence(packet), self.used.highest() + 1);
        let timestamp = u32::from_be_bytes(*packet[4..].first_chunk()?);
        let mut index = index_of(given.plus(self.shift.into()), &self.used);
        let must_move = self.is_resuming || index > most;
        if must_move || !self.used.insert(index) {
            let follows_refused = self.refused.replace(given) == Some(given.plus(-1));
            let is_later = Timestamp(timestamp).since(Timestamp(self.timestamp)) > 0;
            if !(must_move || follows_refused || is_later) {
                return None;
            }
            (index, self.shift) = (next, (next as u16).wrapping_sub(given.0));
            self.used.insert(index);
        }
        (self.refused, self.is_resuming, self.skipped) = (None, false, 0);
        if index == self.used.highest() {
            self.timestamp = timestamp;
        }
        packet[2..4].copy_from_slice(&(index as u16).to_be_bytes());
        Some(index)
    }

    /// `None` while the stream is at its ceiling. One that keeps pressing on it gets an alias.
    fn highest_allowed(&mut self, now: Instant) -> Option<i64> {
        let Some(ceiling) = self.ceiling else {
            return Some(i64::MAX);
        };
        if self.used.highest() < ceiling.at(now) {
            return Some(ceiling.at(now));
        }
        self.overruns = self.overruns.saturating_add(1);
        (u32::from(self.overruns) > ceiling.pace / 2).then(|| {
            self.is_fast = true;
            self.take_alias();
            i64::MAX
        })
    }
}
