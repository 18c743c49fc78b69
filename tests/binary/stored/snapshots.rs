//! Calls that were left in a store with snapshots of version 1.
//!
//! | Call | From | To | It has |
//! |---|---|---|---|
//! | `handset` | AMR-WB, behind NAT | PCMA under SDES | Preconditions, a second callee, a block on the callee, a subscriber |
//! | `web-1`, `web-2` | PCMA | PCMA | ICE and DTLS between the two |
//! | The trunk's | PCMU | PCMU | Privacy, a route set, session timers |

use std::fs;
use std::net::UdpSocket;
use std::path::Path;

use serde_json::{Value, json};
use test_support::{PATIENCE, Relay, rtp_packet, wait_until};

use crate::raw_peer::header;

const STORED: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/tests/binary/stored/snapshots-1"
);
const CONFIG: &str = "
    [rtp]
    address = '127.21.0.1'
    [state]
    folder = 'state'
    expiry-seconds = 4000000000
    [service]
    call-records = 'calls.jsonl'
    [trunk]
    listen = '127.21.0.1:5060'
    peers.a.address = '127.21.0.2:5061'
    peers.b.address = '127.21.0.2:5062'";

fn peer(port: u16) -> UdpSocket {
    let socket = UdpSocket::bind(("127.21.0.2", port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// The next datagram that is neither RTCP nor a session timer's refresh.
fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 4096];
    loop {
        let length = socket.recv(&mut buffer).unwrap();
        if buffer[1] & 0xf8 != 200 && !buffer.starts_with(b"UPDATE") {
            return buffer[..length].to_vec();
        }
    }
}

fn call_in(file: &Path) -> Value {
    serde_json::from_str(fs::read_to_string(file).unwrap().lines().nth(1).unwrap()).unwrap()
}

/// A field with a default would be lost without a word if it were renamed. So all that was stored
/// must be written again, and all that was negotiated with the same value.
#[track_caller]
fn assert_is_kept(stored: &Value, written: Option<&Value>, path: &str) {
    let written = written.unwrap_or_else(|| panic!("{path} is lost"));
    match stored {
        Value::Object(fields) => (fields.iter()).for_each(|(name, it)| {
            assert_is_kept(it, written.get(name), &format!("{path}/{name}"))
        }),
        // Streams of SRTP that are so old go on under new SSRCs.
        Value::Array(_) if path.ends_with("/streams") && path.contains("/sending/") => {}
        Value::Array(all) => (all.iter().enumerate())
            .for_each(|(at, it)| assert_is_kept(it, written.get(at), &format!("{path}/{at}"))),
        _ if path.starts_with("/session/forks") => assert_eq!(stored, written, "{path}"),
        _ => {}
    }
}

#[test]
fn snapshots_of_version_1() {
    let mut relay = Relay::amrd(env!("CARGO_BIN_EXE_amrd"), CONFIG);
    relay.calls();
    relay.stop("TERM");
    let files = Vec::from_iter(fs::read_dir(STORED).unwrap().map(|it| it.unwrap().path()));
    let folder = relay.folder.path().join("state");
    let copy = |file: &Path| folder.join(file.file_name().unwrap());
    files
        .iter()
        .for_each(|file| _ = fs::copy(file, copy(file)).unwrap());
    relay.start_again();
    relay.process.wait_for_line("restored=4");
    relay.stop("TERM");
    for file in &files {
        assert_ne!(fs::read(file).unwrap(), fs::read(copy(file)).unwrap());
        assert_is_kept(&call_in(file), Some(&call_in(&copy(file))), "");
        fs::copy(file, copy(file)).unwrap();
    }

    let [handset, desk, subscriber, near, far, a, b, a_sip, b_sip] =
        [4001, 4002, 4006, 4010, 4012, 4020, 4022, 5061, 5062].map(peer);
    relay.start_again();
    relay.process.wait_for_line("restored=4");
    let port_of = |label: &str| {
        let mut calls = files.iter().map(|it| call_in(it)["session"].take());
        let call = calls.find(|it| it["label"] == label).unwrap();
        call["streams"][0][1][0]["bound"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let speech = rtp_packet(97, 900, 0, 1, &[&[0xf0, 0x14][..], &[0; 32]].concat());
    handset.send_to(&speech, port_of("handset")).unwrap();
    assert_eq!(receive(&desk).len(), 12 + 160 + 10);
    assert_eq!(receive(&subscriber), speech);
    let packet = rtp_packet(8, 900, 0, 1, &[7; 160]);
    near.send_to(&packet, port_of("web-1")).unwrap();
    assert_eq!(receive(&far)[12..], packet[12..]);
    let packet = rtp_packet(0, 900, 0, 1, &[7; 160]);
    a.send_to(&packet, port_of("a to 100 at b")).unwrap();
    assert_eq!(receive(&b), packet);

    let tag = files.iter().find_map(|it| {
        call_in(it)
            .pointer("/session/controller/caller/call/dialog/local_tag")
            .cloned()
    });
    let bye = format!(
        "BYE sip:amrd@127.21.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.21.0.2:5061;branch=z9hG4bK2\r\nMax-Forwards: 70\r\n\
         From: <sip:200@127.21.0.2>;tag=a\r\nTo: <sip:100@127.21.0.1>;tag={}\r\nCall-ID: stored\r\n\
         CSeq: 2 BYE\r\nContent-Length: 0\r\n\r\n",
        tag.unwrap().as_str().unwrap()
    );
    a_sip.send_to(bye.as_bytes(), "127.21.0.1:5060").unwrap();
    let onward = String::from_utf8(receive(&b_sip)).unwrap();
    assert!(
        onward.starts_with("BYE ") && header(&onward, "To").ends_with("tag=b"),
        "{onward}"
    );
    for call in ["handset", "web-1", "web-2"] {
        assert_eq!(
            relay.command("delete", call, json!({"flags": ["fatal"]}))["result"],
            "ok"
        );
    }
    wait_until("the records", || relay.records().len() == 4);
    assert!(
        relay
            .records()
            .iter()
            .all(|it| it["started"].as_str().unwrap().starts_with("2026-12-20"))
    );
}
