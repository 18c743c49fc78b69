//! Storage files: those of the standards' programs, our own, and damaged ones.

mod common;

use amr_codec::Band::{Narrow, Wide};
use amr_codec::{Band, Frame};
use amr_rtp_payload::storage::{Error, Reader, Writer};
use common::{blocks, frame};
use proptest::prelude::*;
use test_support::{seeded, shared_data};

fn write(band: Band, channels: usize, frames: &[Frame]) -> Result<Vec<u8>, Error> {
    let mut writer = Writer::new(Vec::new(), band, channels)?;
    frames.iter().try_for_each(|frame| writer.write(frame))?;
    writer.finish()
}

/// The whole frames, and the error that follows them.
fn read(file: &[u8]) -> (Vec<Frame>, Option<Error>) {
    let mut items: Vec<_> = Reader::new(file).unwrap().collect();
    let error = items.pop_if(|item| item.is_err()).and_then(Result::err);
    (items.into_iter().map(Result::unwrap).collect(), error)
}

#[test]
fn files_of_the_standards_programs_are_read_and_written_back_the_same() {
    for (name, band) in [("formats/nb.amr", Narrow), ("formats/wb.awb", Wide)] {
        let Some(path) = shared_data(name) else {
            return;
        };
        let file = std::fs::read(path).unwrap();
        let (frames, error) = read(&file);
        assert!(error.is_none());
        assert!(
            band.modes()
                .all(|mode| frames.iter().any(|f| f.speech_mode() == Some(mode)))
        );
        assert_eq!(write(band, 1, &frames).unwrap(), file);
    }
}

#[test]
fn headers_are_as_section_5_draws_them() {
    let speech = frame(Narrow, 2, 1);
    let expected = [b"#!AMR\n\x14", speech.octets()].concat();
    assert_eq!(write(Narrow, 1, &[speech]).unwrap(), expected);
    assert_eq!(write(Wide, 1, &[]).unwrap(), b"#!AMR-WB\n");
    assert_eq!(write(Narrow, 6, &[]).unwrap(), b"#!AMR_MC1.0\n\0\0\0\x06");
    let completed = write(Wide, 2, &[Frame::lost(Wide)]).unwrap();
    assert_eq!(completed, b"#!AMR-WB_MC1.0\n\0\0\0\x02\x74\x7c");
}

#[test]
fn reserved_and_padding_bits_are_ignored() {
    let (frames, error) = read(b"#!AMR_MC1.0\n\xff\xff\xff\xf2\xff\xff");
    assert_eq!(frames, [Frame::no_data(Narrow); 2]);
    assert!(error.is_none());
}

#[test]
fn a_damaged_file_gives_its_whole_frames_and_then_the_offset() {
    let (frames, error) = read(b"#!AMR\n\x7c\x7c\x3c\x01\x02");
    assert_eq!(frames.len(), 2);
    assert!(matches!(error, Some(Error::Truncated { offset: 8 })));

    let (frames, error) = read(b"#!AMR_MC1.0\n\0\0\0\x02\x7c\x7c\x7c");
    assert_eq!(frames.len(), 3);
    assert!(matches!(error, Some(Error::Truncated { offset: 19 })));

    let (frames, error) = read(b"#!AMR\n\x7c\x4c\x7c");
    assert_eq!(frames.len(), 1);
    assert!(matches!(
        error,
        Some(Error::ReservedFrameType {
            index: 9,
            offset: 7
        })
    ));
}

#[test]
fn a_bad_header_is_refused_with_its_cause() {
    let refusal = |file: &[u8]| Reader::new(file).unwrap_err();
    for file in [&b""[..], b"#!AMR", b"#!AMR-WB+\n", b"RIFF"] {
        assert!(matches!(refusal(file), Error::NoMagic));
    }
    assert!(matches!(
        refusal(b"#!AMR_MC1.0\n\0"),
        Error::Truncated { offset: 12 }
    ));
    assert!(matches!(
        refusal(b"#!AMR_MC1.0\n\0\0\0\0"),
        Error::Channels(_)
    ));
}

#[test]
fn what_a_file_cannot_hold_is_not_written() {
    let refusal = |channels, frame| write(Narrow, channels, &[frame]).unwrap_err();
    assert!(matches!(
        refusal(1, frame(Wide, 0, 1)),
        Error::WrongBand(Wide)
    ));
    assert!(matches!(
        refusal(1, frame(Narrow, 10, 1)),
        Error::ForbiddenFrameType(_)
    ));
    assert!(matches!(
        refusal(7, frame(Narrow, 0, 1)),
        Error::Channels(_)
    ));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_frames_come_back((band, channels, frames) in blocks()) {
        let file = write(band, channels, &frames)?;
        let reader = Reader::new(&file[..])?;
        prop_assert_eq!((reader.band(), reader.channels()), (band, channels));
        prop_assert_eq!(reader.collect::<Result<Vec<_>, _>>()?, frames);
    }

    #[test]
    fn no_octet_string_panics_the_reader(body in prop::collection::vec(any::<u8>(), 0..200)) {
        for magic in ["", "#!AMR\n", "#!AMR-WB\n", "#!AMR_MC1.0\n", "#!AMR-WB_MC1.0\n"] {
            let file = [magic.as_bytes(), &body].concat();
            let items = Reader::new(&file[..]).map_or(0, Iterator::count);
            prop_assert!(items <= body.len());
        }
    }
}
