//! Guards exactness where the standards' vectors are not at hand.
//!
//! `digests.txt` has a line for each run, with two hexadecimal digits for each frame. It was
//! recorded from a codec that matched every vector, and changes only if the signals do:
//! `AMRD_RECORD_DIGESTS=1 cargo test -p amr-codec digests`.

use amr_codec::{Band, Decoder, Encoder, Mode, SerialFrame};

use crate::signals::{Dice, damaged, talk};
use crate::{BANDS, every_mode};

const RECORD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/codec/digests.txt");

/// A digest of everything so far, in each frame's place. A change shows from its frame on.
fn running_digests(frames: impl Iterator<Item = Vec<u16>>) -> String {
    let mut state = 0xcbf2_9ce4_8422_2325_u64;
    let mut digest = |words: Vec<u16>| {
        for word in words {
            state = (state ^ u64::from(word))
                .wrapping_mul(0x0100_0000_01b3)
                .rotate_left(29);
        }
        format!("{:02x}", state % 251)
    };
    frames.map(&mut digest).collect()
}

fn decoded(band: Band, frames: &[SerialFrame]) -> String {
    let (mut decoder, mut pcm) = (Decoder::new(band), vec![0; band.frame_samples()]);
    running_digests(frames.iter().map(|frame| {
        decoder.decode_serial(frame, &mut pcm).unwrap();
        pcm.iter().map(|&sample| sample as u16).collect()
    }))
}

/// The lines of one encoding, its decoding, and its decoding after damage.
fn run(
    name: &str,
    band: Band,
    mut encoder: Encoder,
    mut mode: impl FnMut() -> Mode,
) -> [(String, String); 3] {
    let encode = |pcm| encoder.encode_serial(mode(), pcm).unwrap();
    let pcm = talk(band);
    let frames: Vec<_> = pcm.chunks(band.frame_samples()).map(encode).collect();
    let words = |frame: &SerialFrame| {
        frame
            .bits()
            .map(u16::from)
            .chain([frame.kind() as u16])
            .collect()
    };
    [
        (
            format!("{name}, encoded"),
            running_digests(frames.iter().map(words)),
        ),
        (format!("{name}, decoded"), decoded(band, &frames)),
        (format!("{name}, damaged"), decoded(band, &damaged(&frames))),
    ]
}

#[test]
fn every_mode_codes_the_test_signal_as_it_did_when_it_matched_the_vectors() {
    let mut runs = Vec::new();
    for mode in every_mode() {
        runs.extend(run(
            &format!("{mode:?} with DTX"),
            mode.band(),
            Encoder::with_dtx(mode.band()),
            || mode,
        ));
    }
    for band in BANDS {
        for (name, encoder) in [
            ("with", Encoder::with_dtx(band)),
            ("without", Encoder::new(band)),
        ] {
            let (mut dice, modes) = (Dice(4867), band.modes().collect::<Vec<_>>());
            runs.extend(run(
                &format!("{band} switching {name} DTX"),
                band,
                encoder,
                || modes[dice.below(modes.len())],
            ));
        }
    }
    if std::env::var_os("AMRD_RECORD_DIGESTS").is_some() {
        let lines = runs
            .iter()
            .map(|(name, digests)| format!("{name}: {digests}\n"));
        std::fs::write(RECORD, lines.collect::<String>()).unwrap();
        panic!("recorded; run again without AMRD_RECORD_DIGESTS");
    }
    let record = std::fs::read_to_string(RECORD).unwrap();
    assert_eq!(record.lines().count(), runs.len());
    for ((name, digests), line) in runs.iter().zip(record.lines()) {
        let recorded = line.strip_prefix(&format!("{name}: ")).unwrap();
        if let Some(digit) = digests
            .bytes()
            .zip(recorded.bytes())
            .position(|(a, b)| a != b)
        {
            panic!(
                "{name}: frame {}, counted from 0, is the first that differs",
                digit / 2
            );
        }
        assert_eq!(digests.len(), recorded.len(), "{name}");
    }
}
