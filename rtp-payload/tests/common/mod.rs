//! Frames for the tests.

use amr_codec::{Band, Frame, FrameType};
use proptest::prelude::*;

/// A frame of the type with this number, whose bits vary with `seed`.
pub fn frame(band: Band, index: u8, seed: u8) -> Frame {
    let frame_type = FrameType::from_index(band, index).unwrap();
    let octet = |n: usize| ((n + 1) * (usize::from(seed) * 2 + 167) % 257) as u8;
    let octets: Vec<_> = (0..frame_type.octet_count(band)).map(octet).collect();
    Frame::new(band, frame_type, &octets).unwrap()
}

/// A band, a channel count, and 1 to 12 frame-blocks of any types that RFC 4867 carries.
pub fn blocks() -> impl Strategy<Value = (Band, usize, Vec<Frame>)> {
    let bands = prop::sample::select(&[Band::Narrow, Band::Wide][..]);
    (bands, 1..=6_usize, 1..=12_usize).prop_flat_map(|(band, channels, blocks)| {
        let types = match band {
            Band::Narrow => (0..=8).chain([15]).collect::<Vec<u8>>(),
            Band::Wide => (0..=9).chain([14, 15]).collect(),
        };
        let one = (prop::sample::select(types), any::<u8>(), any::<bool>())
            .prop_map(move |(index, seed, good)| frame(band, index, seed).with_quality(good));
        let frames = prop::collection::vec(one, channels * blocks);
        (Just(band), Just(channels), frames)
    })
}
