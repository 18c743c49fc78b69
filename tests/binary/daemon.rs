//! `run` and `check`.

use std::fs;
use std::path::Path;

use test_support::{Audio, assert_same_speech};

use crate::amrd::Folder;
use crate::raw_peer::RawPeer;

const SIP: &str = "[sip]\nlisten = \"127.0.0.1:0\"\n";

fn samples() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/config"))
}

#[test]
fn every_sample_configuration_passes_the_check() {
    let folder = Folder::new();
    let files = fs::read_dir(samples())
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let checked = files
        .filter(|path| path.extension().is_some_and(|kind| kind == "toml"))
        .map(|path| {
            fs::copy(path, folder.path("sample.toml")).unwrap();
            assert!(folder.run("check --config sample.toml").contains("valid"));
        });
    assert!(checked.count() > 0);
}

#[test]
fn the_echo_sample_echoes_a_call() {
    let folder = Folder::new();
    let sample = fs::read_to_string(samples().join("echo.toml")).unwrap();
    folder.write("amrd.toml", &sample.replace(":5060", ":0"));
    let (mut daemon, address) = folder.listener("run --config amrd.toml");
    let speech = folder.speech("speech.wav", 4, 2.0);
    folder.run(&format!(
        "call sip:echo@{address} --play speech.wav --record echo.wav --duration 3"
    ));
    assert_same_speech(&speech, &folder.wav("echo.wav"));
    daemon.signal("TERM");
    daemon.wait_for_success();
}

#[test]
fn the_daemon_plays_a_greeting_and_records_each_call_to_a_new_file() {
    let folder = Folder::new();
    let (greeting, message) = (
        folder.speech("greeting.wav", 5, 2.0),
        folder.speech("message.wav", 6, 2.0),
    );
    fs::create_dir(folder.path("calls")).unwrap();
    folder.write(
        "amrd.toml",
        &format!("{SIP}[sip.answer]\nplay = \"greeting.wav\"\nrecord-folder = \"calls\""),
    );
    for _restart in 0..2 {
        let (mut daemon, address) = folder.listener("run --config amrd.toml");
        folder.run(&format!(
            "call sip:{address} --play message.wav --record heard.wav"
        ));
        assert_same_speech(&greeting, &folder.wav("heard.wav"));
        daemon.signal("INT");
        daemon.wait_for_success();
    }
    let recordings = fs::read_dir(folder.path("calls")).unwrap().map(|entry| {
        assert_same_speech(&message, &Audio::read_wav(entry.unwrap().path()));
    });
    assert_eq!(recordings.count(), 2);
}

#[test]
fn with_no_answer_section_calls_are_refused() {
    let folder = Folder::new();
    folder.write("amrd.toml", SIP);
    let (_daemon, address) = folder.listener("run --config amrd.toml");
    folder.assert_fails(&format!("call sip:{address} --record x.wav"), &["480"]);
}

#[test]
fn a_call_past_the_limit_is_refused_and_the_first_goes_on() {
    let folder = Folder::new();
    folder.write("amrd.toml", &format!("{SIP}max-calls = 1\n[sip.answer]"));
    let (_daemon, address) = folder.listener("run --config amrd.toml");
    let (mut first, mut second) = (RawPeer::calling(address), RawPeer::calling(address));
    first.invite(&first.sdp("sendrecv"), 200, "");
    second.invite(&second.sdp("sendrecv"), 486, "");
    first.receive_rtp();
    first.hang_up();
}

#[test]
fn check_and_run_name_the_key_or_the_file_at_fault() {
    let folder = Folder::new();
    for (rest, named) in [
        ("lisen = 1", "lisen"),
        ("[sip.answer]\nplay = \"missing.wav\"", "missing.wav"),
        ("[sip.answer]\nrecord-folder = \"nowhere\"", "nowhere"),
    ] {
        folder.write("amrd.toml", &format!("{SIP}{rest}"));
        folder.assert_fails("check --config amrd.toml", &[named]);
        folder.assert_fails("run --config amrd.toml", &[named]);
    }
}
