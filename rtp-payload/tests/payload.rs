//! The RTP payload against the examples of RFC 4867, and against its text followed bit by bit.

mod common;

use amr_codec::Band::{Narrow, Wide};
use amr_codec::{Band, Frame, FrameType};
use amr_rtp_payload::{Cmr, Format, Header, Interleave, PackError, UnpackError};
use common::{blocks, frame};
use proptest::prelude::*;
use test_support::seeded;

fn binary(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:08b}")).collect()
}

fn bits(frame: &Frame) -> String {
    binary(frame.octets())[..frame.frame_type().bit_count(frame.band())].to_owned()
}

fn header(cmr: u8, interleave: Option<(u8, u8)>) -> Header {
    Header {
        cmr: Cmr::from_bits(cmr),
        interleave: interleave.map(|(length, index)| Interleave { length, index }),
    }
}

fn pack(format: Format, header: Header, frames: &[Frame]) -> Result<Vec<u8>, PackError> {
    let mut buffer = vec![0xff; 20_000];
    let length = format.pack(header, frames, &mut buffer)?;
    buffer.truncate(length);
    Ok(buffer)
}

/// The frames pack to these bits, and unpack from them.
fn check(format: Format, header: Header, frames: &[Frame], expected: &str) {
    let octets = pack(format, header, frames).unwrap();
    assert_eq!(binary(&octets), expected.replace(' ', ""));
    let payload = format.unpack(&octets).unwrap();
    assert_eq!(payload.header(), header);
    assert_eq!(payload.frames().len(), frames.len());
    assert_eq!(payload.frames().collect::<Vec<_>>(), frames);
    assert!(
        payload
            .frame_types()
            .eq(frames.iter().map(Frame::frame_type))
    );
}

/// The register of 4.4.2.1.
fn crc(frame: &Frame) -> u8 {
    let class_a: &[usize] = match frame.band() {
        Narrow => &[42, 49, 55, 58, 61, 75, 65, 81, 39],
        Wide => &[54, 64, 72, 72, 72, 72, 72, 72, 72, 40],
    };
    let count = class_a[usize::from(frame.frame_type().index(frame.band()))];
    let step = |register: u8, bit| match (register & 1 == 1) ^ (bit == '1') {
        true => register >> 1 ^ 0b1011_1000,
        false => register >> 1,
    };
    bits(frame).chars().take(count).fold(0, step)
}

fn sorted(frames: &[Frame]) -> String {
    let column = |n| {
        frames
            .iter()
            .filter_map(move |f| f.octets().get(n).copied())
    };
    binary(&(0..Frame::MAX_OCTETS).flat_map(column).collect::<Vec<_>>())
}

fn spelled_out(format: Format, header: Header, frames: &[Frame]) -> String {
    let padded = |bits: String| format!("{bits:0<0$}", bits.len().next_multiple_of(8));
    let field = |bits| {
        if format.is_octet_aligned() {
            padded(bits)
        } else {
            bits
        }
    };
    let mut text = field(format!("{:04b}", header.cmr.bits()));
    text.extend(
        header
            .interleave
            .map(|i| format!("{:04b}{:04b}", i.length, i.index)),
    );
    for (n, frame) in frames.iter().enumerate() {
        let (more, good) = (u8::from(n + 1 < frames.len()), u8::from(frame.is_good()));
        text += &field(format!(
            "{more}{:04b}{good}",
            frame.frame_type().index(frame.band())
        ));
    }
    let protected = frames
        .iter()
        .filter(|f| format.has_crc() && !f.octets().is_empty());
    text += &binary(&protected.map(crc).collect::<Vec<_>>());
    if format.has_robust_sorting() {
        return text + &sorted(frames);
    }
    text.extend(frames.iter().map(|frame| field(bits(frame))));
    padded(text)
}

#[test]
fn example_4_3_5_1_has_one_frame() {
    let frames = [frame(Narrow, 4, 1)];
    let expected = format!("1111 0 0100 1 {} 00", bits(&frames[0]));
    check(
        Format::bandwidth_efficient(Narrow),
        Header::default(),
        &frames,
        &expected,
    );
}

#[test]
fn example_4_3_5_2_has_speech_a_sid_and_no_data() {
    let frames = [0, 9, 15, 1].map(|index| frame(Wide, index, index));
    let data = frames.each_ref().map(bits).concat();
    let expected = format!("0001 1 0000 1 1 1001 1 1 1111 1 0 0001 1 {data} 0000000");
    check(
        Format::bandwidth_efficient(Wide),
        header(1, None),
        &frames,
        &expected,
    );
}

#[test]
fn example_4_3_5_3_has_three_blocks_of_two_channels() {
    let frames = [1, 2, 3, 4, 5, 6].map(|seed| frame(Narrow, 4, seed));
    let data = frames.each_ref().map(bits).concat();
    let expected = format!("1111 {} 0 0100 1 {data}", "1 0100 1".repeat(5));
    let format = Format::bandwidth_efficient(Narrow)
        .with_channels(2)
        .unwrap();
    check(format, Header::default(), &frames, &expected);
}

#[test]
fn example_4_4_5_1_has_two_aligned_frames() {
    let frames = [1, 2].map(|seed| frame(Narrow, 5, seed));
    let [first, second] = frames.each_ref().map(bits);
    let expected = format!("0110 0000 1 0101 1 00 0 0101 1 00 {first} 0 {second} 0");
    check(
        Format::octet_aligned(Narrow),
        header(6, None),
        &frames,
        &expected,
    );
}

#[test]
fn example_4_4_5_2_has_every_option() {
    let frames = [1, 2, 3, 4].map(|seed| frame(Narrow, 5, seed));
    let toc = "1 0101 1 00".repeat(3) + "0 0101 1 00";
    let crcs = binary(&frames.each_ref().map(crc));
    let expected = format!("0110 0000 0001 0000 {toc} {crcs} {}", sorted(&frames));
    let format = with_options(Narrow, 2, [true; 4]);
    check(format, header(6, Some((1, 0))), &frames, &expected);
}

#[test]
fn damage_clears_q_only_within_class_a() {
    let format = Format::octet_aligned(Narrow).with_crc(true);
    let octets = pack(format, Header::default(), &[frame(Narrow, 2, 1)]).unwrap();
    for bit in 0..118 {
        let mut damaged = octets.clone();
        damaged[3 + bit / 8] ^= 0x80 >> (bit % 8);
        let received = format.unpack(&damaged).unwrap().frames().next().unwrap();
        assert_eq!(received.is_good(), bit > 54, "d({bit})");
    }
}

#[test]
fn reserved_and_padding_bits_are_ignored() {
    let format = Format::octet_aligned(Narrow).with_crc(true);
    let frames = [frame(Narrow, 8, 1)];
    let mut octets = pack(format, Header::default(), &frames).unwrap();
    octets[0] |= 0x0f;
    octets[1] |= 0x03;
    octets[7] |= 0x01;
    let payload = format.unpack(&octets).unwrap();
    assert_eq!(payload.header(), Header::default());
    assert!(payload.frames().eq(frames));
}

#[test]
fn a_malformed_payload_is_refused_with_its_cause() {
    use UnpackError::*;
    let plain = Format::octet_aligned(Narrow);
    let refusal = |format: Format, octets: &[u8]| format.unpack(octets).unwrap_err();
    let wrong_length = |expected, found| WrongLength { expected, found };
    assert_eq!(refusal(plain, &[]), Truncated);
    assert_eq!(refusal(plain, &[0xf0, 0xfc]), Truncated);
    assert_eq!(refusal(plain, &[0xf0, 0x7c, 0]), wrong_length(2, 3));
    assert_eq!(refusal(plain, &[0xf0, 0x44, 0]), wrong_length(7, 3));
    assert_eq!(refusal(plain, &[0xfc; 1500]), TooManyFrames);
    assert_eq!(
        refusal(plain.with_channels(2).unwrap(), &[0xf0, 0x7c]),
        PartialBlock(1)
    );
    let error = refusal(plain.with_interleaving(true), &[0xf0, 0x12, 0x7c]);
    assert_eq!(
        error.to_string(),
        "interleaving index 2 is above the length 1"
    );
    for (band, reserved) in [(Narrow, 9..=14), (Wide, 10..=13)] {
        for index in reserved {
            let error = refusal(Format::octet_aligned(band), &[0xf0, index << 3]);
            assert_eq!(error, ReservedFrameType(index));
        }
    }
}

#[test]
fn frames_that_do_not_suit_the_format_are_refused() {
    use PackError::*;
    let plain = Format::octet_aligned(Narrow);
    let refusal = |format, frames: &[Frame]| pack(format, Header::default(), frames).unwrap_err();
    let one = [frame(Narrow, 7, 1)];
    assert_eq!(refusal(plain, &[]), FrameCount(0));
    assert_eq!(refusal(plain, &[one[0]; 301]), FrameCount(301));
    assert_eq!(refusal(plain, &[frame(Wide, 7, 1)]), WrongBand(Wide));
    assert_eq!(
        refusal(plain, &[frame(Narrow, 9, 1)]),
        ForbiddenFrameType(FrameType::GsmEfrSid)
    );
    assert_eq!(
        refusal(plain.with_channels(2).unwrap(), &one),
        PartialBlock(1)
    );
    assert_eq!(
        refusal(plain.with_interleaving(true), &one),
        Interleave(None)
    );
    for (is_interleaved, fields) in [(false, (1, 0)), (true, (1, 2)), (true, (16, 0))] {
        let header = header(15, Some(fields));
        let result = pack(plain.with_interleaving(is_interleaved), header, &one);
        assert_eq!(result, Err(Interleave(header.interleave)));
    }
    assert_eq!(
        plain.pack(Header::default(), &one, &mut [0; 32]),
        Err(BufferTooSmall(33))
    );
}

#[test]
fn the_largest_payload_round_trips() {
    let frames: Vec<_> = (0..Format::MAX_FRAMES)
        .map(|n| frame(Wide, 8, n as u8))
        .collect();
    let (format, header) = (with_options(Wide, 6, [true; 4]), header(8, Some((15, 15))));
    check(
        format,
        header,
        &frames,
        &spelled_out(format, header, &frames),
    );
}

fn with_options(band: Band, channels: usize, options: [bool; 4]) -> Format {
    let format = match options {
        [false, ..] => Format::bandwidth_efficient(band),
        [true, crc, sorting, interleaving] => Format::octet_aligned(band)
            .with_crc(crc)
            .with_robust_sorting(sorting)
            .with_interleaving(interleaving),
    };
    format.with_channels(channels).unwrap()
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn any_frames_pack_as_the_rfc_spells_out_and_come_back(
        (band, channels, frames) in blocks(),
        options: [bool; 4],
        (cmr, a, b) in (0..16_u8, 0..16_u8, 0..16_u8),
    ) {
        let format = with_options(band, channels, options);
        let header = header(cmr, format.has_interleaving().then_some((a.max(b), a.min(b))));
        check(format, header, &frames, &spelled_out(format, header, &frames));
    }

    /// Every prefix is tried, so that many have the length that their contents call for.
    #[test]
    fn no_octet_string_panics_the_reader(
        octets in prop::collection::vec(any::<u8>(), 300),
        options: [bool; 4],
        channels in 1..=2_usize,
    ) {
        for format in [Narrow, Wide].map(|band| with_options(band, channels, options)) {
            for length in 0..octets.len() {
                let Ok(payload) = format.unpack(&octets[..length]) else { continue };
                let frames: Vec<_> = payload.frames().collect();
                prop_assert_eq!(frames.len(), payload.frames().len());
                prop_assert_eq!(pack(format, payload.header(), &frames)?.len(), length);
            }
        }
    }
}
