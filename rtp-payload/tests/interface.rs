//! IF1 and IF2, against the worked examples of TS 26.101 and TS 26.201.

mod common;

use amr_codec::Band::{self, Narrow, Wide};
use amr_codec::{Frame, FrameType};
use amr_rtp_payload::Interface::{self, If1, If2};
use amr_rtp_payload::{Cmr, Format, FrameError, Header, class_bits};
use common::{blocks, frame};
use proptest::prelude::*;

fn packed(interface: Interface, frame: &Frame, request: u8) -> Vec<u8> {
    let mut octets = Vec::new();
    interface.pack(frame, Cmr::from_bits(request), &mut octets);
    let read = interface.unpack(frame.band(), &octets).unwrap();
    assert_eq!((read.frame, read.length), (*frame, octets.len()));
    assert!(read.has_zero_padding);
    octets
}

fn d(frame: &Frame, index: usize) -> u8 {
    frame.octets()[index / 8] >> (7 - index % 8) & 1
}

/// These bits of the frame as a number, the first most significant.
fn number(frame: &Frame, indices: impl Iterator<Item = usize>) -> u8 {
    indices.fold(0, |number, index| number << 1 | d(frame, index))
}

/// The remainder of the class A bits times D^8, by long division.
fn codec_crc(frame: &Frame) -> u8 {
    let [class_a, ..] = class_bits(frame.band(), frame.frame_type());
    let bits = (0..class_a).map(|index| d(frame, index)).chain([0; 8]);
    let remainder = bits.fold(0_u16, |rest, bit| match rest << 1 | u16::from(bit) {
        rest @ 0x100.. => rest ^ 0b1_0111_0001,
        rest => rest,
    });
    remainder as u8
}

fn sid(band: Band, trailer: u8) -> Frame {
    Frame::new(band, FrameType::Sid, &[0x12, 0x34, 0x56, 0x78, trailer]).unwrap()
}

#[test]
fn if1_is_as_tables_5_6_and_8_draw_it() {
    for (frame, request, header, length) in [
        (frame(Narrow, 3, 1), 1, [0b0011_1011, 0b0010_0000], 20),
        (sid(Narrow, 0b1011_1100), 2, [0b1000_1011, 0b0100_0000], 8),
        (frame(Narrow, 9, 1), 15, [0b1001_1111, 0b1110_0000], 9),
        // TS 26.201 draws 12.65 kbit/s as type 3, and type 9 as 1000.
        (frame(Wide, 2, 1), 1, [0b0010_1000, 0b0010_0001], 35),
        (sid(Wide, 0b1011_0011), 2, [0b1001_1000, 0b0011_0010], 8),
    ] {
        let expected = [&header[..], &[codec_crc(&frame)], frame.octets()].concat();
        assert_eq!(packed(If1, &frame, request), expected);
        assert_eq!(expected.len(), length);
    }
}

#[test]
fn amr_if2_is_as_tables_a1a_and_a2_draw_it() {
    let speech = frame(Narrow, 3, 1);
    let octets = packed(If2, &speech, 15);
    assert_eq!(octets[0], number(&speech, (0..4).rev()) << 4 | 3);
    assert_eq!(octets[1], number(&speech, (4..12).rev()));
    assert_eq!(octets[17..], [number(&speech, (132..134).rev())]);
    let update_in_mode_3 = packed(If2, &sid(Narrow, 0b0001_1100), 15);
    assert_eq!(update_in_mode_3, [0x88, 0xc4, 0xa2, 0xe6, 0x81, 3]);
}

#[test]
fn amr_wb_if2_is_as_tables_a1a_and_a2_draw_it() {
    let speech = frame(Wide, 1, 1);
    let octets = packed(If2, &speech, 15);
    assert_eq!(octets[0], 0b0001_1000 | number(&speech, 0..3));
    assert_eq!(octets[1], number(&speech, 3..11));
    assert_eq!(octets[22..], [number(&speech, 171..177) << 2]);
    let update_in_mode_3 = packed(If2, &sid(Wide, 0b0001_0011), 15);
    assert_eq!(
        update_in_mode_3,
        [0x98, 0x91, 0xa2, 0xb3, 0xc0, 0b1001_1000]
    );
}

#[test]
fn every_frame_type_has_the_length_of_table_a1b() {
    let narrow = [13, 14, 16, 18, 19, 21, 26, 31, 6, 6, 6, 6, 0, 0, 0, 1];
    let wide = [18, 23, 33, 37, 41, 47, 51, 59, 61, 6, 0, 0, 0, 0, 1, 1];
    for (band, lengths) in [(Narrow, narrow), (Wide, wide)] {
        for (index, length) in (0..).zip(lengths) {
            if length == 0 {
                let error = If2.unpack(band, &[index * 0x11; 64]).unwrap_err();
                assert!(matches!(error, FrameError::BadValue { .. }));
                continue;
            }
            let frame = frame(band, index, 7);
            let octets = packed(If2, &frame, 15);
            assert_eq!(octets.len(), length);
            assert_eq!(
                If2.unpack(band, &octets[..length - 1]),
                Err(FrameError::Truncated)
            );
            let crc = packed(If1, &frame, 0).get(2).copied();
            assert_eq!(crc, (length > 1).then(|| codec_crc(&frame)));
        }
    }
}

#[test]
fn the_classes_are_those_of_table_2() {
    let classes = |band: Band, index| class_bits(band, frame(band, index, 0).frame_type());
    assert_eq!(classes(Narrow, 0), [42, 53, 0]);
    assert_eq!(classes(Narrow, 6), [65, 99, 40]);
    assert_eq!(classes(Narrow, 7), [81, 103, 60]);
    assert_eq!(classes(Narrow, 9), [43, 0, 0]);
    assert_eq!(classes(Wide, 7), [72, 389, 0]);
}

#[test]
fn a_wrong_crc_clears_the_quality_and_keeps_the_frame() {
    let speech = frame(Wide, 0, 1);
    let mut octets = packed(If1, &speech, 0);
    octets[2] ^= 1;
    let read = If1.unpack(Wide, &octets).unwrap();
    assert_eq!(
        (read.frame, read.passes_crc),
        (speech.with_quality(false), Some(false))
    );
}

#[test]
fn amr_has_no_bad_frame_in_if2_and_no_bad_no_data_in_if1() {
    let mut octets = Vec::new();
    If2.pack(
        &frame(Narrow, 7, 1).with_quality(false),
        Cmr::NONE,
        &mut octets,
    );
    If1.pack(
        &Frame::no_data(Narrow).with_quality(false),
        Cmr::NONE,
        &mut octets,
    );
    assert_eq!(octets, [0x0f, 0xf8]);
    assert_eq!(
        If1.unpack(Narrow, &[0xf0]).unwrap().frame,
        Frame::no_data(Narrow)
    );
}

proptest! {
    #![proptest_config(test_support::seeded(500))]

    #[test]
    fn if1_comes_back_from_a_payload_with_its_request((band, _, frames) in blocks(), request in 0..8_u8, aligned: bool) {
        let format = if aligned { Format::octet_aligned(band) } else { Format::bandwidth_efficient(band) };
        for frame in frames.iter().filter(|frame| !frame.octets().is_empty()) {
            let if1 = packed(If1, frame, request);
            let (read, mut packet) = (If1.unpack(band, &if1).unwrap(), [0; 100]);
            let length = format.pack(Header::new(read.request), &[read.frame], &mut packet).unwrap();
            prop_assert_eq!(packet[0] >> 4, request);
            let payload = format.unpack(&packet[..length]).unwrap();
            let carried = payload.frames().next().unwrap();
            prop_assert_eq!(packed(If1, &carried, payload.header().cmr.bits()), if1);
        }
    }

    #[test]
    fn any_octets_give_a_frame_within_them_or_an_error(octets in prop::collection::vec(any::<u8>(), 0..70)) {
        for (interface, band) in [(If1, Narrow), (If1, Wide), (If2, Narrow), (If2, Wide)] {
            if let Ok(read) = interface.unpack(band, &octets) {
                prop_assert!((1..=octets.len()).contains(&read.length));
            }
        }
    }
}
