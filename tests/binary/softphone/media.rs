//! Files, digits, modes and PCM in a call.

use std::fs::{self, File};
use std::process::Stdio;

use test_support::{Audio, assert_same_speech, synthetic_speech, wait_until};

use super::connected;

#[test]
fn a_file_is_played_and_recorded_in_the_mode_that_each_side_asks_for() {
    let (mut alice, mut bob) = connected("[media]\ndtx = false");
    let speech = synthetic_speech(1, 16_000, 2.5);
    speech.write_wav(alice.file("hello.wav"));
    bob.ctl("record 1 heard.wav");
    alice.ctl("play 1 hello.wav");
    alice.expect(&["\"playing\":\"hello.wav\""]);
    alice.expect(&["\"playing\":null"]);
    bob.ctl("record 1");
    assert_same_speech(&speech, &Audio::read_wav(bob.file("heard.wav")));

    for (daemon, command, mode) in [
        (&alice, "mode 1 12.65", 12.65),
        (&bob, "cmr 1 0", 6.6),
        (&bob, "cmr 1", 12.65),
        (&alice, "mode 1", 23.85),
    ] {
        daemon.ctl(command);
        bob.wait_for_figure("1", "/received/mode", |it| it == mode);
    }
    alice.ctl("digits 1 4#d --duration 120");
    for digit in ["4", "#", "D"] {
        let event = bob.expect(&["\"digit\""]);
        assert_eq!(
            (&event["digit"], &event["duration_ms"]),
            (&digit.into(), &120.into())
        );
    }
    alice.wait_for_figure("1", "/round_trip_ms", |it| it >= 0.0);
}

#[test]
fn a_program_speaks_and_listens_through_the_audio_websocket() {
    let (alice, bob) = connected("");
    let speeches = [2, 3].map(|seed| synthetic_speech(seed, 16_000, 2.5));
    let mut programs = [(&alice, &speeches[0]), (&bob, &speeches[1])].map(|(daemon, speech)| {
        let octets: Vec<u8> = speech
            .padded(1.0, 0.0)
            .samples
            .iter()
            .flat_map(|it| it.to_le_bytes())
            .collect();
        fs::write(daemon.file("said.raw"), octets).unwrap();
        let (said, heard) = (
            File::open(daemon.file("said.raw")),
            File::create(daemon.file("heard.raw")),
        );
        daemon
            .command("pcm 1")
            .stdin(said.unwrap())
            .stdout(heard.unwrap())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    });
    let heard = |daemon: &test_support::Daemon| {
        Audio::from_raw(16_000, &fs::read(daemon.file("heard.raw")).unwrap())
    };
    wait_until("the speech", || {
        heard(&alice).seconds().min(heard(&bob).seconds()) > 4.5
    });
    assert!(
        !alice
            .command("pcm 1")
            .stdin(Stdio::null())
            .output()
            .unwrap()
            .status
            .success()
    );
    alice.ctl("hang-up 1");
    assert!(
        programs
            .iter_mut()
            .all(|program| program.wait().unwrap().success())
    );
    assert_same_speech(&speeches[0], &heard(&bob));
    assert_same_speech(&speeches[1], &heard(&alice));
}
