//! Calls with a stock baresip. Each side says something else, so that an echo cannot pass.

use amr_codec::Band;
use test_support::{Audio, assert_same_speech, demo_speech, synthetic_speech};

use crate::fixture::amrd::{Amrd, uri};
use crate::fixture::baresip::Baresip;

#[test]
fn baresip_calls_amrd_in_amr() {
    baresip_calls(Band::Narrow);
}

#[test]
fn baresip_calls_amrd_in_amr_wb() {
    baresip_calls(Band::Wide);
}

#[test]
fn amrd_calls_baresip_in_amr() {
    amrd_calls(Band::Narrow);
}

#[test]
fn amrd_calls_baresip_in_amr_wb() {
    amrd_calls(Band::Wide);
}

fn baresip_calls(band: Band) {
    let (mut amrd, port) = Amrd::answer(&ours());
    let speech = theirs().padded(0.5, 2.5);
    if let Some(mut phone) = Baresip::start(band, &speech, Some(&uri(port))) {
        assert_each_heard_the_other(band, &mut amrd, &mut phone);
    }
}

fn amrd_calls(band: Band) {
    // The long silence leaves the hanging up to amrd.
    if let Some(mut phone) = Baresip::start(band, &theirs().padded(0.5, 60.0), None) {
        let mut amrd = Amrd::call(phone.port, &ours().padded(0.0, 1.0));
        assert_each_heard_the_other(band, &mut amrd, &mut phone);
    }
}

fn ours() -> Audio {
    demo_speech(16_000).padded(0.5, 0.0)
}

fn theirs() -> Audio {
    synthetic_speech(1, 16_000, 5.0)
}

fn assert_each_heard_the_other(band: Band, amrd: &mut Amrd, phone: &mut Baresip) {
    let (by_amrd, by_phone) = (amrd.heard(), phone.heard());
    assert_eq!([by_amrd.rate, by_phone.rate], [band.sample_rate(); 2]);
    assert_same_speech(&theirs(), &by_amrd);
    assert_both_sentences(&demo_speech(16_000), &by_phone);
}

/// Looks for the sentences of `spoken` apart, since baresip records only the packets that it
/// gets and so shortens a DTX pause.
#[track_caller]
fn assert_both_sentences(spoken: &Audio, heard: &Audio) {
    let mut first = spoken.clone();
    let second = Audio {
        rate: spoken.rate,
        samples: first.samples.split_off(pause(spoken)),
    };
    assert_same_speech(&first, heard);
    assert_same_speech(&second, heard);
}

/// The end of the first second of silence that follows speech.
fn pause(audio: &Audio) -> usize {
    let is_quiet = |sample: &i16| sample.unsigned_abs() < 100;
    let start = audio.samples.iter().position(|sample| !is_quiet(sample));
    let mut quiet_for = 0;
    (start.expect("speech")..audio.samples.len())
        .find(|&index| {
            quiet_for = if is_quiet(&audio.samples[index]) {
                quiet_for + 1
            } else {
                0
            };
            quiet_for == audio.rate
        })
        .expect("a pause")
}
