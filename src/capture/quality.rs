//! The estimated quality of a stream in a file, by the model that rates a live one. A file shows
//! no delay.

use crate::media::{INTERVAL_FRAMES, MosEstimate, Quality, Rating, Sample};
use crate::negotiate::CodecName;

#[derive(Default)]
struct Interval {
    heard: u32,
    /// Of those, each with no loss.
    scores: f32,
    lost: u32,
    bursts: u32,
}

pub struct Rater {
    codec: CodecName,
    interval: Interval,
    is_in_burst: bool,
    quality: Option<Quality>,
}

impl Rater {
    pub fn new(codec: CodecName) -> Self {
        Self {
            codec,
            interval: Interval::default(),
            is_in_burst: false,
            quality: None,
        }
    }

    /// Takes a frame of speech, with the score that its codec or mode has.
    pub fn on_heard(&mut self, score: f32) {
        self.is_in_burst = false;
        self.interval.heard += 1;
        self.interval.scores += score;
        if self.interval.heard.saturating_add(self.interval.lost) >= INTERVAL_FRAMES {
            self.quality = self.so_far();
            self.interval = Interval::default();
        }
    }

    /// Takes frames that are missing, or with a negative count, that have come after all.
    pub fn on_lost(&mut self, frames: i32) {
        if frames > 0 && !std::mem::replace(&mut self.is_in_burst, true) {
            self.interval.bursts += 1;
        }
        self.interval.lost = self.interval.lost.saturating_add_signed(frames);
    }

    fn so_far(&self) -> Option<Quality> {
        let Interval {
            heard,
            scores,
            lost,
            bursts,
        } = self.interval;
        let frames = heard.saturating_add(lost);
        let (loss, burst) = (
            lost as f32 / frames as f32,
            lost as f32 / bursts.max(1) as f32,
        );
        let sample = (heard > 0).then(|| Sample {
            mos: Rating::of(self.codec).after_loss(scores / heard as f32, loss, burst),
            ..Sample::default()
        });
        (sample.and_then(|it| Quality::with(self.quality, self.codec, it, frames))).or(self.quality)
    }

    pub fn estimate(&self) -> Option<MosEstimate> {
        self.so_far().as_ref().map(Quality::mos)
    }
}
