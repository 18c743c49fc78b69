//! The odd frame whose mode is outside the far side's set, encoded anew in one that is inside.

use std::collections::VecDeque;

use amr_codec::{Decoder, Encoder, Frame, Mode};

use crate::media::MAX_FRAME_SAMPLES;
use crate::media::send::{Sender, at_most};
use crate::negotiate::Codec;

/// A decoder and an encoder that start cold run over this many earlier frames first.
const WARM_UP_FRAMES: usize = 3;

#[derive(Default)]
struct Channel {
    /// The latest frames that the codecs have not seen.
    unseen: VecDeque<Frame>,
    codecs: Option<Box<(Decoder, Encoder)>>,
}

#[derive(Default)]
pub struct Reencoder {
    channels: Vec<Channel>,
    pub frames: u64,
}

impl Reencoder {
    /// Replaces each frame of the block that `sender` may not send.
    pub fn fit(&mut self, slot: i64, block: &mut [Frame], sender: &mut Sender) {
        let Codec::Amr(far) = sender.codec() else {
            return;
        };
        if !far.has_mode_set() {
            return;
        }
        self.channels.resize_with(block.len(), Channel::default);
        for (frame, channel) in block.iter_mut().zip(&mut self.channels) {
            if channel.unseen.len() > WARM_UP_FRAMES {
                channel.unseen.pop_front();
            }
            channel.unseen.push_back(*frame);
            if let Some(mode) = frame
                .speech_mode()
                .filter(|mode| !far.mode_set().contains(*mode))
            {
                let bound = sender
                    .mode_for(slot)
                    .map_or(mode, |allowed| allowed.min(mode));
                *frame = channel.encode_unseen(at_most(far.mode_set(), bound));
                self.frames += 1;
            }
        }
    }
}

impl Channel {
    /// Gives the last of them in `mode`.
    fn encode_unseen(&mut self, mode: Mode) -> Frame {
        let band = mode.band();
        let make = || Box::new((Decoder::new(band), Encoder::new(band)));
        let (decoder, encoder) = &mut **self.codecs.get_or_insert_with(make);
        let pcm = &mut [0; MAX_FRAME_SAMPLES][..band.frame_samples()];
        let encoded = self.unseen.drain(..).map(|frame| {
            decoder.decode(&frame, pcm)?;
            encoder.encode(mode, pcm)
        });
        encoded.fold(Frame::lost(band), |_, frame| {
            frame.expect("all is of the band")
        })
    }
}
