//! SIPp as a VoLTE handset: INVITE, 183, PRACK, UPDATE, 200. It sends back the RTP that it gets.

use std::process::Command;

use tempfile::TempDir;
use test_support::{
    Audio, Process, assert_same_speech, free_udp_ports, peer, synthetic_speech,
    wait_for_udp_listener,
};

use crate::fixture::amrd::{self, Amrd};

/// Also gives its SIP port.
fn sipp(scenario: &str, folder: &TempDir, callee: Option<u16>) -> Option<(Process, u16)> {
    let port = *free_udp_ports().start();
    let options = format!(
        "-m 1 -nostdin -i 127.0.0.1 -bind_local -p {port} -mi 127.0.0.1 -mp {} -rtp_echo -ci 127.0.0.1 -cp {}",
        port + 4,
        port + 2
    );
    let mut command = Command::new(peer("sipp")?);
    command
        .current_dir(folder)
        .args(options.split(' '))
        .arg("-sf");
    command.arg(format!(
        "{}/tests/interop/scenarios/{scenario}.xml",
        env!("CARGO_MANIFEST_DIR")
    ));
    Some((
        Process::spawn(command.args(callee.map(|port| format!("127.0.0.1:{port}")))),
        port,
    ))
}

#[test]
fn amrd_answer_rings_only_once_the_handset_has_its_bearer() {
    let (folder, speech) = (TempDir::new().unwrap(), synthetic_speech(1, 16_000, 2.2));
    let (mut amrd, port) = Amrd::answer(&speech.padded(0.2, 0.0));
    if let Some((mut handset, _)) = sipp("handset_calls", &folder, Some(port)) {
        handset.wait_for_success();
        assert_same_speech(&speech, &amrd.heard());
    }
}

#[test]
fn amrd_call_confirms_its_bearer_to_the_handset() {
    let (folder, speech) = (TempDir::new().unwrap(), synthetic_speech(1, 16_000, 2.2));
    let Some((mut handset, port)) = sipp("handset_answers", &folder, None) else {
        return;
    };
    wait_for_udp_listener(port);
    speech
        .padded(0.2, 0.2)
        .write_wav(folder.path().join("said.wav"));
    let options = ["--preconditions", "--play=said.wav", "--record=heard.wav"];
    Process::run(
        amrd::command()
            .current_dir(&folder)
            .args(["call", &amrd::uri(port)])
            .args(options),
    );
    handset.wait_for_success();
    assert_same_speech(&speech, &Audio::read_wav(folder.path().join("heard.wav")));
}
