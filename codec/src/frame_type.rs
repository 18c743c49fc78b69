//! The four-bit Frame Type (TS 26.101 table 1a, TS 26.201 table 1a).

use crate::{Band, Mode};

/// What a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FrameType {
    /// Speech at one of the band's rates.
    Speech(Mode),
    /// A silence descriptor: type 8 in AMR, 9 in AMR-WB.
    Sid,
    /// The silence descriptor of GSM-EFR: type 9, in AMR only.
    GsmEfrSid,
    /// The silence descriptor of TDMA-EFR: type 10, in AMR only.
    TdmaEfrSid,
    /// The silence descriptor of PDC-EFR: type 11, in AMR only.
    PdcEfrSid,
    /// Speech known to be lost: type 14, in AMR-WB only.
    SpeechLost,
    /// Nothing was sent or received: type 15.
    NoData,
}

impl FrameType {
    /// The type with this number, or `None` where the band reserves it.
    #[inline]
    pub const fn from_index(band: Band, index: u8) -> Option<Self> {
        if let Some(mode) = band.mode(index) {
            return Some(Self::Speech(mode));
        }
        match (band, index) {
            (Band::Narrow, 8) | (Band::Wide, 9) => Some(Self::Sid),
            (Band::Narrow, 9) => Some(Self::GsmEfrSid),
            (Band::Narrow, 10) => Some(Self::TdmaEfrSid),
            (Band::Narrow, 11) => Some(Self::PdcEfrSid),
            (Band::Wide, 14) => Some(Self::SpeechLost),
            (_, 15) => Some(Self::NoData),
            _ => None,
        }
    }

    /// Its number on the wire.
    #[inline]
    pub const fn index(self, band: Band) -> u8 {
        match self {
            Self::Speech(mode) => mode.index(),
            Self::Sid => band.highest_mode().index() + 1,
            Self::GsmEfrSid => 9,
            Self::TdmaEfrSid => 10,
            Self::PdcEfrSid => 11,
            Self::SpeechLost => 14,
            Self::NoData => 15,
        }
    }

    /// Bits in a frame of this type, headers aside.
    #[inline]
    pub const fn bit_count(self, band: Band) -> usize {
        match (self, band) {
            (Self::Speech(mode), _) => mode.frame_bits(),
            (Self::Sid, Band::Narrow) => 39,
            (Self::Sid, Band::Wide) => 40,
            (Self::GsmEfrSid, _) => 43,
            (Self::TdmaEfrSid, _) => 38,
            (Self::PdcEfrSid, _) => 37,
            (Self::SpeechLost | Self::NoData, _) => 0,
        }
    }

    /// Octets that those bits fill.
    #[inline]
    pub const fn octet_count(self, band: Band) -> usize {
        self.bit_count(band).div_ceil(8)
    }
}
