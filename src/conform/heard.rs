//! What came from the target, and the judgements that many checks share.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::conform::likeness::{Likeness, Signal, likeness};

use super::check::{Evidence, Outcome, Stop, require};
use super::script::{PCMA_SAMPLES, Packet, Script};
use super::speech::{self, Clip};
use super::wire::{Format, Frame, NO_DATA, Payload, Timing, from_a_law};

/// Fewer speech frames than this are too few to judge.
const MIN_SPEECH_FRAMES: usize = 20;
/// A longer gap is decoded as this long, so that wild timestamps cost no memory.
const MAX_GAP_FRAMES: i64 = 100;
const MAX_DECODED_FRAMES: usize = 6000;

#[derive(Default)]
pub struct Heard {
    pub format: Format,
    /// Each with the tick of the script at which it came.
    pub packets: Vec<Packet>,
    /// What came to the port of a third party, and its tick.
    pub aside: Vec<(usize, Vec<u8>)>,
    /// Each compound RTCP packet, and when it came.
    pub reports: Vec<(Instant, Vec<u8>)>,
    /// Our own RTP, as it really left.
    pub sent: Vec<Timing>,
    /// The middle bits of each of our sender reports' NTP time, and when it left.
    pub sent_reports: Vec<(u32, Instant)>,
}

/// A frame, and the packet that brought it.
pub struct Placed<'a> {
    /// In frames since the first packet's timestamp.
    pub slot: i64,
    pub frame: Frame,
    pub packet: &'a Packet,
}

impl Placed<'_> {
    pub fn octets(&self) -> Vec<u8> {
        self.packet.rtp.write()
    }
}

impl Heard {
    /// The script as it would be heard with no target and no loss between.
    pub fn of(script: &Script) -> Self {
        Self {
            format: script.format.clone(),
            packets: script.packets.clone(),
            ..Self::default()
        }
    }

    pub fn of_type(&self, number: u8) -> impl Iterator<Item = &Packet> {
        self.packets
            .iter()
            .filter(move |packet| packet.rtp.payload_type == number)
    }

    /// Fails if there is none, or one is malformed.
    pub fn payloads(&self) -> Outcome<Vec<(&Packet, Payload)>> {
        let layout = self
            .format
            .layout()
            .ok_or(Stop::Error("this end is not AMR".into()))?;
        let mut payloads = Vec::new();
        for packet in self.of_type(self.format.number) {
            let wrong = |why: &str| {
                Stop::came(
                    format!("packet {} is not {layout}: {why}", packet.rtp.sequence),
                    &packet.rtp.write(),
                )
            };
            let payload = layout
                .read(&packet.rtp.payload)
                .map_err(|why| wrong(&why))?;
            if payload.has_wrong_crc {
                return Err(wrong("a CRC is wrong"));
            }
            if layout.interleaving.is_some_and(|most| {
                payload.frames.len() / layout.channels * (usize::from(payload.ill) + 1) > most
            }) {
                return Err(wrong("its interleaving group is larger than agreed"));
            }
            payloads.push((packet, payload));
        }
        require!(
            !payloads.is_empty(),
            "no packet of type {}, and {} of other types",
            self.format.number,
            self.packets.len()
        );
        Ok(payloads)
    }

    /// Every copy of a channel's frames, but not NO_DATA. The slots of a new SSRC follow those of
    /// the one before.
    pub fn copies(&self, channel: usize) -> Outcome<Vec<Placed<'_>>> {
        let channels = self.format.layout().map_or(1, |layout| layout.channels);
        let (mut origins, mut copies) = (BTreeMap::new(), Vec::<Placed>::new());
        for (packet, payload) in self.payloads()? {
            let next = copies.last().map_or(0, |last| last.slot + 1);
            let (origin, first) = *origins
                .entry(packet.rtp.ssrc)
                .or_insert((packet.rtp.timestamp, next));
            let elapsed = i64::from(packet.rtp.timestamp.wrapping_sub(origin) as i32);
            let start = first + elapsed.div_euclid(self.format.frame_step().into());
            let slots = (start..).step_by(usize::from(payload.ill) + 1);
            let frames = payload.frames.into_iter().skip(channel).step_by(channels);
            copies.extend(
                frames
                    .zip(slots)
                    .filter(|(frame, _)| frame.kind != NO_DATA)
                    .map(|(frame, slot)| Placed {
                        slot,
                        frame,
                        packet,
                    }),
            );
        }
        Ok(copies)
    }

    /// The first copy of each frame, in the order of their timestamps.
    pub fn frames(&self, channel: usize) -> Outcome<Vec<Placed<'_>>> {
        let mut frames = self.copies(channel)?;
        frames.sort_by_key(|placed| placed.slot);
        frames.dedup_by_key(|placed| placed.slot);
        Ok(frames)
    }

    /// The speech frames. Fails if they are too few to judge.
    pub fn talk(&self) -> Outcome<Vec<Placed<'_>>> {
        let mut frames = self.frames(0)?;
        frames.retain(|placed| placed.frame.is_speech());
        require!(
            frames.len() >= MIN_SPEECH_FRAMES,
            "only {} speech frames",
            frames.len()
        );
        Ok(frames)
    }

    /// A frame for every 20 ms.
    pub fn timeline(&self, channel: usize) -> Outcome<Vec<Frame>> {
        let (mut timeline, mut last) = (Vec::new(), None);
        for placed in self.frames(channel)? {
            let gap = last
                .replace(placed.slot)
                .map_or(0, |last| placed.slot - last - 1)
                .min(MAX_GAP_FRAMES);
            timeline.extend(
                (0..gap)
                    .map(|_| Frame::empty(NO_DATA))
                    .chain([placed.frame]),
            );
            timeline.truncate(MAX_DECODED_FRAMES);
        }
        Ok(timeline)
    }

    pub fn likeness(&self, spoken: Signal<'_>, channel: usize) -> Outcome<Likeness> {
        let (rate, samples) = match self.format.layout() {
            Some(layout) => (
                layout.band.sample_rate(),
                speech::decode(layout.band, &self.timeline(channel)?),
            ),
            None => (
                8000,
                self.of_type(self.format.number)
                    .flat_map(|packet| &packet.rtp.payload)
                    .take(MAX_DECODED_FRAMES * PCMA_SAMPLES)
                    .copied()
                    .map(from_a_law)
                    .collect(),
            ),
        };
        likeness(
            spoken,
            Signal {
                rate,
                samples: &samples,
            },
        )
        .ok_or(Stop::Error("the audio sent holds no speech".into()))
    }

    pub fn likeness_to(&self, clip: Clip, channel: usize) -> Outcome<Likeness> {
        self.likeness(
            Signal {
                rate: 8000,
                samples: &clip.samples(amr_codec::Band::Narrow),
            },
            channel,
        )
    }

    pub fn is_speech(&self, found: Likeness) -> Outcome {
        let middle = self
            .packets
            .get(self.packets.len() / 2)
            .map(|packet| packet.rtp.write())
            .unwrap_or_default();
        require!(
            found.is_same_speech(),
            octets = &middle,
            "{} packets whose audio has a likeness of {:.2} to the speech sent, at \
             {:+.0} dB; the same speech has 0.75 or more, within 9 dB",
            self.packets.len(),
            found.score,
            found.gain_db
        );
        Ok(())
    }

    pub fn says(&self, clip: Clip) -> Outcome {
        self.is_speech(self.likeness_to(clip, 0)?)
    }

    /// Fails unless the packets have one SSRC and no gap in their sequence numbers.
    pub fn is_one_stream(&self) -> Outcome {
        for [a, b] in self.packets.array_windows() {
            let (a, b) = (&a.rtp, &b.rtp);
            require!(
                a.ssrc == b.ssrc && b.sequence == a.sequence.wrapping_add(1),
                octets = &b.write(),
                "packet {} of SSRC {:08x} after packet {} of {:08x}",
                b.sequence,
                b.ssrc,
                a.sequence,
                a.ssrc
            );
        }
        Ok(())
    }

    /// Fails if a speech frame is outside the set.
    pub fn keeps_to(&self, modes: &[u8]) -> Outcome {
        let talk = self.talk()?;
        let outside: Vec<_> = talk
            .iter()
            .filter(|placed| !modes.contains(&placed.frame.kind))
            .collect();
        require!(
            outside.is_empty(),
            octets = &outside[0].octets(),
            "{} of {} speech frames outside the modes {modes:?}, the first in mode {}",
            outside.len(),
            talk.len(),
            outside[0].frame.kind
        );
        Ok(())
    }

    /// Fails unless the frames of `sent` came, bit for bit and in order, and no others.
    pub fn has_frames_of(&self, sent: &Script) -> Outcome {
        let sent = Self::of(sent);
        for channel in 0..sent.format.layout().map_or(1, |layout| layout.channels) {
            let sent = sent.frames(channel).map_err(|stop| {
                Stop::Error(format!(
                    "what we sent has no frames to compare: {}",
                    stop.reason()
                ))
            })?;
            let came = self.frames(channel)?;
            if let Some((index, (sent, came))) = sent
                .iter()
                .zip(&came)
                .enumerate()
                .find(|(_, (sent, came))| sent.frame != came.frame)
            {
                let (sent, frame) = (&sent.frame, &came.frame);
                let changed = sent
                    .bits
                    .iter()
                    .zip(&frame.bits)
                    .filter(|(a, b)| a != b)
                    .count();
                let words = format!(
                    "frame {index}, sent as type {} with Q={}, came in packet {} as type {} with \
                     Q={} and {changed} bits changed (hex as in a storage file)",
                    sent.kind,
                    u8::from(sent.is_good),
                    came.packet.rtp.sequence,
                    frame.kind,
                    u8::from(frame.is_good)
                );
                return Err(Stop::Failed {
                    came: Evidence {
                        words,
                        octets: frame.stored(),
                    },
                    expected_octets: sent.stored(),
                });
            }
            require!(
                sent.len() == came.len(),
                "{} frames of the {} sent",
                came.len(),
                sent.len()
            );
        }
        Ok(())
    }
}
