//! The three classes of importance. Class A, the leading bits, is what the CRCs cover.

use amr_codec::{Band, FrameType};

/// RFC 4867 table 1, which is normative for the payload (4.4.2.1). TS 26.101 table 2 agrees.
const NARROW: [u8; 8] = [42, 49, 55, 58, 61, 75, 65, 81];
/// TS 26.201 table 2.
const WIDE: [u8; 9] = [54, 64, 72, 72, 72, 72, 72, 72, 72];

/// How many of a frame's bits are class A. In a SID, all are.
pub(crate) fn class_a(band: Band, frame_type: FrameType) -> usize {
    match (frame_type, band) {
        (FrameType::Speech(mode), Band::Narrow) => NARROW[usize::from(mode.index())].into(),
        (FrameType::Speech(mode), Band::Wide) => WIDE[usize::from(mode.index())].into(),
        _ => frame_type.bit_count(band),
    }
}

/// How many of a frame's bits are in classes A, B and C, which follow one another in that order
/// (table 2 of TS 26.101 and of TS 26.201).
pub fn class_bits(band: Band, frame_type: FrameType) -> [usize; 3] {
    let a = class_a(band, frame_type);
    let c = match (band, frame_type.index(band)) {
        (Band::Narrow, 6) => 40,
        (Band::Narrow, 7) => 60,
        _ => 0,
    };
    [a, frame_type.bit_count(band) - a - c, c]
}
