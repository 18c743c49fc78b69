//! A prompt: audio in memory that any number of calls play, encoded once for each format.
//!
//! A worker never encodes a prompt. It asks for a rendition, and whoever holds the other end of the
//! channel of [`Encoding`]s makes it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use amr_codec::{Band, Encoder, Frame, Mode};
use amr_rtp_payload::ModeSet;

use super::FRAME;
use super::port::PcmFormat;
use super::send::Sender;
use crate::negotiate::{Codec, CodecName};

const MODES_A_BAND: usize = 9;
const RENDITIONS: usize = 2 * MODES_A_BAND + CodecName::ALL.len();

/// One channel of audio, at both of the rates that we encode from.
#[derive(Default)]
pub struct PromptAudio {
    pub narrow: Vec<i16>,
    pub wide: Vec<i16>,
    /// What it was decoded from, if it came as frames.
    pub frames: Vec<Frame>,
    /// Its file's sample rate. Bare PCM has none, and plays at each listener's.
    pub rate: Option<u32>,
}

/// A way to encode a prompt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    /// The frames of its file, with their bits untouched.
    Original,
    Amr(Mode),
    Other(CodecName),
}

/// 20 ms of a prompt.
pub(super) enum Block<'a> {
    Frame(Frame),
    Payload(&'a [u8]),
}

enum Blocks {
    Frames(Vec<Frame>),
    Payloads(Vec<Box<[u8]>>),
}

#[derive(Default)]
struct Rendition {
    is_asked_for: AtomicBool,
    blocks: OnceLock<Blocks>,
}

pub struct Prompt {
    audio: PromptAudio,
    /// Those of its file's speech frames.
    modes: Option<ModeSet>,
    has_dtx: bool,
    renditions: [Rendition; RENDITIONS],
    encoder: SyncSender<Encoding>,
}

/// A rendition that a call is waiting for.
pub struct Encoding(Arc<Prompt>, Coding);

impl Prompt {
    pub fn new(audio: PromptAudio, has_dtx: bool, encoder: SyncSender<Encoding>) -> Self {
        let modes = audio.frames.iter().filter_map(Frame::speech_mode);
        Self {
            modes: ModeSet::from_modes(modes),
            audio,
            has_dtx,
            renditions: std::array::from_fn(|_| Rendition::default()),
            encoder,
        }
    }

    /// The longest that it lasts for any listener.
    pub fn longest(&self) -> Duration {
        FRAME * self.frames_at(Band::Narrow.sample_rate()) as u32
    }

    fn pcm(&self, rate: u32) -> impl ExactSizeIterator<Item = &[i16]> {
        let is_narrow = rate == Band::Narrow.sample_rate();
        let pcm = [&self.audio.wide, &self.audio.narrow][usize::from(is_narrow)];
        pcm.chunks_exact(PcmFormat { rate, channels: 1 }.block_samples())
    }

    /// Its length for a listener with this sample rate.
    pub(super) fn frames_at(&self, rate: u32) -> usize {
        self.pcm(rate).len()
    }

    /// The rate in which positions in it are counted, for a listener with this one.
    pub(super) fn position_rate(&self, rate: u32) -> u32 {
        self.audio.rate.unwrap_or(rate)
    }

    /// For a listener that takes this codec, and if that is AMR, no mode above `bound`.
    pub(super) fn coding_for(&self, codec: Codec, bound: Option<Mode>) -> Coding {
        let (Codec::Amr(fmtp), Some(bound)) = (codec, bound) else {
            return Coding::Other(codec.name());
        };
        let is_allowed = |mode| fmtp.mode_set().contains(mode) && mode <= bound;
        match self.modes.is_some_and(|it| it.iter().all(is_allowed)) {
            true => Coding::Original,
            false => Coding::Amr(bound),
        }
    }

    fn rendition(&self, coding: Coding) -> Option<&Rendition> {
        Some(match coding {
            Coding::Original => return None,
            Coding::Amr(mode) => {
                &self.renditions[mode.band() as usize * MODES_A_BAND + usize::from(mode.index())]
            }
            Coding::Other(name) => &self.renditions[2 * MODES_A_BAND + name as usize],
        })
    }

    /// Whether it has been encoded this way. If not, that is asked for.
    pub(super) fn is_ready(self: &Arc<Self>, coding: Coding) -> bool {
        let Some(missing) = (self.rendition(coding)).filter(|it| it.blocks.get().is_none()) else {
            return true;
        };
        if !missing.is_asked_for.swap(true, Ordering::Relaxed) {
            let asked = self.encoder.try_send(Encoding(self.clone(), coding));
            missing.is_asked_for.store(asked.is_ok(), Ordering::Relaxed);
        }
        false
    }

    /// `None` past the end, or if it is not ready.
    pub(super) fn block(&self, coding: Coding, index: usize) -> Option<Block<'_>> {
        let frames = match self.rendition(coding).map(|it| it.blocks.get()) {
            None => &self.audio.frames,
            Some(blocks) => match blocks? {
                Blocks::Frames(frames) => frames,
                Blocks::Payloads(payloads) => return Some(Block::Payload(payloads.get(index)?)),
            },
        };
        frames.get(index).copied().map(Block::Frame)
    }

    fn encode(&self, coding: Coding) -> Blocks {
        match coding {
            Coding::Original => Blocks::Frames(self.audio.frames.clone()),
            Coding::Amr(mode) => {
                let mut encoder = match self.has_dtx {
                    true => Encoder::with_dtx(mode.band()),
                    false => Encoder::new(mode.band()),
                };
                let encode = |pcm| encoder.encode(mode, pcm).expect("the PCM is of the band");
                Blocks::Frames(self.pcm(mode.band().sample_rate()).map(encode).collect())
            }
            Coding::Other(name) => {
                let codec = name.usual();
                Blocks::Payloads(Sender::payloads_of(codec, self.pcm(codec.sample_rate())))
            }
        }
    }
}

impl Encoding {
    /// It takes about a second for ten minutes of AMR-WB.
    pub fn run(self) {
        let Self(prompt, coding) = self;
        if let Some(rendition) = prompt.rendition(coding) {
            rendition.blocks.get_or_init(|| prompt.encode(coding));
        }
    }
}
