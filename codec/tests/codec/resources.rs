//! What a channel takes of the heap.

use allocation_counter::measure;
use amr_codec::{Decoder, Encoder};

use crate::signals::{damaged, talk};
use crate::{BANDS, every_mode};

#[test]
fn an_encoder_and_a_decoder_hold_less_than_12_kib() {
    for band in BANDS {
        let heap = measure(|| drop((Encoder::with_dtx(band), Decoder::new(band)))).bytes_max;
        let size = heap as usize + size_of::<(Encoder, Decoder)>();
        println!("{band}: {size} octets");
        assert!((1024..12 * 1024).contains(&size), "{band}: {size}");
    }
}

#[test]
fn nothing_is_allocated_after_construction() {
    for mode in every_mode() {
        let (band, size) = (mode.band(), mode.band().frame_samples());
        let (mut encoder, mut decoder) = (Encoder::with_dtx(band), Decoder::new(band));
        let (input, mut output) = ([talk(band), vec![8; 3 * size]].concat(), vec![0; size]);
        let mut frames = Vec::with_capacity(input.len() / size);
        let encoding = measure(|| {
            frames.extend(
                input
                    .chunks(size)
                    .map(|pcm| encoder.encode_serial(mode, pcm).unwrap()),
            );
        });
        frames.extend(damaged(&frames));
        let decoding = measure(|| {
            for frame in &frames {
                decoder.decode(&frame.to_frame(), &mut output).unwrap();
            }
        });
        assert_eq!(
            (encoding.count_total, decoding.count_total),
            (0, 0),
            "{mode:?}"
        );
    }
}
