use amr_codec::{Band, Decoder, Encoder};

use super::*;
use crate::{demo_speech, synthetic_speech};

fn voices(rate: u32) -> [Audio; 3] {
    let babble = |seed| synthetic_speech(seed, rate, 3.0);
    [demo_speech(rate), babble(1), babble(2)]
}

fn through_amr_475(audio: &Audio) -> Audio {
    let band = Band::Narrow;
    let (mut encoder, mut decoder) = (Encoder::with_dtx(band), Decoder::new(band));
    let mut audio = audio.resampled(8000);
    for pcm in audio.samples.chunks_exact_mut(160) {
        let frame = encoder.encode(band.lowest_mode(), pcm).unwrap();
        decoder.decode(&frame, pcm).unwrap();
    }
    audio
}

#[track_caller]
fn assert_rejected(spoken: &Audio, heard: &Audio, most: f32) {
    let found = likeness(spoken, heard);
    println!("{found:?}");
    assert!(found.score < most && !found.is_same_speech(), "{found:?}");
}

#[test]
fn a_copy_at_another_rate_is_found_with_its_delay() {
    for spoken in voices(16_000) {
        let found = assert_same_speech(&spoken, &spoken.resampled(8000).padded(1.234, 0.5));
        assert!(found.score > 0.95 && (found.delay - 1.234).abs() < 0.006);
    }
}

#[test]
fn the_lowest_amr_mode_and_a_restless_jitter_buffer_still_match() {
    for spoken in voices(16_000) {
        let mut heard = through_amr_475(&spoken.padded(0.3, 0.3));
        assert_same_speech(&spoken, &heard);
        heard.samples.splice(6000..6000, [0; 160]);
        heard.samples.drain(12_000..12_160);
        heard.samples.splice(19_000..19_000, [0; 320]);
        assert_same_speech(&spoken, &heard);
    }
}

#[test]
fn silence_and_noise_do_not_match() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise = (0..64_000).map(|_| random.i16(-8000..8000)).collect();
    for samples in [vec![], vec![0; 64_000], noise] {
        let heard = Audio {
            rate: 8000,
            samples,
        };
        for spoken in voices(8000) {
            assert_rejected(&spoken, &heard, 0.3);
        }
    }
}

#[test]
fn other_speech_does_not_match() {
    for spoken in voices(8000) {
        for seed in 10..14 {
            assert_rejected(&spoken, &synthetic_speech(seed, 8000, 8.0), 0.55);
        }
    }
    let [mut first, mut second] = [demo_speech(8000), demo_speech(8000)];
    second.samples = first.samples.split_off(24_000);
    assert_rejected(&first, &second, 0.55);
    assert_rejected(&second, &first, 0.55);
}

#[test]
fn half_of_the_speech_or_the_wrong_speed_does_not_match() {
    for spoken in voices(8000) {
        let mut heard = spoken.clone();
        heard.rate = 16_000;
        assert_rejected(&spoken, &heard, 0.55);
        heard.rate = 8000;
        heard.samples.truncate(spoken.samples.len() / 2);
        assert_rejected(&spoken, &heard, 0.65);
    }
}

#[test]
fn a_whisper_of_the_speech_does_not_match() {
    let spoken = demo_speech(8000);
    let mut heard = spoken.clone();
    heard.samples.iter_mut().for_each(|sample| *sample /= 10);
    assert!(!likeness(&spoken, &heard).is_same_speech());
}
