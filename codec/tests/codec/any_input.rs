//! No PCM and no frame can make the codecs panic or overflow. Tests build with overflow checks.

use amr_codec::{Band, Decoder, Encoder, Frame, SerialFrame, SerialKind};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use test_support::seeded;

use crate::BANDS;
use crate::signals::KINDS;

/// A few frames of one pattern repeated, at any level, and often at the ends of the range.
fn stretch() -> impl Strategy<Value = Vec<i16>> {
    let sample = prop_oneof![any::<i16>(), select(vec![i16::MIN, i16::MAX, 0, 8, -1])];
    let pattern = prop_oneof![vec(sample.clone(), 1..5), vec(sample, 5..400)];
    let quieter = prop_oneof![Just(0), 0..16];
    (pattern, quieter, 1..40_usize, 1..4000_usize).prop_map(|(pattern, quieter, hold, length)| {
        let hold = if hold % 2 == 0 { 1 } else { hold };
        (0..length)
            .map(|n| pattern[n / hold % pattern.len()] >> quieter)
            .collect()
    })
}

/// The bits of each sample that the band does not have.
fn unused_bits(band: Band) -> i16 {
    if band == Band::Narrow { 7 } else { 3 }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_pcm_is_coded_and_its_unused_bits_are_ignored(
        band in select(&BANDS[..]),
        stretches in vec(stretch(), 1..10),
        modes in vec(any::<Index>(), 1..4),
        dtx: bool,
    ) {
        let make = if dtx { Encoder::with_dtx } else { Encoder::new };
        let (mut encoder, mut other, mut decoder) = (make(band), make(band), Decoder::new(band));
        let all: Vec<_> = band.modes().collect();
        let pcm = stretches.concat();
        for (pcm, mode) in pcm
            .chunks_exact(band.frame_samples())
            .zip(modes.iter().cycle())
        {
            let mode = *mode.get(&all);
            // Neither is a homing frame.
            let [low, mut high] = [1, unused_bits(band)].map(|bits| {
                pcm.iter()
                    .map(|sample| sample & !unused_bits(band) | bits)
                    .collect::<Vec<_>>()
            });
            let frame = encoder.encode(mode, &low).unwrap();
            prop_assert_eq!(frame, other.encode(mode, &high).unwrap());
            prop_assert!(dtx || frame.speech_mode() == Some(mode));
            decoder.decode(&frame, &mut high).unwrap();
        }
    }

    #[test]
    fn any_frames_are_decoded_to_13_or_14_bits(
        band in select(&BANDS[..]),
        runs in vec((
            prop_oneof![Just(SerialKind::SpeechGood), select(&KINDS[..])],
            any::<Index>(),
            prop_oneof![vec(any::<bool>(), 1..4), vec(any::<bool>(), 477)],
            prop_oneof![4 => Just(1), 1 => 1..60],
        ), 1..40),
    ) {
        let (mut decoder, mut pcm) = (Decoder::new(band), vec![0; band.frame_samples()]);
        let all: Vec<_> = band.modes().collect();
        for (kind, mode, bits, count) in runs {
            let frame = SerialFrame::new(kind, *mode.get(&all), bits.into_iter().cycle());
            for _ in 0..count {
                decoder.decode_serial(&frame, &mut pcm).unwrap();
                prop_assert!(pcm.iter().all(|sample| sample & unused_bits(band) == 0));
            }
        }
    }
}

#[test]
fn the_other_band_and_a_wrong_length_are_errors() {
    let (narrow, wide) = (Band::Narrow.lowest_mode(), Band::Wide.lowest_mode());
    let (mut encoder, mut decoder) = (Encoder::new(Band::Narrow), Decoder::new(Band::Narrow));
    assert!(encoder.encode(wide, &[0; 160]).is_err());
    assert!(encoder.encode(narrow, &[0; 320]).is_err());
    assert!(
        decoder
            .decode(&Frame::no_data(Band::Narrow), &mut [0; 159])
            .is_err()
    );
    for kind in KINDS {
        let frame = SerialFrame::new(kind, wide, []).to_frame();
        assert!(decoder.decode(&frame, &mut [0; 160]).is_err(), "{kind:?}");
    }
}
