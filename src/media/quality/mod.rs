//! An estimate of how good a stream sounds. It is made from counts, and never from the audio.

#[cfg(test)]
mod calibration;
mod meter;
mod model;

pub use meter::{Counts, Meter, Path};
pub use model::{Rating, score_of};
use serde::Serialize;

use crate::negotiate::CodecName;

/// A stream is rated anew after this many frames: 8 s, the length of the clips that were fitted.
pub const INTERVAL_FRAMES: u32 = 400;
/// Fewer frames of speech say too little of the loss, unless they are all that a stream has.
const FEWEST_FRAMES: u32 = 100;

/// One interval of a stream, or the mean of several.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub mos: f32,
    /// The share of packets that did not reach the listener, from 0 to 1.
    pub loss: f32,
    pub jitter_ms: f32,
    /// From the speaker to the listener and back, as far as RTCP has told.
    pub round_trip_ms: f32,
    /// The part of that between the speaker and us.
    pub leg_round_trip_ms: f32,
    /// Its end, in seconds since 1970.
    pub unix_time: u32,
}

/// A stream's intervals so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quality {
    /// Of the latest interval.
    pub codec: CodecName,
    pub intervals: u32,
    /// Each interval counts by its frames of speech.
    pub average: Sample,
    pub lowest: Sample,
    pub highest: Sample,
    latest_mos: f32,
    frames: u32,
}

impl Quality {
    /// The record with one more interval. `None` if that has too little speech to be rated.
    pub fn with(
        earlier: Option<Self>,
        codec: CodecName,
        sample: Sample,
        frames: u32,
    ) -> Option<Self> {
        let Some(earlier) = earlier else {
            return (frames > 0).then_some(Self {
                codec,
                intervals: 1,
                average: sample,
                lowest: sample,
                highest: sample,
                latest_mos: sample.mos,
                frames,
            });
        };
        let all_frames = earlier.frames.saturating_add(frames);
        let mean = |of: fn(&Sample) -> f32| {
            let before = of(&earlier.average);
            before + (of(&sample) - before) * frames as f32 / all_frames as f32
        };
        let or_if = |is_beyond: bool, kept: Sample| if is_beyond { sample } else { kept };
        (frames >= FEWEST_FRAMES).then(|| Self {
            codec,
            intervals: earlier.intervals + 1,
            average: Sample {
                mos: mean(|it| it.mos),
                loss: mean(|it| it.loss),
                jitter_ms: mean(|it| it.jitter_ms),
                round_trip_ms: mean(|it| it.round_trip_ms),
                leg_round_trip_ms: mean(|it| it.leg_round_trip_ms),
                unix_time: sample.unix_time,
            },
            lowest: or_if(sample.mos < earlier.lowest.mos, earlier.lowest),
            highest: or_if(sample.mos > earlier.highest.mos, earlier.highest),
            latest_mos: sample.mos,
            frames: all_frames,
        })
    }

    pub fn mos(&self) -> MosEstimate {
        let rounded = |mos: f32| (f64::from(mos) * 100.0).round() / 100.0;
        MosEstimate {
            average: rounded(self.average.mos),
            lowest: rounded(self.lowest.mos),
            latest: rounded(self.latest_mos),
        }
    }
}

/// An estimated mean opinion score, from 1 to 4.5, over intervals of 8 s.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, utoipa::ToSchema)]
pub struct MosEstimate {
    pub average: f64,
    pub lowest: f64,
    pub latest: f64,
}

impl std::fmt::Display for MosEstimate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (average, lowest) = (self.average, self.lowest);
        write!(
            f,
            "estimated MOS {average:.1} on average, {lowest:.1} at worst"
        )
    }
}
