//! Class A: the leading bits of a frame, which matter most and which the CRCs cover.

use amr_codec::{Band, FrameType};

/// RFC 4867 table 1, which is normative for the payload (4.4.2.1). TS 26.101 table 2 agrees.
const NARROW: [u8; 8] = [42, 49, 55, 58, 61, 75, 65, 81];
/// TS 26.201 table 2.
const WIDE: [u8; 9] = [54, 64, 72, 72, 72, 72, 72, 72, 72];

/// How many of a frame's bits are class A. In a SID, all are.
pub(crate) fn bit_count(band: Band, frame_type: FrameType) -> usize {
    match (frame_type, band) {
        (FrameType::Speech(mode), Band::Narrow) => NARROW[usize::from(mode.index())].into(),
        (FrameType::Speech(mode), Band::Wide) => WIDE[usize::from(mode.index())].into(),
        _ => frame_type.bit_count(band),
    }
}
