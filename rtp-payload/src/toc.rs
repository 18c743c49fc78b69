//! The six bits F, FT and Q: an entry of a payload's table of contents (4.3.2), and the header
//! of a stored frame (5.3).

use amr_codec::{Band, Frame, FrameType};

#[derive(Clone, Copy)]
pub(crate) struct Entry(pub(crate) u8);

impl Entry {
    pub(crate) const BITS: usize = 6;

    #[inline]
    pub(crate) fn new(frame: &Frame, is_last: bool) -> Self {
        let index = frame.frame_type().index(frame.band());
        Self(u8::from(!is_last) << 5 | index << 1 | u8::from(frame.is_good()))
    }

    pub(crate) fn from_octet(octet: u8) -> Self {
        Self(octet >> 2)
    }

    pub(crate) fn to_octet(self) -> u8 {
        self.0 << 2
    }

    #[inline]
    pub(crate) fn is_last(self) -> bool {
        self.0 & 0x20 == 0
    }

    #[inline]
    pub(crate) fn type_index(self) -> u8 {
        self.0 >> 1 & 0x0f
    }

    /// `None` if RFC 4867 does not carry this type in this band.
    #[inline]
    pub(crate) fn frame_type(self, band: Band) -> Option<FrameType> {
        FrameType::from_index(band, self.type_index()).filter(|&found| is_carried(found))
    }

    #[inline]
    pub(crate) fn is_good(self) -> bool {
        self.0 & 1 == 1
    }
}

/// Payloads and files take no other codec's comfort noise (4.3.2, 5.3).
#[inline]
pub(crate) fn is_carried(frame_type: FrameType) -> bool {
    use FrameType::{GsmEfrSid, PdcEfrSid, TdmaEfrSid};
    !matches!(frame_type, GsmEfrSid | TdmaEfrSid | PdcEfrSid)
}
