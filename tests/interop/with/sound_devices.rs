//! Live audio through cpal.
#![cfg(feature = "devices")]

use std::fs;

use tempfile::TempDir;
use test_support::{Process, assert_same_speech, demo_speech, synthetic_speech, wait_until};

use crate::fixture::amrd;
use crate::fixture::pulseaudio::VirtualDevices;

#[test]
fn speech_goes_from_a_microphone_through_a_call_to_a_speaker_both_ways() {
    let Some((here, there)) = VirtualDevices::start().zip(VirtualDevices::start()) else {
        return;
    };
    // Both talk at once from the start, which an echo canceller ducks until it knows the room.
    let folder = TempDir::new().unwrap();
    let config = folder.path().join("amrd.toml");
    fs::write(&config, "[audio]\necho-cancellation = false").unwrap();
    let options = [format!("--config={}", config.display())];
    let (mut callee, port) = amrd::answer(there.attach(&mut amrd::command()), &options);
    let mut caller = Process::spawn(
        here.attach(
            amrd::command()
                .args(["call", &amrd::uri(port)])
                .args(options),
        ),
    );
    for end in [&mut caller, &mut callee] {
        end.wait_for_line("AMR-WB");
    }

    let (ours, theirs) = (demo_speech(16_000), synthetic_speech(4, 16_000, 5.0));
    let talkers = [
        here.speak(&ours.padded(1.0, 0.0)),
        there.speak(&theirs.padded(1.0, 0.0)),
    ];
    for mut talker in talkers {
        talker.wait_for_success();
    }
    let end = there.heard().seconds() + 1.0;
    wait_until("the last words", || there.heard().seconds() >= end);
    caller.signal("INT");
    caller.wait_for_success();
    callee.wait_for_success();

    assert_same_speech(&ours, &there.heard());
    assert_same_speech(&theirs, &here.heard());
}

#[test]
fn a_missing_device_is_one_line_with_the_way_out() {
    let home = TempDir::new().unwrap();
    let config = home.path().join("alsa.conf");
    fs::write(&config, "pcm.default { type hw card absent }\n").unwrap();
    let mut command = amrd::command();
    command
        .args(["answer", "--listen", "127.0.0.1:0"])
        .env("ALSA_CONFIG_PATH", config);
    let mut process = Process::spawn(&mut command);
    assert_eq!(process.wait().code(), Some(1));
    let error = process.stderr();
    assert_eq!(error.lines().count(), 1, "{error}");
    assert!(
        error.contains("microphone") && error.contains("--play"),
        "{error}"
    );
}
