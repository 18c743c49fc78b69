//! The rules of RFC 4867 that a capture can show to be broken.

use amr_codec::{Frame, FrameType, Mode};
use amr_rtp_payload::{Cmr, Header, UnpackError};

use super::sequence::Arrival;
use super::signalling::Terms;
use crate::media::FRAME;

/// Its name for scripts, its clause, and what breaking it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule(pub &'static str, pub &'static str, pub &'static str);

pub const WRONG_FORMAT: Rule = Rule(
    "format-not-as-declared",
    "8.3.1",
    "the band or framing is not that of the SDP",
);
pub const OFF_FRAME: Rule = Rule(
    "timestamp-off-frame",
    "4.1",
    "the timestamp is no whole number of frames on",
);
const LENGTH: Rule = Rule(
    "wrong-length",
    "4.5.1",
    "the length disagrees with the table of contents",
);
const FRAME_TYPE: Rule = Rule(
    "reserved-frame-type",
    "4.3.2",
    "a frame type is reserved or not allowed",
);
const PARTIAL_BLOCK: Rule = Rule(
    "partial-frame-block",
    "4.3.2",
    "a frame-block lacks a channel",
);
const INTERLEAVING: Rule = Rule(
    "bad-interleaving",
    "4.4.1",
    "ILP is above ILL, or the group is too large",
);
const PADDING: Rule = Rule(
    "nonzero-padding",
    "4.3.4",
    "reserved or padding bits are not zero",
);
const RESERVED_CMR: Rule = Rule("reserved-cmr", "4.3.1", "the CMR is neither a mode nor 15");
const CMR_OUTSIDE: Rule = Rule(
    "cmr-outside-mode-set",
    "8.1",
    "the CMR is outside the mode-set",
);
const MODE_OUTSIDE: Rule = Rule(
    "mode-outside-mode-set",
    "8.1",
    "speech is outside the mode-set",
);
const PERIOD: Rule = Rule(
    "mode-change-period",
    "8.1",
    "the mode changes off the agreed period",
);
const NEIGHBOR: Rule = Rule(
    "mode-change-neighbor",
    "8.1",
    "the mode changes past a neighbour",
);
const MAX_PTIME: Rule = Rule("over-maxptime", "8.1", "a packet holds more than maxptime");
const MAX_RED: Rule = Rule(
    "over-max-red",
    "8.1",
    "a frame is repeated later than max-red",
);
const NO_MARKER: Rule = Rule(
    "marker-missing",
    "4.1",
    "a talkspurt starts without the marker bit",
);
const STRAY_MARKER: Rule = Rule(
    "marker-misplaced",
    "4.1",
    "the marker bit is set where no talkspurt starts",
);

pub fn broken_by(error: UnpackError) -> Rule {
    match error {
        UnpackError::ReservedFrameType(_) => FRAME_TYPE,
        UnpackError::PartialBlock(_) => PARTIAL_BLOCK,
        UnpackError::Interleave(_) => INTERLEAVING,
        _ => LENGTH,
    }
}

/// The end of the packet before.
#[derive(Clone, Copy)]
struct Previous {
    end_slot: i64,
    last_type: FrameType,
}

/// The rules for each packet as it was sent.
#[derive(Default)]
pub struct PacketRules {
    previous: Option<Previous>,
    repacked: Vec<u8>,
}

impl PacketRules {
    /// The packet before the next is unknown.
    pub fn forget(&mut self) {
        self.previous = None;
    }

    pub fn check(
        &mut self,
        terms: &Terms,
        packet: &Arrival,
        (header, frames): (Header, &[Frame]),
        slot: i64,
    ) -> impl Iterator<Item = Rule> + use<> {
        let (fmtp, modes) = (terms.fmtp, terms.fmtp.mode_set());
        let blocks = (frames.len() / fmtp.channels()) as u32;
        let request = header.cmr.mode(fmtp.band());
        let mut speech = frames.iter().filter_map(Frame::speech_mode);
        let group = header
            .interleave
            .map(|it| blocks * (u32::from(it.length) + 1));

        let is_in_order = packet.order.is_newest && header.interleave.is_none();
        let now = is_in_order.then(|| Previous {
            end_slot: slot + i64::from(blocks),
            last_type: frames[frames.len() - 1].frame_type(),
        });
        let previous = std::mem::replace(&mut self.previous, now);
        let previous = previous.filter(|_| is_in_order && packet.order.lost == 0);
        let repeated = previous.map_or(0, |it| (it.end_slot - slot).clamp(0, blocks.into()) as u32);
        let starts_talkspurt = starts_talkspurt(previous, &frames[..fmtp.channels()], slot);
        let rules = [
            (RESERVED_CMR, request.is_none() && header.cmr != Cmr::NONE),
            (
                CMR_OUTSIDE,
                request.is_some_and(|mode| !modes.contains(mode)),
            ),
            (MODE_OUTSIDE, speech.any(|mode| !modes.contains(mode))),
            (INTERLEAVING, group > fmtp.interleaving()),
            (
                MAX_PTIME,
                terms.max_ptime.is_some_and(|most| FRAME * blocks > most),
            ),
            (
                MAX_RED,
                fmtp.max_red().is_some_and(|most| FRAME * repeated > most),
            ),
            (NO_MARKER, !packet.marker && starts_talkspurt == Some(true)),
            (
                STRAY_MARKER,
                packet.marker && starts_talkspurt == Some(false),
            ),
            (PADDING, self.has_stray_bits(terms, packet, header, frames)),
        ];
        rules
            .into_iter()
            .filter_map(|(rule, is_broken)| is_broken.then_some(rule))
    }

    /// Packing again gives the same octets, unless a bit is set that reading ignores.
    fn has_stray_bits(
        &mut self,
        terms: &Terms,
        packet: &Arrival,
        header: Header,
        frames: &[Frame],
    ) -> bool {
        let format = terms.fmtp.format();
        if format.has_crc() && !frames.iter().all(Frame::is_good) {
            return false;
        }
        self.repacked.resize(packet.payload.len(), 0);
        format.pack(header, frames, &mut self.repacked).is_ok() && self.repacked != *packet.payload
    }
}

/// `None` where the packets do not tell.
fn starts_talkspurt(previous: Option<Previous>, first_block: &[Frame], slot: i64) -> Option<bool> {
    if first_block
        .iter()
        .all(|frame| frame.speech_mode().is_none())
    {
        return Some(false);
    }
    let previous = previous.filter(|_| first_block.len() == 1)?;
    match previous.last_type {
        FrameType::Sid if slot >= previous.end_slot => Some(true),
        FrameType::Speech(_) if slot == previous.end_slot => Some(false),
        _ => None,
    }
}

/// The rules for changes of mode, in one channel's frames in order of time.
#[derive(Default)]
pub struct ModeRules {
    last: Option<Mode>,
    last_change: Option<u64>,
}

impl ModeRules {
    pub fn check(
        &mut self,
        terms: &Terms,
        frame: &Frame,
        slot: u64,
    ) -> impl Iterator<Item = Rule> + use<> {
        let (mut is_off_period, mut skips_a_mode) = (false, false);
        let last = std::mem::replace(&mut self.last, frame.speech_mode());
        // Across a gap, changes may have gone unseen.
        if let Some((from, to)) = last.zip(self.last).filter(|(from, to)| from != to) {
            let (fmtp, earlier) = (terms.fmtp, self.last_change.replace(slot));
            let period = fmtp.mode_change_period().into();
            is_off_period = earlier.is_some_and(|it| !(slot - it).is_multiple_of(period));
            let is_between = |mode| from.min(to) < mode && mode < from.max(to);
            skips_a_mode = fmtp.mode_change_neighbor() && fmtp.mode_set().iter().any(is_between);
        }
        [
            is_off_period.then_some(PERIOD),
            skips_a_mode.then_some(NEIGHBOR),
        ]
        .into_iter()
        .flatten()
    }
}
