//! Which frames go in which packet: ptime, redundancy and interleaving (RFC 4867 4.1, 4.3.2, 4.4.1).

use std::collections::VecDeque;
use std::time::Duration;

use amr_codec::{Frame, FrameType};
use amr_rtp_payload::{Cmr, Fmtp, Format, Header, Interleave};

use crate::media::FRAME;
use crate::media::leg::MAX_PAYLOAD;

/// The most that a frame adds to a payload: its bits, its entry in the table and its CRC.
const MAX_FRAME_COST: usize = Frame::MAX_OCTETS + 2;
/// We spread a group over no more packets than this, since each adds a ptime of delay.
const MAX_INTERLEAVED_PACKETS: usize = 4;

/// A payload, and where it begins.
pub struct Packed<'a> {
    pub position: i64,
    pub marker: bool,
    pub payload: &'a [u8],
}

/// The frame-blocks of 20 ms that go in one packet, within what the peer takes.
fn blocks_per_packet(ptime: Duration, max_ptime: Option<Duration>, most: usize) -> usize {
    let time = ptime.min(max_ptime.unwrap_or(ptime));
    ((time.as_millis() / FRAME.as_millis()) as usize).clamp(1, most.max(1))
}

#[derive(Clone, Copy)]
struct Block {
    is_empty: bool,
    starts_talkspurt: bool,
}

pub struct Packetizer {
    format: Format,
    /// New blocks in a packet.
    blocks: usize,
    /// Packets in an interleaving group, if the format interleaves.
    group: Option<usize>,
    /// Blocks already sent that a packet repeats, and the most that it may.
    redundancy: usize,
    max_redundancy: usize,
    /// The latest blocks, ending just before `next_slot`, and their frames end to end.
    held: VecDeque<Block>,
    frames: VecDeque<Frame>,
    /// How many of them, at the front, have been sent.
    sent: usize,
    next_slot: i64,
    pub in_talkspurt: bool,
    /// Scratch space for the frames of one packet.
    chosen: Vec<Frame>,
    pub cmr: Cmr,
}

impl Packetizer {
    pub fn new(fmtp: &Fmtp, ptime: Duration, max_ptime: Option<Duration>) -> Self {
        let channels = fmtp.channels();
        let room = (MAX_PAYLOAD - 2) / MAX_FRAME_COST / channels;
        let room = blocks_per_packet(Duration::MAX, max_ptime, room);
        let group_limit = fmtp.interleaving().map(|limit| limit as usize);
        let blocks = blocks_per_packet(ptime, None, room.min(group_limit.unwrap_or(room)));
        // With one block a packet, interleaving moves nothing.
        let most_packets = if blocks == 1 {
            1
        } else {
            MAX_INTERLEAVED_PACKETS
        };
        let group = group_limit.map(|limit| (limit / blocks).clamp(1, most_packets));
        let max_red = fmtp.max_red().unwrap_or(Duration::MAX).as_millis() / FRAME.as_millis();
        let max_redundancy = max_red.min((room - blocks) as u128) as usize / blocks * blocks;
        let most_held = room.max(blocks * group.unwrap_or(1));
        Self {
            format: fmtp.format(),
            blocks,
            group,
            redundancy: 0,
            max_redundancy,
            held: VecDeque::with_capacity(most_held),
            frames: VecDeque::with_capacity(most_held * channels),
            sent: 0,
            next_slot: 0,
            in_talkspurt: false,
            chosen: Vec::with_capacity(room * channels),
            cmr: Cmr::NONE,
        }
    }

    /// Repeats the frames of this many earlier packets in each, as far as max-red and maxptime let.
    pub fn set_redundancy(&mut self, packets: usize) {
        self.redundancy = (packets * self.blocks).min(self.max_redundancy);
    }

    /// Takes the frame of each channel for `slot`, and emits the packets that are then complete.
    pub fn push(&mut self, slot: i64, frames: &[Frame], emit: &mut dyn FnMut(Packed<'_>)) {
        let is_speech = frames.iter().any(|frame| frame.speech_mode().is_some());
        let block = Block {
            is_empty: frames.iter().all(|f| f.frame_type() == FrameType::NoData),
            starts_talkspurt: is_speech && !self.in_talkspurt,
        };
        self.in_talkspurt = is_speech || (self.in_talkspurt && is_loss(frames));
        // A talkspurt begins a packet, so that the marker can show it.
        if slot != self.next_slot || block.starts_talkspurt {
            self.flush(emit);
        }
        self.next_slot = slot;
        self.hold(block, frames.iter().copied(), emit);
    }

    /// Emits a packet of NO_DATA, only to carry the CMR.
    pub fn emit_request(&mut self, slot: i64, emit: &mut dyn FnMut(Packed<'_>)) {
        self.flush(emit);
        self.chosen.clear();
        self.chosen
            .resize(self.format.channels(), Frame::no_data(self.format.band()));
        let interleave = self.group.map(|_| Interleave {
            length: 0,
            index: 0,
        });
        self.emit_chosen(slot, false, interleave, emit);
    }

    pub fn is_holding(&self) -> bool {
        self.held.len() > self.sent
    }

    /// Emits all that is waiting.
    pub fn flush(&mut self, emit: &mut dyn FnMut(Packed<'_>)) {
        if self.group.is_some() {
            // Every packet of a group has the same number of blocks.
            let no_data = Frame::no_data(self.format.band());
            let padding = Block {
                is_empty: true,
                starts_talkspurt: false,
            };
            while !self.held.is_empty() {
                self.hold(
                    padding,
                    std::iter::repeat_n(no_data, self.format.channels()),
                    emit,
                );
            }
        } else {
            self.emit_in_order(emit);
            self.keep_last(0);
        }
    }

    fn hold(
        &mut self,
        block: Block,
        frames: impl Iterator<Item = Frame>,
        emit: &mut dyn FnMut(Packed<'_>),
    ) {
        self.held.push_back(block);
        self.frames.extend(frames);
        self.next_slot += 1;
        let waiting = self.held.len() - self.sent;
        match self.group {
            _ if block.is_empty && waiting == 1 => self.keep_last(self.redundancy),
            Some(group) => self.emit_interleaved(group, emit),
            None if waiting == self.blocks => {
                self.emit_in_order(emit);
                self.keep_last(self.redundancy);
            }
            None => {}
        }
    }

    fn keep_last(&mut self, blocks: usize) {
        let blocks = if self.group.is_some() { 0 } else { blocks };
        let surplus = self.held.len().saturating_sub(blocks);
        self.held.drain(..surplus);
        self.frames.drain(..surplus * self.format.channels());
        self.sent = self.held.len();
    }

    /// Emits the waiting blocks after the repeated ones, with no NO_DATA at either end.
    fn emit_in_order(&mut self, emit: &mut dyn FnMut(Packed<'_>)) {
        let first = self.held.iter().position(|block| !block.is_empty);
        let last = self.held.iter().rposition(|block| !block.is_empty);
        if let (Some(first), Some(last)) = (first, last.filter(|last| *last >= self.sent)) {
            self.emit(first, (first..=last).step_by(1), None, emit);
        }
    }

    /// Emits the packet of the group whose last block has just come, if there is one.
    fn emit_interleaved(&mut self, group: usize, emit: &mut dyn FnMut(Packed<'_>)) {
        let Some(index) = self.held.len().checked_sub((self.blocks - 1) * group + 1) else {
            return;
        };
        let picks = (index..=self.held.len() - 1).step_by(group);
        if picks.clone().any(|pick| !self.held[pick].is_empty) {
            let interleave = Interleave {
                length: group as u8 - 1,
                index: index as u8,
            };
            self.emit(index, picks, Some(interleave), emit);
        }
        if index + 1 == group {
            self.keep_last(0);
        }
    }

    fn emit(
        &mut self,
        first: usize,
        picks: impl Iterator<Item = usize>,
        interleave: Option<Interleave>,
        emit: &mut dyn FnMut(Packed<'_>),
    ) {
        let channels = self.format.channels();
        self.chosen.clear();
        for pick in picks {
            self.chosen
                .extend(self.frames.range(pick * channels..(pick + 1) * channels));
        }
        let slot = self.next_slot - (self.held.len() - first) as i64;
        self.emit_chosen(slot, self.held[first].starts_talkspurt, interleave, emit);
    }

    fn emit_chosen(
        &self,
        slot: i64,
        marker: bool,
        interleave: Option<Interleave>,
        emit: &mut dyn FnMut(Packed<'_>),
    ) {
        let header = Header {
            cmr: self.cmr,
            interleave,
        };
        let mut payload = [0; MAX_PAYLOAD];
        let length = (self.format.pack(header, &self.chosen, &mut payload))
            .expect("the frames are of the format, and no more than fit");
        emit(Packed {
            position: slot * self.format.band().frame_samples() as i64,
            marker,
            payload: &payload[..length],
        });
    }
}

/// Lost speech does not end a talkspurt.
fn is_loss(frames: &[Frame]) -> bool {
    frames
        .iter()
        .any(|f| f.frame_type() == FrameType::SpeechLost)
}
