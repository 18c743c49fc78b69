//! The packets that a check sends, and the ways in which it impairs them.

use serde_json::Value;

use super::wire::{Format, Frame, Layout, NO_DATA, NO_REQUEST, Payload, Rtp, Timing, to_a_law};

const SSRC: u32 = 0x616d_7264;
const FIRST_SEQUENCE: u16 = 1000;
const FIRST_TIMESTAMP: u32 = 320_000;
/// In a packet of 20 ms.
pub const PCMA_SAMPLES: usize = 160;
/// A digit lasts this many ticks.
pub const DIGIT_TICKS: usize = 5;

/// How frame-blocks are put in packets.
#[derive(Clone, Copy, Debug)]
pub struct Packing {
    pub blocks: usize,
    /// Earlier blocks that each packet repeats.
    pub repeats: usize,
    pub ill: u8,
}

impl Packing {
    pub const SINGLE: Self = Self {
        blocks: 1,
        repeats: 0,
        ill: 0,
    };

    /// Fills a group of `interleaving=12`.
    pub const INTERLEAVED: Self = Self {
        blocks: 3,
        repeats: 0,
        ill: 3,
    };

    pub const fn of(blocks: usize) -> Self {
        Self {
            blocks,
            ..Self::SINGLE
        }
    }

    pub const fn repeating(repeats: usize) -> Self {
        Self {
            repeats,
            ..Self::SINGLE
        }
    }
}

#[derive(Clone, Debug)]
pub struct Packet {
    /// When it is sent, in steps of 20 ms.
    pub tick: usize,
    pub rtp: Rtp,
}

#[derive(Clone, Debug, Default)]
pub struct Script {
    pub format: Format,
    pub packets: Vec<Packet>,
    /// Datagrams that need not be RTP, and their ticks.
    pub raw: Vec<(usize, Vec<u8>)>,
    /// ng commands about the call, with their ticks and their keys.
    pub cues: Vec<(usize, &'static str, Value)>,
    /// What was done to the packets.
    pub notes: Vec<String>,
    /// It needs an SSRC on which the target has no statistics yet.
    pub is_new_source: bool,
}

impl Script {
    pub fn new(format: &Format) -> Self {
        Self {
            format: format.clone(),
            ..Self::default()
        }
    }

    /// `frames` holds each block's channels in turn. A packet of NO_DATA alone is left out.
    pub fn amr(format: &Format, layout: Layout, frames: &[Frame], packing: Packing) -> Self {
        let mut script = Self::new(format);
        let blocks: Vec<_> = frames.chunks_exact(layout.channels).collect();
        let stride = usize::from(packing.ill) + 1;
        let no_data = vec![Frame::empty(NO_DATA); layout.channels];
        for group in (0..blocks.len()).step_by(packing.blocks * stride) {
            for ilp in 0..=packing.ill {
                let own = group + usize::from(ilp);
                let first = own.saturating_sub(packing.repeats);
                let slots = (first..own + packing.blocks * stride).step_by(stride);
                let frames: Vec<_> = slots
                    .flat_map(|slot| blocks.get(slot).copied().unwrap_or(&no_data))
                    .cloned()
                    .collect();
                if frames.iter().any(|frame| frame.kind != NO_DATA) {
                    let marker =
                        frames[0].is_speech() && (first == 0 || !blocks[first - 1][0].is_speech());
                    let payload = Payload {
                        cmr: NO_REQUEST,
                        ill: packing.ill,
                        ilp,
                        frames,
                        ..Payload::default()
                    };
                    script.push(
                        group + usize::from(ilp) * packing.blocks,
                        first,
                        marker,
                        layout.write(&payload),
                    );
                }
            }
        }
        script
    }

    pub fn pcma(samples: &[i16]) -> Self {
        let mut script = Self::new(&Format::pcma());
        for (slot, samples) in samples.chunks_exact(PCMA_SAMPLES).enumerate() {
            script.push(
                slot,
                slot,
                slot == 0,
                samples.iter().copied().map(to_a_law).collect(),
            );
        }
        script
    }

    pub fn push(&mut self, tick: usize, slot: usize, marker: bool, payload: Vec<u8>) {
        let rtp = Rtp {
            marker,
            payload_type: self.format.number,
            sequence: FIRST_SEQUENCE.wrapping_add(self.packets.len() as u16),
            timestamp: self.timestamp(slot),
            ssrc: SSRC,
            has_extras: false,
            payload,
        };
        self.packets.push(Packet { tick, rtp });
    }

    fn timestamp(&self, slot: usize) -> u32 {
        FIRST_TIMESTAMP.wrapping_add((slot as u32).wrapping_mul(self.format.frame_step()))
    }

    pub fn noting(mut self, note: &str) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Has a relay sent a command just before the packets of a tick.
    pub fn cue(mut self, tick: usize, command: &'static str, keys: Value) -> Self {
        self.cues.push((tick, command, keys));
        self.noting(&format!("`{command}` at {} ms", tick * 20))
    }

    /// Changes each packet, given its index. `note` tells the report what was done.
    pub fn bend(mut self, note: &str, mut change: impl FnMut(usize, &mut Packet)) -> Self {
        self.packets
            .iter_mut()
            .enumerate()
            .for_each(|(index, packet)| change(index, packet));
        self.noting(note)
    }

    /// Changes each AMR payload, given its tick.
    pub fn edit(self, note: &str, change: impl Fn(usize, &mut Payload)) -> Self {
        let Some(layout) = self.format.layout() else {
            return self;
        };
        self.bend(note, |_, packet| {
            if let Ok(mut payload) = layout.read(&packet.rtp.payload) {
                change(packet.tick, &mut payload);
                packet.rtp.payload = layout.write(&payload);
            }
        })
    }

    pub fn requesting(self, cmr: u8) -> Self {
        self.edit(&format!("with CMR {cmr}"), |_, payload| payload.cmr = cmr)
    }

    /// Leaves out packets, by index.
    pub fn lose(mut self, note: &str, mut is_lost: impl FnMut(usize) -> bool) -> Self {
        let mut indices = 0..;
        self.packets
            .retain(|_| !indices.next().is_some_and(&mut is_lost));
        self.noting(note)
    }

    /// Sends a changed copy straight after each packet for which `copy` says so.
    pub fn double(mut self, note: &str, mut copy: impl FnMut(&mut Packet) -> bool) -> Self {
        for packet in std::mem::take(&mut self.packets) {
            let mut second = packet.clone();
            self.packets.push(packet);
            if copy(&mut second) {
                self.packets.push(second);
            }
        }
        self.noting(note)
    }

    pub fn renumbered(mut self) -> Self {
        self.packets.sort_by_key(|packet| packet.tick);
        for (index, packet) in self.packets.iter_mut().enumerate() {
            packet.rtp.sequence = FIRST_SEQUENCE.wrapping_add(index as u16);
        }
        self
    }

    pub fn ticks(&self) -> usize {
        let ticks = self
            .packets
            .iter()
            .map(|packet| packet.tick)
            .chain(self.raw.iter().map(|(tick, _)| *tick));
        ticks.max().map_or(0, |last| last + 1)
    }

    /// Goes on with `next`, as one stream.
    pub fn then(mut self, next: Self) -> Self {
        let ticks = self.ticks();
        let shift = self.timestamp(ticks).wrapping_sub(FIRST_TIMESTAMP);
        for mut packet in next.packets {
            packet.tick += ticks;
            packet.rtp.timestamp = packet.rtp.timestamp.wrapping_add(shift);
            self.packets.push(packet);
        }
        self.notes.extend(next.notes);
        self.renumbered()
    }

    /// Puts an RFC 4733 event in the place of the packets from `start`.
    pub fn digit(mut self, events: &Format, event: u8, start: usize) -> Self {
        self.packets
            .retain(|packet| !(start..start + DIGIT_TICKS).contains(&packet.tick));
        for step in 1..=DIGIT_TICKS + 2 {
            let ticks = step.min(DIGIT_TICKS);
            let [high, low] = ((ticks as u32 * events.frame_step()) as u16).to_be_bytes();
            let end = u8::from(ticks == DIGIT_TICKS) << 7;
            self.push(
                start + ticks - 1,
                start,
                step == 1,
                vec![event, end | 10, high, low],
            );
            if let Some(packet) = self.packets.last_mut() {
                packet.rtp.payload_type = events.number;
            }
        }
        self.renumbered().noting(&format!(
            "the digit {event} for 100 ms at {} ms",
            start * 20
        ))
    }

    /// Renumbers it to follow `newest` in one stream. Counters that a check has set stay, and the
    /// stream then gets a new SSRC, as from a sender that starts anew.
    pub fn after(mut self, newest: Timing) -> Self {
        let Some(first) = self.packets.first().map(|packet| packet.rtp.clone()) else {
            return self;
        };
        let frames = newest.time.elapsed().as_millis().div_ceil(20) as u32;
        let timestamp = newest
            .timestamp
            .wrapping_add(frames.wrapping_mul(self.format.frame_step()));
        let sequence_shift = (first.sequence == FIRST_SEQUENCE)
            .then(|| newest.sequence.wrapping_sub(FIRST_SEQUENCE - 1));
        let timestamp_shift =
            (first.timestamp == FIRST_TIMESTAMP).then(|| timestamp.wrapping_sub(FIRST_TIMESTAMP));
        let is_new = self.is_new_source || sequence_shift.is_none() || timestamp_shift.is_none();
        let ssrc_shift = newest.ssrc.wrapping_sub(SSRC) + u32::from(is_new);
        for Packet { rtp, .. } in &mut self.packets {
            rtp.sequence = rtp.sequence.wrapping_add(sequence_shift.unwrap_or(0));
            rtp.timestamp = rtp.timestamp.wrapping_add(timestamp_shift.unwrap_or(0));
            rtp.ssrc = rtp.ssrc.wrapping_add(ssrc_shift);
        }
        self
    }

    /// In the order of sending.
    pub fn datagrams(&self) -> Vec<(usize, Vec<u8>)> {
        let mut datagrams: Vec<_> = self
            .packets
            .iter()
            .map(|packet| (packet.tick, packet.rtp.write()))
            .chain(self.raw.clone())
            .collect();
        datagrams.sort_by_key(|(tick, _)| *tick);
        datagrams
    }

    pub fn words(&self) -> String {
        let codec = self
            .format
            .layout()
            .map_or(self.format.rtpmap.clone(), |layout| layout.to_string());
        let start = format!("{} packets of {codec}", self.packets.len());
        [vec![start], self.notes.clone()].concat().join(", ")
    }
}
