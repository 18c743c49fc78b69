//! Calls that outlive the daemon, through a folder.

use std::os::unix::fs::PermissionsExt;
use std::time::SystemTime;

use rtc_srtp::context::Context;
use rtc_srtp::protection_profile::ProtectionProfile;

use super::*;

/// Each test has its own ports, which nobody else takes while the daemon is down.
fn keeping(more: &str) -> Relay {
    let (first, last) = free_udp_ports().into_inner();
    relay(&format!(
        "[rtp]\nports = '{first}-{last}'\n[service]\ncall-records = 'calls.jsonl'\n\
         [relay]\nrecord-folder = '.'\n[state]\nfolder = 'state'\n{more}"
    ))
}

fn restart(relay: &mut Relay, signal: &str) {
    relay.stop(signal);
    relay.start_again();
    relay.calls();
}

/// The sequence number, the timestamp and the SSRC.
fn numbers(packet: &[u8]) -> (u16, u32, u32) {
    let word = |at: usize| u32::from_be_bytes(packet[at..at + 4].try_into().unwrap());
    (word(0) as u16, word(4), word(8))
}

#[track_caller]
fn assert_runs_on(before: &[u8], after: &[u8]) {
    let (before, after) = (numbers(before), numbers(after));
    assert_eq!(after.2, before.2, "the SSRC");
    assert!(
        after.0.wrapping_sub(before.0) as i16 > 0,
        "{before:?} {after:?}"
    );
    assert!(
        after.1.wrapping_sub(before.1) as i32 > 0,
        "{before:?} {after:?}"
    );
}

/// The last packet that has come, once the daemon has stopped.
fn last_heard(phone: &Phone) -> Vec<u8> {
    let mut last = phone.receive();
    while !phone.has_heard_nothing() {
        last = phone.receive();
    }
    last
}

#[test]
fn a_killed_daemon_goes_on_with_a_call_behind_nat_and_its_recording() {
    let (mut relay, unreachable) = (keeping(""), Phone::new());
    let (mut caller, mut callee) = (Phone::new(), Phone::new());
    let began = SystemTime::now();
    let [near, far] = connect_pcma(&relay, "call", &unreachable, &callee);
    relay.command("start recording", "call", json!({}));
    caller.assert_reaches(near, &callee);
    let learned = caller.socket.local_addr().unwrap();
    let file = relay.wait_for_snapshot(&format!("\"source\":\"{learned}\""));
    for (path, mode) in [(&*file, 0o600), (file.parent().unwrap(), 0o700)] {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, mode);
    }
    let killed = SystemTime::now();
    restart(&mut relay, "KILL");

    // The caller has not sent since, so only the snapshot can tell where it is.
    callee.assert_reaches(far, &caller);
    caller.assert_reaches(near, &callee);
    assert_eq!(way(&relay, "call"), "forward");
    let mut moved = Phone::new();
    let tags = json!({"from-tag": "b", "to-tag": "a"});
    assert_eq!(
        audio_address(&relay.offer("call", &moved.sdp("8"), tags.clone())),
        near
    );
    assert_eq!(
        audio_address(&relay.answer("call", &unreachable.sdp("8"), tags)),
        far
    );
    caller.assert_reaches(near, &moved);
    moved.assert_reaches(far, &caller);

    assert_eq!(
        relay.command("delete", "call", json!({"flags": ["fatal"]}))["result"],
        "ok"
    );
    wait_until("an empty folder", || relay.snapshots().is_empty());
    relay.stop("TERM");
    let [record] = &relay.records()[..] else {
        panic!("{:?}", relay.records())
    };
    let started = humantime::parse_rfc3339(record["started"].as_str().unwrap()).unwrap();
    assert!(began - Duration::from_millis(1) <= started && started <= killed);
    assert_eq!(record["legs"][0]["packets_received"], 3);
    let files = fs::read_dir(relay.folder.path())
        .unwrap()
        .map(|it| it.unwrap().path());
    let mut parts =
        Vec::from_iter(files.filter(|it| it.extension().is_some_and(|it| it == "pcap")));
    parts.sort();
    assert_eq!(parts.len(), 2);
    assert!(parts[1].metadata().unwrap().len() > 4 * 172);
}

#[test]
fn a_stream_of_our_own_runs_on_however_old_its_snapshot() {
    let (mut relay, mut caller, callee) = (keeping(""), Phone::new(), Phone::new());
    let options = json!({"codec": {"mask": ["all"], "transcode": ["PCMU"]}});
    let [near, _] = connect(&relay, "call", &caller.sdp("8"), options, &callee.sdp("0"));
    let file = relay.wait_for_snapshot("\"timestamps\":[");
    let oldest = fs::read(&file).unwrap();
    caller.send(near, 8, &[0x20; 160]);
    for signal in ["KILL", "TERM", "KILL"] {
        (0..10).for_each(|_| drop(callee.receive()));
        wait_until("a packet", || !callee.has_heard_nothing());
        relay.stop(signal);
        let before = last_heard(&callee);
        fs::write(&file, &oldest).unwrap();
        relay.start_again();
        assert_eq!(way(&relay, "call"), "transcode");
        caller.send(near, 8, &[0x20; 160]);
        assert_runs_on(&before, &callee.receive());
    }
    assert!(relay.records().is_empty());
}

/// The receiver is another's, with replay protection, and sees the sequence numbers wrap.
#[test]
fn a_forwarded_stream_goes_on_under_sdes_though_its_sender_repeats_its_numbers() {
    use base64::Engine;
    let (mut relay, caller, callee) = (keeping(""), Phone::new(), Phone::new());
    let onward = relay.offer(
        "call",
        &caller.sdp("8"),
        json!({"transport-protocol": "RTP/SAVP"}),
    );
    let key = onward
        .split("inline:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap();
    let key = base64::engine::general_purpose::STANDARD
        .decode(key)
        .unwrap();
    let (profile, provider) = (
        ProtectionProfile::Aes128CmHmacSha1_80,
        rtc_srtp::crypto::default_provider().unwrap(),
    );
    let window = Some(rtc_srtp::option::srtp_replay_protection(64));
    let mut receiver = Context::new(
        &key[..16],
        &key[16..],
        profile,
        window,
        None,
        provider.crypto(),
    )
    .unwrap();
    let line = format!(
        "8|a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{}",
        "A".repeat(40)
    );
    let answer = callee.sdp(&line).replace("RTP/AVP", "RTP/SAVP");
    let near = audio_address(&relay.answer("call", &answer, json!({})));

    let (mut keystreams, mut last, mut oldest) = (Vec::new(), None::<Vec<u8>>, None);
    for round in 0..3 {
        for sequence in (65_530..65_540_u32).map(|it| it as u16) {
            let timestamp = 160 * keystreams.len() as u32;
            caller
                .socket
                .send_to(
                    &test_support::rtp_packet(8, sequence, timestamp, 9, &[0; 160]),
                    near,
                )
                .unwrap();
            let packet = callee.receive();
            assert_eq!(
                receiver.decrypt_rtp(&packet).unwrap()[12..],
                [0; 160],
                "round {round}"
            );
            assert!(
                !keystreams.contains(&packet[12..172].to_vec()),
                "round {round}"
            );
            keystreams.push(packet[12..172].to_vec());
            last.replace(packet.clone())
                .inspect(|before| assert_runs_on(before, &packet));
            oldest.get_or_insert_with(|| {
                let file = relay.wait_for_snapshot("\"ceiling\"");
                (fs::read(&file).unwrap(), file)
            });
        }
        relay.stop("KILL");
        oldest
            .iter()
            .for_each(|(octets, file)| fs::write(file, octets).unwrap());
        relay.start_again();
        relay.calls();
        // A stream that is taken up starts at its ceiling, and may then send 120 packets a second.
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[test]
fn sigterm_keeps_the_calls_and_sigusr1_drains_them() {
    let (mut relay, mut caller, callee) = (keeping(""), Phone::new(), Phone::new());
    let [near, _] = connect_pcma(&relay, "call", &caller, &callee);
    relay.offer("ringing", &caller.sdp("8"), json!({}));
    assert!(relay.stop("TERM").success());
    assert_eq!((relay.snapshots().len(), relay.records().len()), (2, 0));
    relay.start_again();
    relay.answer("ringing", &callee.sdp("8"), json!({}));

    relay.process.signal("USR1");
    relay.process.wait_for_line("taking no new calls");
    relay.process.signal("TERM");
    caller.assert_reaches(near, &callee);
    relay.command("delete", "call", json!({}));
    assert!(relay.stop("INT").success());
    assert_eq!((relay.snapshots().len(), relay.records().len()), (0, 2));
}

#[test]
fn a_snapshot_that_cannot_be_used_is_skipped_and_the_others_load() {
    let (mut relay, mut caller, callee) =
        (keeping("expiry-seconds = 600"), Phone::new(), Phone::new());
    let [near, _] = connect_pcma(&relay, "call", &caller, &callee);
    relay.stop("TERM");
    let good = relay.snapshots().remove(0);
    let text = fs::read_to_string(&good).unwrap();
    let (header, body) = text.split_once('\n').unwrap();
    let old = serde_json::from_str::<Value>(header).unwrap()["written"]
        .as_u64()
        .unwrap()
        - 601_000;
    let mut crc = flate2::Crc::new();
    crc.update(&[&old.to_be_bytes(), body.trim().as_bytes()].concat());
    let expired = json!({"version": 1, "written": old, "crc32": crc.sum()});
    let faults = [
        (
            text.replace("\"version\":1,\"written", "\"version\":2,\"written"),
            "it is of version 2",
        ),
        (text[..text.len() / 2].to_owned(), "it is torn"),
        (String::new(), "it is torn"),
        (text.replace("PCMA", "PCMU"), "it is torn or damaged"),
        (format!("{expired}\n{body}"), "it has expired"),
    ];
    let file = |number: usize| good.with_file_name(format!("{number:016x}.call"));
    for (number, (text, _)) in faults.iter().enumerate() {
        fs::write(file(number), text).unwrap();
    }
    relay.start_again();
    assert_eq!(relay.calls(), ["call"]);
    caller.assert_reaches(near, &callee);
    for (number, (_, cause)) in faults.iter().enumerate() {
        let line = relay
            .process
            .wait_for_line(&format!("skipping the snapshot {number:016x}: {cause}"));
        assert!(line.contains("WARN"), "{line}");
    }
    relay.command("delete", "call", json!({}));
    wait_until("only the later version to be left", || {
        relay.snapshots() == [file(0)]
    });
}

#[test]
fn blocks_and_a_subscription_outlive_the_daemon() {
    let (mut call, recorder) = (Call::through(keeping(""), json!({})), Phone::new());
    call.order(
        "subscribe request",
        json!({"from-tag": "a", "to-tag": "srs"}),
    );
    call.order(
        "subscribe answer",
        json!({"to-tag": "srs", "sdp": recorder.sdp(EVENTS)}),
    );
    call.order("block media", json!({"from-tag": "b"}));
    call.order("block DTMF", json!({}));
    call.relay.wait_for_snapshot("\"digits\":true");
    restart(&mut call.relay, "KILL");

    call.phones[0].press(call.ports[0], 4);
    call.say(0, 0xd5);
    assert_eq!(
        [recorder.receive()[12], call.phones[1].receive()[12]],
        [0xd5; 2]
    );
    call.order("unblock DTMF", json!({}));
    assert_eq!(call.crossing(), [Some(1), None]);
    call.order("unsubscribe", json!({"to-tag": "srs"}));
}

#[test]
fn a_stream_that_had_a_prompt_runs_on_with_the_other_sides_audio() {
    let mut call = Call::through(keeping(""), json!({}));
    call.say(0, 1);
    // A minute of AMR's NO_DATA.
    let blob = format!("#!AMR\n{}", "|".repeat(3_000));
    call.order("play media", json!({"from-tag": "b", "blob": blob}));
    (0..20).for_each(|_| drop(call.phones[1].receive()));
    wait_until("one more packet", || !call.phones[1].has_heard_nothing());
    call.relay.stop("TERM");
    let before = last_heard(&call.phones[1]);
    call.relay.start_again();
    wait_until("the caller's audio", || {
        call.say(0, 2);
        !call.phones[1].has_heard_nothing()
    });
    let after = call.phones[1].receive();
    assert_eq!(after[12], 2);
    assert_runs_on(&before, &after);
}
