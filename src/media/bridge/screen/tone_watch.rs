//! Digits that a side sends as tones, found in its packets as they arrive.
//!
//! The first milliseconds of a tone look like nothing. So while digits are blocked, each packet is
//! held until the 20 ms after it have been heard. Positions are ticks of all the audio so far.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::media::bridge::copy::PacketCopy;
use crate::media::codecs::payload_ticks;
use crate::media::digits::{EventReport, Hearing, ToneDetector};
use crate::media::leg::{Content, Incoming};
use crate::media::packet_decoder::PacketDecoder;
use crate::media::wire::{ClockRate, Timestamp};
use crate::media::{MAX_FRAME_SAMPLES, slot_span};
use crate::negotiate::Codec;

/// With no packet for this long after one was due, the sender has paused.
const PATIENCE: Duration = Duration::from_millis(80);
/// The most of a pause that the detector hears: enough to end a key, and to send its end thrice.
const PAUSE_FRAMES: i64 = 5;
/// The end of a key is reported three times (RFC 4733 2.5.1.4).
const REPEATS_OF_END: u8 = 2;
/// A codec's memory and Opus's FEC carry a tone into the frames after it.
const BLOCKED_TAIL_FRAMES: i64 = 2;
/// 40 ms in the shortest packets that Opus has.
const MAX_HELD: usize = 16;

/// Takes a key's report, whether that is its first, and whether the key is blocked.
pub type Tell<'a> = dyn FnMut(EventReport, bool, bool) + 'a;

struct Held {
    packet: PacketCopy,
    end: i64,
    has_tone: bool,
}

pub struct ToneWatch {
    decoder: PacketDecoder,
    listening: Listening,
    /// The position after the last packet, and the index and timestamp that would follow it.
    end: i64,
    next: Option<(i64, Timestamp)>,
    pause_at: Option<Instant>,
}

/// What the detector has made of the audio so far.
struct Listening {
    codec: Codec,
    detector: ToneDetector,
    heard: i64,
    /// A packet that starts before this has some of a tone.
    tone_end: i64,
    is_blocking: bool,
    ended: Option<(EventReport, u8)>,
    held: VecDeque<Held>,
}

impl ToneWatch {
    pub fn new(codec: Codec) -> Self {
        Self {
            decoder: PacketDecoder::new(codec),
            listening: Listening {
                codec,
                detector: ToneDetector::default(),
                heard: 0,
                tone_end: i64::MIN,
                is_blocking: false,
                ended: None,
                held: VecDeque::new(),
            },
            end: 0,
            next: None,
            pause_at: None,
        }
    }

    pub fn decodes(&self, codec: Codec) -> bool {
        let own = self.listening.codec;
        (own.name(), own.channels()) == (codec.name(), codec.channels())
    }

    /// A tone that began under a block stays under it to its end.
    pub fn set_blocking(&mut self, is_blocking: bool) {
        let is_in_tone = self.is_in_tone();
        self.listening.is_blocking = is_blocking || (self.listening.is_blocking && is_in_tone);
    }

    pub fn is_blocking(&self) -> bool {
        self.listening.is_blocking
    }

    pub fn is_in_tone(&self) -> bool {
        self.end < self.listening.tone_end || self.listening.ended.is_some()
    }

    /// Gives whether the packet has some of a tone. One that comes late is not heard, so under a
    /// block it counts as having one.
    pub fn hear(&mut self, now: Instant, incoming: &Incoming<'_>, tell: &mut Tell<'_>) -> bool {
        if !incoming.order.is_newest {
            return self.is_blocking() || self.is_in_tone();
        }
        let clock = ClockRate(self.listening.codec.clock_rate());
        let length = match &incoming.content {
            Content::Amr(codec, payload) => {
                slot_span(payload, codec.channels()) * clock.frame_ticks()
            }
            Content::Waveform(codec, octets) => payload_ticks(*codec, octets),
            Content::Event(_) => return false,
        };
        let (timestamp, index) = (incoming.packet.timestamp, incoming.order.index);
        let next = self.next.replace((index + 1, timestamp.plus(length)));
        let step = next.map_or(0, |next| timestamp.since(next.1));
        // A lost packet is passed over, so that a key stays one key.
        if next.is_some_and(|next| next.0 == index) && step >= clock.frame_ticks() {
            self.hear_pause(step / clock.frame_ticks(), tell);
        }
        let is_redundant = (1..length).contains(&-step) && self.listening.codec.band().is_some();
        let repeated = if is_redundant { -step } else { 0 };
        let start = self.end - repeated;
        let hear = &mut |pcm: &[i16]| self.listening.hear(pcm, tell);
        (self.decoder).decode(
            &incoming.content,
            (repeated / clock.frame_ticks()) as usize,
            hear,
        );
        self.end = (start + length).max(self.listening.heard);
        if self.listening.codec.band().is_some() {
            self.listening.heard = self.end;
        }
        self.pause_at = Some(now + clock.duration(length as u32) + PATIENCE);
        // What is too short to be heard yet is taken to be like the frame before it.
        let Listening {
            heard, tone_end, ..
        } = self.listening;
        start < tone_end || (self.end > heard && tone_end >= heard)
    }

    fn hear_pause(&mut self, frames: i64, tell: &mut Tell<'_>) {
        let samples = self.listening.codec.sample_rate() as usize / 50;
        self.decoder.break_off();
        self.listening.heard = self.end;
        for _ in 0..frames.min(PAUSE_FRAMES) {
            self.listening
                .hear(&[0; MAX_FRAME_SAMPLES][..samples], tell);
        }
        self.end = self.listening.heard;
    }

    /// A blocked event has come. A gateway lets some of the tone through before and after those.
    pub fn on_blocked_event(&mut self) {
        self.listening.on_tone(self.end, BLOCKED_TAIL_FRAMES);
    }

    /// Keeps the packet that was last heard.
    pub fn hold(&mut self, packet: PacketCopy, has_tone: bool) {
        let end = self.end;
        self.listening.held.push_back(Held {
            packet,
            end,
            has_tone,
        });
    }

    /// The oldest packet held and whether it has some of a tone, once that is known or if `is_due`.
    pub fn release(&mut self, is_due: bool) -> Option<(PacketCopy, bool)> {
        let Listening { heard, codec, .. } = self.listening;
        let (held, frame) = (
            &mut self.listening.held,
            ClockRate(codec.clock_rate()).frame_ticks(),
        );
        let is_full = held.len() > MAX_HELD;
        let is_judged = |it: &Held| it.end + frame <= heard;
        let oldest = held.pop_front_if(|it| is_due || is_full || is_judged(it))?;
        let is_unheard = oldest.end > heard && is_full;
        Some((oldest.packet, oldest.has_tone || is_unheard))
    }

    pub fn deadline(&self) -> Option<Instant> {
        let is_waiting = self.is_in_tone() || !self.listening.held.is_empty();
        self.pause_at.filter(|_| is_waiting)
    }

    pub fn on_timeout(&mut self, now: Instant, tell: &mut Tell<'_>) {
        if self.deadline().is_some_and(|due| due <= now) {
            self.hear_pause(PAUSE_FRAMES, tell);
            (self.pause_at, self.next) = (None, None);
        }
    }
}

impl Listening {
    fn hear(&mut self, pcm: &[i16], tell: &mut Tell<'_>) {
        let Hearing { tone, key, is_new } = self.detector.hear(pcm);
        self.heard += ClockRate(self.codec.clock_rate()).frame_ticks();
        let is_down = key.is_some_and(|it| !it.has_ended);
        if tone.is_some() || is_down {
            let tail = [i64::from(is_down), BLOCKED_TAIL_FRAMES][usize::from(self.is_blocking)];
            self.on_tone(self.heard, tail);
        }
        if let Some((report, repeats)) = self.ended.take().filter(|_| key.is_none()) {
            tell(report, false, self.is_blocking);
            self.ended = Some((report, repeats - 1)).filter(|it| it.1 > 0);
        }
        if let Some(report) = key {
            tell(report, is_new, self.is_blocking);
            self.ended = Some((report, REPEATS_OF_END)).filter(|_| report.has_ended);
        }
    }

    fn on_tone(&mut self, position: i64, tail_frames: i64) {
        let frame = ClockRate(self.codec.clock_rate()).frame_ticks();
        self.tone_end = self.tone_end.max(position + tail_frames * frame);
        self.held.iter_mut().for_each(|it| it.has_tone = true);
    }
}
