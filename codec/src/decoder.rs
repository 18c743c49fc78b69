//! Frames to PCM.

use codec_core::codecs::amr::AmrCodec;
use codec_core::types::{CodedFrame, FrameKind, VariableRateCodec};

use crate::encoder::signal_path;
use crate::{Band, Error, Frame, FrameType, Mode, SerialFrame};

/// The decoder of one channel.
pub struct Decoder {
    /// The last mode seen, which frames without one are decoded in.
    mode: Mode,
    in_pause: bool,
    signal_path: AmrCodec,
}

impl Decoder {
    /// A decoder in its initial state.
    pub fn new(band: Band) -> Self {
        Self {
            mode: band.lowest_mode(),
            in_pause: false,
            signal_path: signal_path(band),
        }
    }

    /// As [`Self::decode`], for a frame with any RX_TYPE.
    pub fn decode_serial(&mut self, frame: &SerialFrame, pcm: &mut [i16]) -> Result<(), Error> {
        self.decode(&frame.to_frame(), pcm)
    }

    /// Decodes the next 20 ms. Call it for every 20 ms, with [`Frame::no_data`] or [`Frame::lost`]
    /// where nothing came: that gives comfort noise in a pause and concealment in speech.
    pub fn decode(&mut self, frame: &Frame, pcm: &mut [i16]) -> Result<(), Error> {
        let band = self.mode.band();
        band.check_band(frame.band())?;
        band.check_samples(pcm)?;
        let kind = match frame.frame_type() {
            FrameType::Speech(_) => FrameKind::Speech,
            FrameType::Sid => FrameKind::ComfortNoise,
            _ if self.in_pause => FrameKind::NoData,
            _ => FrameKind::Lost,
        };
        self.in_pause = matches!(kind, FrameKind::ComfortNoise | FrameKind::NoData);
        self.mode = (frame.speech_mode().or(frame.sid_mode())).unwrap_or(self.mode);
        let coded = CodedFrame {
            kind,
            mode: self.mode.index(),
            quality_ok: frame.is_good(),
            data: frame.octets().to_vec(),
        };
        match self.signal_path.decode_frame(&coded) {
            Ok(samples) => pcm.copy_from_slice(&samples),
            // A SID that names no mode of the band.
            Err(_) => pcm.fill(0),
        }
        Ok(())
    }
}
