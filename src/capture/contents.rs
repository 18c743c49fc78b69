//! What a stream's frames hold: modes, requests, pauses and holes.

use amr_codec::{Band, Frame, FrameType};
use amr_rtp_payload::{Cmr, MAX_CHANNELS};

use super::plot::{Bucket, Plot};
use super::quality::Rater;
use super::summary::{Change, Changes, FrameCounts, ModeCount, StreamSummary, seconds};
use crate::media::score_of;
use crate::negotiate::CodecName;

const MOST_MODES: usize = 9;

pub struct Contents {
    band: Band,
    channels: usize,
    pub slots: u64,
    pub plot: Plot,
    frames: FrameCounts,
    by_mode: [u64; MOST_MODES],
    paused: u64,
    in_pause: [bool; MAX_CHANNELS],
    modes: Changes,
    requests: Changes,
    request: Cmr,
    /// Of the first channel.
    rater: Rater,
}

impl Contents {
    pub fn new(band: Band, channels: usize) -> Self {
        Self {
            band,
            channels,
            slots: 0,
            plot: Plot::default(),
            frames: FrameCounts::default(),
            by_mode: [0; MOST_MODES],
            paused: 0,
            // Empty frames before the first speech are no loss.
            in_pause: [true; MAX_CHANNELS],
            modes: Changes::default(),
            requests: Changes::default(),
            request: Cmr::NONE,
            rater: Rater::new(match band {
                Band::Narrow => CodecName::Amr,
                Band::Wide => CodecName::AmrWb,
            }),
        }
    }

    /// Takes the next 20 ms, and the mode request that came with them, if one did.
    pub fn add(&mut self, block: &[Frame], request: Option<Cmr>) {
        let (band, at) = (self.band, seconds(self.slots));
        let change = |mode| Change::new(at, band, mode);
        if let Some(request) = request {
            self.request = request;
            self.requests.note(change(request.bits()));
        }
        if let Some(mode) = block[0].speech_mode() {
            self.modes.note(change(mode.index()));
        }
        for (channel, frame) in block.iter().enumerate() {
            let figures = self.count(channel, frame);
            match frame.speech_mode() {
                _ if channel > 0 || self.in_pause[0] => {}
                Some(mode) if !figures.has_loss => self.rater.on_heard(score_of(mode)),
                _ => self.rater.on_lost(1),
            }
            self.plot.add(self.slots, figures);
        }
        self.slots += 1;
    }

    /// The sender stops, with or without a SID. Empty frames are no loss until the next speech.
    pub fn pause(&mut self) {
        self.in_pause.fill(true);
    }

    fn count(&mut self, channel: usize, frame: &Frame) -> Bucket {
        let (counts, in_pause) = (&mut self.frames, &mut self.in_pause[channel]);
        let has_bits = !frame.octets().is_empty();
        if has_bits {
            *in_pause = frame.speech_mode().is_none();
        }
        match frame.frame_type() {
            FrameType::Speech(mode) => {
                counts.speech += 1;
                self.by_mode[usize::from(mode.index())] += 1;
            }
            FrameType::NoData if *in_pause => counts.no_data += 1,
            FrameType::NoData | FrameType::SpeechLost => counts.missing += 1,
            _ => counts.sid += 1,
        }
        let is_damaged = has_bits && !frame.is_good();
        counts.total += 1;
        counts.damaged += u64::from(is_damaged);
        self.paused += u64::from(*in_pause);
        Bucket {
            modes: frame.speech_mode().map(|mode| (mode.index(), mode.index())),
            request: self.request.mode(self.band).map(|mode| mode.index()),
            has_pause: *in_pause,
            has_loss: is_damaged || !has_bits && !*in_pause,
            ..Bucket::default()
        }
    }

    pub fn summary(self, name: String) -> StreamSummary {
        let modes = self
            .band
            .modes()
            .zip(self.by_mode)
            .filter(|&(_, frames)| frames > 0);
        StreamSummary {
            name,
            band: self.band,
            channels: self.channels,
            duration_seconds: seconds(self.slots),
            dtx_share: self.paused as f64 / self.frames.total.max(1) as f64,
            frames: self.frames,
            modes: modes
                .map(|(mode, frames)| ModeCount::new(mode, frames))
                .collect(),
            mode_changes: self.modes,
            requests: self.requests,
            mos_estimate: self.rater.estimate(),
            rtp: None,
            violations: Vec::new(),
            plot: self.plot,
            spooled: None,
        }
    }
}
