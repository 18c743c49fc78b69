//! Rates a live stream, interval by interval, from the running counts of its packets.

use std::time::{Duration, Instant};

use amr_codec::Band;

use super::model::{Rating, after_delay, score_of};
use super::{FEWEST_FRAMES, INTERVAL_FRAMES, Quality, Sample};
use crate::media::FRAME;
use crate::media::stats::{Feedback, ModeCounts};
use crate::negotiate::CodecName;

/// What the codec and the two devices are taken to add to the delay, with the least jitter buffer.
const DELAY_OF_THE_ENDS: Duration = Duration::from_millis(45);
/// A jitter buffer is taken to grow by this many times the jitter.
const BUFFERED_JITTERS: u32 = 3;

/// Sums since the start of a stream, modulo 2^32.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    received: u32,
    lost: u32,
    /// Runs of lost packets.
    gaps: u32,
    /// AMR speech frames, and their modes' scores in hundredths.
    frames: u32,
    scores: u32,
}

impl Counts {
    pub fn new(received: u64, lost: u64, gaps: u32, modes: &ModeCounts) -> Self {
        let (mut frames, mut scores) = (0, 0);
        for mode in Band::Narrow.modes().chain(Band::Wide.modes()) {
            frames += modes[mode];
            scores += modes[mode] * (score_of(mode) * 100.0).round() as u64;
        }
        Self {
            received: received as u32,
            lost: lost as u32,
            gaps,
            frames: frames as u32,
            scores: scores as u32,
        }
    }

    fn since(&self, earlier: &Self) -> Self {
        Self {
            received: rise(earlier.received, self.received),
            lost: rise(earlier.lost, self.lost),
            gaps: rise(earlier.gaps, self.gaps),
            frames: rise(earlier.frames, self.frames),
            scores: rise(earlier.scores, self.scores),
        }
    }
}

/// A count of loss also falls, when a packet comes late.
fn rise(earlier: u32, later: u32) -> u32 {
    (later.wrapping_sub(earlier) as i32).max(0) as u32
}

/// What is known of a stream's way to us at one moment.
pub struct Path {
    pub jitter: Duration,
    pub round_trip: Option<Duration>,
    pub unix_time: u32,
}

/// How a stream's speech is put in packets.
#[derive(Clone, Copy)]
struct Packing {
    codec: CodecName,
    channels: u8,
    /// The speech in a packet, and how much of it is new. The rest repeats earlier packets.
    span_ms: u16,
    ptime_ms: u16,
}

/// What the listener has reported in an interval.
#[derive(Clone, Copy, Default)]
struct Onward {
    packets: f32,
    /// Of those, lost after they left us.
    lost: f32,
}

pub struct Meter {
    packing: Option<Packing>,
    due: Instant,
    at_start: Counts,
    /// Packets of this interval that came, but damaged or too late to play.
    spoiled: u32,
    onward: Onward,
    /// Packets received and lost when the listener last reported.
    at_report: (u32, u32),
    onward_round_trip_ms: f32,
}

impl Meter {
    pub fn new(now: Instant) -> Self {
        Self {
            packing: None,
            due: now,
            at_start: Counts::default(),
            spoiled: 0,
            onward: Onward::default(),
            at_report: (0, 0),
            onward_round_trip_ms: 0.0,
        }
    }

    /// Leaves out all that has been counted so far.
    pub fn start_from(&mut self, counts: Counts) {
        (self.at_start, self.at_report) = (counts, (counts.received, counts.lost));
    }

    pub fn has_begun(&self) -> bool {
        self.packing.is_some()
    }

    /// Takes a packet with `span` of speech. `step` is the time since the packet just before it,
    /// if that one came.
    pub fn on_speech(
        &mut self,
        now: Instant,
        (codec, channels): (CodecName, usize),
        span: Duration,
        step: Option<Duration>,
    ) {
        let step = step.filter(|step| !step.is_zero() && *step <= span);
        if self.packing.is_none() {
            self.due = now + FRAME * INTERVAL_FRAMES;
        }
        if step.is_some() || self.packing.is_none_or(|known| known.codec != codec) {
            let milliseconds = |time: Duration| time.as_millis().clamp(1, 10_000) as u16;
            self.packing = Some(Packing {
                codec,
                channels: channels as u8,
                span_ms: milliseconds(span),
                ptime_ms: milliseconds(step.unwrap_or(span)),
            });
        }
    }

    pub fn on_spoiled_packet(&mut self) {
        self.spoiled = self.spoiled.saturating_add(1);
    }

    /// Takes the listener's report. Unless we send it a stream of our own making, what it has
    /// missed includes what we have.
    pub fn on_feedback(&mut self, counts: &Counts, feedback: Feedback, includes_our_loss: bool) {
        let before = std::mem::replace(&mut self.at_report, (counts.received, counts.lost));
        let lost = rise(before.1, counts.lost) as f32;
        let packets = rise(before.0, counts.received) as f32 + lost;
        let ours = if includes_our_loss { lost } else { 0.0 };
        self.onward.packets += packets - ours;
        self.onward.lost += feedback.fraction_lost * packets - ours;
        if let Some(round_trip) = feedback.round_trip {
            self.onward_round_trip_ms = round_trip.as_secs_f32() * 1e3;
        }
    }

    pub fn is_due(&self, now: Instant) -> bool {
        self.has_begun() && now >= self.due
    }

    /// Adds the interval to `quality` and starts the next. With little speech, it goes on instead.
    pub fn close(
        &mut self,
        now: Instant,
        counts: Counts,
        path: &Path,
        quality: &mut Option<Quality>,
    ) {
        self.due = now + FRAME * INTERVAL_FRAMES;
        let interval = self.interval(&counts, path);
        if let Some((codec, sample, frames)) = interval.filter(|it| it.2 >= FEWEST_FRAMES) {
            *quality = Quality::with(*quality, codec, sample, frames);
            (self.at_start, self.spoiled, self.onward) = (counts, 0, Onward::default());
        }
    }

    /// `quality` as it would be if the stream ended now.
    pub fn so_far(
        &self,
        counts: &Counts,
        path: &Path,
        quality: Option<Quality>,
    ) -> Option<Quality> {
        let with = |(codec, sample, frames)| Quality::with(quality, codec, sample, frames);
        self.interval(counts, path).and_then(with).or(quality)
    }

    /// The codec, the figures and the frames of speech of the interval in progress.
    fn interval(&self, counts: &Counts, path: &Path) -> Option<(CodecName, Sample, u32)> {
        let (packing, counts) = (self.packing?, counts.since(&self.at_start));
        let (rating, received) = (Rating::of(packing.codec), counts.received as f32);
        let packets = received + counts.lost as f32;
        let packet_frames = f32::from(packing.ptime_ms) / FRAME.as_millis() as f32;
        let copies = f32::from(packing.span_ms) / f32::from(packing.ptime_ms);
        let (score, frames_received) = match rating.score {
            Some(score) => (score, received * packet_frames),
            None => (
                counts.scores.checked_div(counts.frames)? as f32 / 100.0,
                counts.frames as f32 / f32::from(packing.channels) / copies,
            ),
        };

        // Only what never came to us has bursts that we can see. The rest is taken to be random.
        let onward_loss = (self.onward.lost / self.onward.packets.max(1.0)).clamp(0.0, 1.0);
        let unheard = (self.spoiled as f32 + onward_loss * received).min(received);
        let lost = counts.lost as f32 + unheard;
        let gaps = counts.gaps as f32 + unheard * (1.0 - unheard / packets.max(1.0));
        let (loss, burst) = (lost / packets.max(1.0), (lost / gaps.max(1.0)).max(1.0));
        // A frame is lost only if the burst goes on through each packet that repeats it.
        let frame_loss = loss * (1.0 - 1.0 / burst).powf(copies - 1.0);
        let listening = rating.after_loss(score, frame_loss, burst * packet_frames);

        let leg_round_trip_ms = path.round_trip.unwrap_or_default().as_secs_f32() * 1e3;
        let round_trip_ms = leg_round_trip_ms + self.onward_round_trip_ms;
        let on_the_way =
            Duration::from_millis((round_trip_ms / 2.0) as u64 + u64::from(packing.span_ms));
        let sample = Sample {
            mos: after_delay(
                listening,
                on_the_way + path.jitter * BUFFERED_JITTERS + DELAY_OF_THE_ENDS,
            ),
            loss,
            jitter_ms: path.jitter.as_secs_f32() * 1e3,
            round_trip_ms,
            leg_round_trip_ms,
            unix_time: path.unix_time,
        };
        let frames = frames_received * packets / received.max(1.0);
        Some((packing.codec, sample, frames.round() as u32))
    }
}
