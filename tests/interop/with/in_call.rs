//! Kamailio's own functions for a call in progress, on amrd and on rtpengine, between two baresips.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;
use test_support::{Audio, PATIENCE, Process, Relay, free_udp_ports, wait_for_pitches, wait_until};

use crate::fixture::amrd::{self, uri};
use crate::fixture::baresip::Baresip;
use crate::fixture::proxy::Proxy;

const CONFIG: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/tests/interop/fixture/in_call.cfg"
);
/// The pitch that each says.
const CALLER: u32 = 500;
const CALLEE: u32 = 1_100;
const PROMPT: u32 = 1_700;

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn receive(socket: &UdpSocket) -> String {
    let mut buffer = [0; 2_048];
    let length = socket.recv(&mut buffer).unwrap();
    String::from_utf8_lossy(&buffer[..length]).into_owned()
}

struct Call {
    caller: Baresip,
    callee: Baresip,
    proxy: Proxy,
    id: String,
    /// The caller's and the callee's.
    tags: [String; 2],
}

impl Call {
    fn through(relay: &Relay, codec: &str) -> Option<Self> {
        let callee = Baresip::with_codec(codec, "", &Audio::tone(16_000, CALLEE), None)?;
        let proxy = Proxy::with_config(CONFIG, &[relay], callee.port)?;
        let caller = Baresip::with_codec(
            codec,
            "",
            &Audio::tone(16_000, CALLER),
            Some(&uri(proxy.port)),
        )?;
        wait_for_pitches(|| callee.heard_so_far(), &[CALLER], &[]);
        let id = relay.calls()[0].as_str().unwrap().to_owned();
        let sides = relay.request(&json!({"command": "query", "call-id": id}))["tags"].take();
        let tags = ["caller", "callee"].map(|label| {
            let mut sides = sides.as_object().unwrap().iter();
            sides.find(|it| it.1["label"] == label).unwrap().0.clone()
        });
        Some(Self {
            caller,
            callee,
            proxy,
            id,
            tags,
        })
    }

    /// Has Kamailio call a function, as if on a request from the caller. Gives its response.
    #[track_caller]
    fn run(&self, function: &str, flags: &str) -> String {
        let (socket, [from, to]) = (socket(), &self.tags);
        let request = format!(
            "INFO sip:x@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{function}\r\n\
             From: <sip:a@127.0.0.1>;tag={from}\r\nTo: <sip:b@127.0.0.1>;tag={to}\r\nCall-ID: {}\r\n\
             CSeq: 1 INFO\r\nX-Do: {function}\r\nX-Flags: {flags}\r\nContent-Length: 0\r\n\r\n",
            socket.local_addr().unwrap(),
            self.id,
        );
        (socket.send_to(request.as_bytes(), (Ipv4Addr::LOCALHOST, self.proxy.port))).unwrap();
        let response = receive(&socket);
        assert!(response.starts_with("SIP/2.0 200"), "{response}");
        response
    }

    #[track_caller]
    fn assert_callee_hears(&self, present: &[u32], absent: &[u32]) {
        wait_for_pitches(|| self.callee.heard_so_far(), present, absent);
    }

    /// Waits until the callee has decoded nothing for half a second, in which the caller has.
    fn wait_for_callee_to_starve(&self) {
        let mut last = (0.0, Instant::now());
        wait_until("the callee's audio to stop", || {
            let heard = self.callee.heard_so_far().seconds();
            last = if heard == last.0 {
                last
            } else {
                (heard, Instant::now())
            };
            last.1.elapsed() > Duration::from_millis(500)
        });
        wait_for_pitches(|| self.caller.heard_so_far(), &[CALLEE], &[]);
    }
}

/// Gives the report of a digit, without what differs between calls.
fn go_through_the_functions(
    relay: &Relay,
    codec: &str,
    prompt: &str,
    log: &UdpSocket,
) -> Option<Value> {
    let mut call = Call::through(relay, codec)?;
    call.run("silence_media", "directional");
    call.assert_callee_hears(&[], &[CALLER]);
    call.run("unsilence_media", "directional");
    call.assert_callee_hears(&[CALLER], &[]);

    call.run("block_media", "label=caller");
    call.wait_for_callee_to_starve();
    let response = call.run("play_media", &format!("file={prompt} label=callee"));
    assert!(response.contains("X-Duration: 60000"), "{response}");
    call.assert_callee_hears(&[PROMPT], &[CALLER]);
    call.run("stop_media", "label=callee");
    call.run("unblock_media", "label=caller");
    call.assert_callee_hears(&[CALLER], &[PROMPT]);

    call.run("block_dtmf", "all");
    call.caller.command("sndcode", "4");
    let _blocked = receive(log);
    call.assert_callee_hears(&[CALLER], &[]);
    call.run("unblock_dtmf", "all");
    call.caller.command("sndcode", "7");
    let mut report: Value = serde_json::from_str(&receive(log)).unwrap();
    call.callee.process.wait_for_line("'7'");
    assert!(!call.callee.process.output().contains("'4'"));

    assert_eq!(
        [report["callid"].take(), report["source_tag"].take()],
        [&*call.id, &call.tags[0]]
    );
    assert!(
        call.tags
            .iter()
            .all(|it| report["tags"].as_array().unwrap().contains(&json!(it)))
    );
    assert!(report["timestamp"].take().is_u64() && report["duration"].take().is_u64());
    report["tags"].take();
    // rtpengine 10.5 does not send this yet.
    let label = report.as_object_mut().unwrap().remove("source_label");
    assert!(label.is_none_or(|it| it == "caller"));
    Some(report)
}

#[test]
fn kamailios_functions_do_on_amrd_what_they_do_on_rtpengine() {
    let (folder, log) = (TempDir::new().unwrap(), socket());
    let (prompt, destination) = (folder.path().join("prompt.wav"), log.local_addr().unwrap());
    Audio::tone(16_000, PROMPT).write_wav(&prompt);
    let options = ["--num-threads=2", &format!("--dtmf-log-dest={destination}")];
    let Some(rtpengine) = Relay::rtpengine(free_udp_ports(), &options) else {
        return;
    };
    let config = format!(
        "dtmf-log-dest = '{destination}'\ndtmf-log-blocked = true\n[relay]\nplay-folder = {:?}",
        folder.path()
    );
    let amrd = || Relay::amrd(env!("CARGO_BIN_EXE_amrd"), &config);
    let run = |relay: &Relay, codec| {
        go_through_the_functions(relay, codec, prompt.to_str().unwrap(), &log)
    };
    let theirs = run(&rtpengine, "PCMA/8000");
    assert_eq!(run(&amrd(), "PCMA/8000"), theirs);
    assert_eq!(run(&amrd(), "AMR-WB/16000"), theirs);
}

#[test]
fn the_harness_tells_which_services_rtpengine_has() {
    let Some(relay) = Relay::rtpengine(free_udp_ports(), &["--num-threads=2"]) else {
        return;
    };
    let (folder, target) = (
        TempDir::new().unwrap(),
        format!("ng:127.0.0.1:{}", relay.port),
    );
    let mut command = amrd::command();
    command.current_dir(&folder).args([
        "conform",
        "--json=-",
        "--only=service.",
        "--jobs=2",
        "--target",
        &target,
    ]);
    let mut process = Process::spawn(&mut command);
    process.wait();
    let report: Value = serde_json::from_str(&process.stdout()).unwrap();
    let checks = report["checks"].as_array().unwrap().iter();
    let passed = checks
        .filter(|it| it["result"] == "passed")
        .map(|it| it["name"].as_str().unwrap());
    let shared = [
        "prompt",
        "stop-media",
        "block-media",
        "silence-g711",
        "block-events",
        "subscriber",
    ];
    assert_eq!(
        Vec::from_iter(passed),
        shared.map(|it| format!("service.{it}")),
        "{report:#}"
    );
}
