//! PCM to frames.

use codec_core::codecs::amr::AmrCodec;
use codec_core::types::{CodecConfig, FrameKind, VariableRateCodec};

use crate::{Band, Error, Frame, FrameType, Mode, SerialFrame};

/// The encoder of one channel.
pub struct Encoder {
    band: Band,
    signal_path: AmrCodec,
}

pub(crate) fn signal_path(band: Band) -> AmrCodec {
    let config = match band {
        Band::Narrow => CodecConfig::amr_nb(),
        Band::Wide => CodecConfig::amr_wb(),
    };
    AmrCodec::new(&config).expect("the default configuration is valid")
}

impl Encoder {
    /// An encoder that codes every frame as speech.
    pub fn new(band: Band) -> Self {
        Self {
            band,
            signal_path: signal_path(band),
        }
    }

    /// An encoder with source-controlled rate: a pause becomes SID_FIRST, an update three frames
    /// later and then one in eight, with NO_DATA between them.
    pub fn with_dtx(band: Band) -> Self {
        let mut encoder = Self::new(band);
        encoder.signal_path.set_allow_dtx(true);
        encoder
    }

    /// As [`Self::encode`], but gives the frame as the 3GPP test vectors hold it.
    pub fn encode_serial(&mut self, mode: Mode, pcm: &[i16]) -> Result<SerialFrame, Error> {
        Ok(SerialFrame::from_frame(&self.encode(mode, pcm)?, mode))
    }

    /// Encodes the next 20 ms. The mode may change at any frame.
    pub fn encode(&mut self, mode: Mode, pcm: &[i16]) -> Result<Frame, Error> {
        let band = self.band;
        band.check_band(mode.band())?;
        band.check_samples(pcm)?;
        let coded = self
            .signal_path
            .set_mode(mode.index())
            .and_then(|()| self.signal_path.encode_frame(pcm))
            .expect("the mode and the length were checked");
        match coded.kind {
            FrameKind::Speech => Frame::new(band, FrameType::Speech(mode), &coded.data),
            FrameKind::ComfortNoise => {
                let sid = Frame::new(band, FrameType::Sid, &coded.data)?;
                let kind = sid.sid_kind().expect("the frame is a SID");
                let parameters = std::array::from_fn(|index| sid.octets()[index]);
                Ok(Frame::sid(kind, mode, parameters))
            }
            FrameKind::NoData | FrameKind::Lost => Ok(Frame::no_data(band)),
        }
    }
}
