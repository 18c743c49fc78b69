//! Sending AMR: an encoder for each channel, the choice of mode, and the packetizer.

use amr_codec::{Encoder, Frame, FrameType};
use amr_rtp_payload::{Cmr, Fmtp};

use super::mode_control::ModeControl;
use super::packetizer::{Packed, Packetizer};
use super::{SendSettings, Terms};
use crate::media::stats::FrameCounts;
use crate::media::{MAX_CHANNELS, MAX_FRAME_SAMPLES};

pub struct AmrCoder {
    fmtp: Fmtp,
    dtx: bool,
    /// Made at the first PCM, since a stream that is only repacked needs none.
    encoders: Vec<Encoder>,
    pub modes: ModeControl,
    pub packetizer: Packetizer,
}

impl AmrCoder {
    pub fn new(fmtp: Fmtp, terms: Terms, settings: SendSettings) -> Self {
        let mut packetizer = Packetizer::new(&fmtp, terms.ptime, terms.max_ptime);
        packetizer.set_redundancy(settings.redundancy);
        Self {
            fmtp,
            dtx: settings.dtx,
            encoders: Vec::new(),
            modes: ModeControl::new(&fmtp, settings.mode(fmtp.band())),
            packetizer,
        }
    }

    /// Sets the CMR of our packets. One outside the mode-set is not sent (RFC 4867 8.1).
    pub fn request(&mut self, cmr: Cmr) -> bool {
        let mode = cmr.mode(self.fmtp.band());
        let is_allowed = mode.is_some_and(|mode| self.fmtp.mode_set().contains(mode));
        self.packetizer.cmr = if is_allowed { cmr } else { Cmr::NONE };
        self.packetizer.cmr == cmr
    }

    pub fn encode(&mut self, slot: i64, pcm: &[i16]) -> [Frame; MAX_CHANNELS] {
        let (band, channels) = (self.fmtp.band(), self.fmtp.channels());
        let make = if self.dtx {
            Encoder::with_dtx
        } else {
            Encoder::new
        };
        self.encoders.reserve_exact(channels - self.encoders.len());
        self.encoders.resize_with(channels, || make(band));
        let mode = self.modes.mode_for(slot);
        let mut block = [Frame::no_data(band); MAX_CHANNELS];
        let samples = &mut [0; MAX_FRAME_SAMPLES][..band.frame_samples()];
        for (channel, encoder) in self.encoders.iter_mut().enumerate() {
            let samples = if channels == 1 {
                pcm
            } else {
                for (sample, all) in samples.iter_mut().zip(pcm.chunks_exact(channels)) {
                    *sample = all[channel];
                }
                &*samples
            };
            block[channel] = encoder
                .encode(mode, samples)
                .expect("mode and PCM are of the band");
        }
        block
    }

    /// A frame that the peer did not agree to becomes NO_DATA.
    pub fn send(
        &mut self,
        slot: i64,
        frames: &[Frame],
        counts: &mut FrameCounts,
        emit: &mut dyn FnMut(Packed<'_>),
    ) {
        let mut block = [Frame::no_data(self.fmtp.band()); MAX_CHANNELS];
        let block = &mut block[..self.fmtp.channels()];
        for (place, frame) in block.iter_mut().zip(frames) {
            if self.may_send(frame) {
                *place = *frame;
            }
            if place.speech_mode().is_some() {
                self.modes.on_speech_sent();
            }
            counts.count(place);
        }
        self.packetizer.push(slot, block, emit);
    }

    fn may_send(&self, frame: &Frame) -> bool {
        frame.band() == self.fmtp.band()
            && match frame.frame_type() {
                FrameType::Speech(mode) => self.fmtp.mode_set().contains(mode),
                FrameType::Sid | FrameType::SpeechLost | FrameType::NoData => true,
                FrameType::GsmEfrSid | FrameType::TdmaEfrSid | FrameType::PdcEfrSid => false,
            }
    }
}
