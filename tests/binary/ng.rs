//! The relay under the ng protocol, with plain sockets for phones.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use serde_json::{Value, json};
use test_support::{PATIENCE, Relay, audio_address, audio_sdp, free_udp_ports, wait_until};

const WIDE: &str = "97|a=rtpmap:97 AMR-WB/16000";
const EVENTS: &str = "8 101|a=rtpmap:101 telephone-event/8000";

fn relay(config: &str) -> Relay {
    Relay::amrd(env!("CARGO_BIN_EXE_amrd"), config)
}

struct Phone {
    socket: UdpSocket,
    sequence: u8,
}

impl Phone {
    fn at(ip: &str) -> Self {
        let socket = UdpSocket::bind((ip, 0)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            socket,
            sequence: 0,
        }
    }

    fn new() -> Self {
        Self::at("127.0.0.1")
    }

    /// It turns RTCP off, so that nothing goes to the port after its own.
    fn sdp(&self, formats: &str) -> String {
        let formats = formats.split_once('|').unwrap_or((formats, "a=sendrecv"));
        audio_sdp(
            self.socket.local_addr().unwrap(),
            &format!("{}|b=RS:0|b=RR:0|{}", formats.0, formats.1),
        )
    }

    fn send(&mut self, to: SocketAddr, payload_type: u8, payload: &[u8]) -> Vec<u8> {
        self.sequence += 1;
        let [_, _, high, low] = (u32::from(self.sequence) * 160).to_be_bytes();
        let packet = [
            &[
                0x80,
                payload_type,
                0,
                self.sequence,
                0,
                0,
                high,
                low,
                0,
                0,
                0,
                9,
            ],
            payload,
        ]
        .concat();
        self.socket.send_to(&packet, to).unwrap();
        packet
    }

    fn receive(&self) -> Vec<u8> {
        let mut buffer = [0; 2048];
        let length = self.socket.recv(&mut buffer).expect("a packet");
        buffer[..length].to_vec()
    }

    #[track_caller]
    fn assert_reaches(&mut self, via: SocketAddr, other: &Self) {
        let sent = self.send(via, 8, &[self.sequence; 160]);
        assert_eq!(other.receive(), sent);
    }

    fn has_heard_nothing(&self) -> bool {
        self.socket.set_nonblocking(true).unwrap();
        let is_empty = self.socket.peek(&mut [0]).is_err();
        self.socket.set_nonblocking(false).unwrap();
        is_empty
    }
}

/// Sets up a call, and gives the addresses that the caller and the callee send to.
fn connect(
    relay: &Relay,
    call: &str,
    offer: &str,
    options: Value,
    answer: &str,
) -> [SocketAddr; 2] {
    let onward = relay.offer(call, offer, options);
    [relay.answer(call, answer, json!({})), onward].map(|sdp| audio_address(&sdp))
}

fn way(relay: &Relay, call: &str) -> Value {
    relay.command("query", call, json!({}))["tags"]["a"]["medias"][0]["way"].clone()
}

#[test]
fn a_call_is_forwarded_counted_listed_and_deleted() {
    let (relay, mut caller, mut callee) = (relay(""), Phone::new(), Phone::new());
    let [near, far] = connect(
        &relay,
        "call",
        &caller.sdp("8"),
        json!({}),
        &callee.sdp("8"),
    );
    caller.assert_reaches(near, &callee);
    callee.assert_reaches(far, &caller);
    assert_eq!(
        (way(&relay, "call"), relay.calls()),
        (json!("forward"), vec![json!("call")])
    );
    let statistics = relay.request(&json!({"command": "statistics"}));
    assert_eq!(
        statistics["statistics"]["currentstatistics"]["forwardedmedia"],
        1
    );

    let deleted = relay.command("delete", "call", json!({"from-tag": "b", "to-tag": "a"}));
    assert_eq!(
        deleted["totals"]["RTP"],
        json!({"packets": 2, "bytes": 344, "errors": 0})
    );
    assert!(relay.calls().is_empty());
    assert!(UdpSocket::bind(near).is_ok() && UdpSocket::bind(far).is_ok());
}

#[test]
fn a_repeated_cookie_gets_the_same_reply_and_json_gets_json() {
    let relay = relay("");
    assert_eq!(
        relay.exchange(b"x d7:command4:pinge"),
        b"x d6:result4:ponge"
    );
    relay.offer("call", &Phone::new().sdp("8"), json!({}));
    let delete = br#"y {"command": "delete", "call-id": "call", "flags": ["fatal", "fast"]}"#;
    for _ in 0..2 {
        assert_eq!(relay.exchange(delete), br#"y {"result":"ok"}"#);
    }
    assert_eq!(
        relay.command("delete", "call", json!({"flags": ["fatal"]}))["result"],
        "error"
    );
}

#[test]
fn a_change_of_framing_keeps_the_bits_however_the_option_is_written() {
    let relay = relay("");
    let codec = "AMR-WB/16000/1///octet-align=1;mode-set=0";
    let forms = [
        json!({"codec": {"mask": ["all"], "transcode": [codec]}}),
        json!({"flags": ["codec-mask-all", format!("transcode-{}", codec.replace('=', "--"))]}),
        json!({"rtpp_flags": format!("codec=[mask=[all] transcode=[{codec}]]")}),
    ];
    for (options, call) in forms.into_iter().zip(["1", "2", "3"]) {
        let (mut caller, callee) = (Phone::new(), Phone::new());
        let answer = callee.sdp("96|a=rtpmap:96 AMR-WB/16000|a=fmtp:96 octet-align=1;mode-set=0");
        assert!(
            relay
                .offer(call, &caller.sdp(WIDE), options)
                .contains("RTP/AVP 96\r\n")
        );
        let near = audio_address(&relay.answer(call, &answer, json!({})));
        // No request, mode 0, good; then 132 bits, all ones.
        caller.send(
            near,
            97,
            &[&[0xf0, 0x7f][..], &[0xff; 15], &[0xfc]].concat(),
        );
        assert_eq!(
            callee.receive()[12..],
            [&[0xf0, 0x04][..], &[0xff; 16], &[0xf0]].concat()
        );
        assert_eq!(way(&relay, call), "repack");
    }
}

#[test]
fn what_we_lack_and_what_is_wrong_are_named() {
    let (relay, sdp) = (relay(""), Phone::new().sdp("8"));
    for (options, words) in [
        (json!({"ICE": "force"}), "ICE is not supported"),
        (json!({"DTLS": "passive"}), "DTLS is not supported"),
        (
            json!({"transport-protocol": "UDP/TLS/RTP/SAVPF"}),
            "DTLS is not supported",
        ),
        (
            json!({"transport protocol": "RTP/SAVP", "SDES": ["off"]}),
            "DTLS",
        ),
        (json!({"ptime": "soon"}), "ptime"),
        (
            json!({"flags": ["transcode-AMR/8000/1///mode-set=9"]}),
            "mode-set",
        ),
        (json!({"sdp": "hello"}), "malformed SDP"),
    ] {
        let mut request = json!({"sdp": sdp});
        request
            .as_object_mut()
            .unwrap()
            .extend(options.as_object().unwrap().clone());
        let reply = relay.command("offer", "call", request);
        assert!(
            reply["error-reason"]
                .as_str()
                .is_some_and(|why| why.contains(words)),
            "{reply}"
        );
    }
    assert!(relay.calls().is_empty());
    let reply = relay.command(
        "offer",
        "call",
        json!({"sdp": sdp, "T.38": ["force"], "flags": ["transcode-opus"]}),
    );
    assert_eq!(
        reply["warning"],
        "not supported, and ignored: T.38=force, transcode-opus"
    );
    let nested = relay.exchange(format!("z d1:a{}", "l".repeat(60_000)).as_bytes());
    assert!(
        String::from_utf8(nested)
            .unwrap()
            .contains("nests too deep")
    );
}

#[test]
fn a_third_party_can_neither_speak_into_a_call_nor_draw_it_away() {
    let (relay, mut caller, mut callee) = (relay(""), Phone::new(), Phone::new());
    let [near, far] = connect(
        &relay,
        "call",
        &caller.sdp("8"),
        json!({}),
        &callee.sdp("8"),
    );
    let (mut elsewhere, mut same_host) = (Phone::at("127.0.0.2"), Phone::new());
    elsewhere.send(near, 8, &[1; 160]);
    caller.assert_reaches(near, &callee);
    same_host.sequence = 50;
    same_host.send(near, 8, &[2; 160]);
    caller.assert_reaches(near, &callee);
    callee.assert_reaches(far, &caller);
    assert!(elsewhere.has_heard_nothing() && same_host.has_heard_nothing());
    assert_eq!(
        relay.command("query", "call", json!({}))["totals"]["RTP"]["errors"],
        2
    );
}

#[test]
fn a_phone_behind_nat_is_found_where_its_sip_came_from() {
    let (relay, private, mut public, mut callee) = (
        relay(""),
        Phone::at("127.0.0.3"),
        Phone::at("127.0.0.2"),
        Phone::new(),
    );
    let options = json!({"received-from": ["IP4", "127.0.0.2"]});
    let [near, far] = connect(&relay, "call", &private.sdp("8"), options, &callee.sdp("8"));
    public.assert_reaches(near, &callee);
    callee.assert_reaches(far, &public);
}

#[test]
fn interfaces_join_ipv6_to_ipv4_and_advertise_another_address() {
    let relay = relay(
        "[[rtp.interfaces]]\nname = \"mobile\"\naddress = \"::1\"\n\
         [[rtp.interfaces]]\nname = \"public\"\naddress = \"127.0.0.4\"\nadvertised-address = \"127.0.0.5\"",
    );
    let (mut caller, mut callee) = (Phone::at("::1"), Phone::new());
    let options = json!({"direction": ["mobile", "public"], "address family": "IP4"});
    let [near, mut far] = connect(&relay, "call", &caller.sdp("8"), options, &callee.sdp("8"));
    assert_eq!(
        [near.ip().to_string(), far.ip().to_string()],
        ["::1", "127.0.0.5"]
    );
    far.set_ip([127, 0, 0, 4].into());
    caller.assert_reaches(near, &callee);
    callee.assert_reaches(far, &caller);
}

#[test]
fn of_forked_callees_the_last_to_answer_has_the_media_even_after_a_delete() {
    let (relay, mut caller, early, mut winner) =
        (relay(""), Phone::new(), Phone::new(), Phone::new());
    let [near, far] = connect(&relay, "call", &caller.sdp("8"), json!({}), &early.sdp("8"));
    caller.assert_reaches(near, &early);
    // The first callee refuses, and the proxy deletes the call although another still rings.
    relay.command("delete", "call", json!({}));
    assert_eq!(
        audio_address(&relay.answer("call", &winner.sdp("8"), json!({"to-tag": "c"}))),
        near
    );
    caller.assert_reaches(near, &winner);
    winner.assert_reaches(far, &caller);
    assert!(relay.command("delete", "call", json!({"to-tag": "b"}))["warning"].is_string());
    caller.assert_reaches(near, &winner);
    assert!(early.has_heard_nothing());
}

#[test]
fn each_branch_has_its_own_offer_and_is_deleted_alone() {
    let (relay, mut caller, loser, winner) = (relay(""), Phone::new(), Phone::new(), Phone::new());
    let offers = [("1", "transcode-PCMU"), ("2", "trust-address")].map(|(via, flag)| {
        relay.offer(
            "call",
            &caller.sdp("8"),
            json!({"via-branch": via, "flags": [flag]}),
        )
    });
    assert!(offers[0].contains("RTP/AVP 8 0\r\n") && offers[1].contains("RTP/AVP 8\r\n"));
    let near = audio_address(&relay.answer(
        "call",
        &winner.sdp("8"),
        json!({"via-branch": "2", "to-tag": "c"}),
    ));
    relay.answer("call", &loser.sdp("0"), json!({"via-branch": "1"}));
    relay.command("delete", "call", json!({"via-branch": "1"}));
    caller.assert_reaches(near, &winner);
    assert!(UdpSocket::bind(audio_address(&offers[0])).is_ok());
}

#[test]
fn a_re_offer_from_the_callee_keeps_the_ports_and_moves_the_media() {
    let (relay, mut caller, callee, moved) = (relay(""), Phone::new(), Phone::new(), Phone::new());
    let [near, far] = connect(
        &relay,
        "call",
        &caller.sdp("8"),
        json!({}),
        &callee.sdp("8"),
    );
    let tags = json!({"from-tag": "b", "to-tag": "a"});
    assert_eq!(
        audio_address(&relay.offer("call", &moved.sdp("8"), tags.clone())),
        near
    );
    caller.assert_reaches(near, &callee);
    assert_eq!(
        audio_address(&relay.answer("call", &caller.sdp("8"), tags)),
        far
    );
    caller.assert_reaches(near, &moved);
}

#[test]
fn at_the_limit_or_out_of_ports_a_new_call_is_refused_and_the_first_goes_on() {
    let first = *free_udp_ports().start();
    for (config, words) in [
        ("[relay]\nmax-calls = 1".to_owned(), "limit of 1 calls"),
        (
            format!("[rtp]\nports = \"{first}-{}\"", first + 5),
            "every media port",
        ),
    ] {
        let (relay, mut caller, callee) = (relay(&config), Phone::new(), Phone::new());
        let [near, _] = connect(
            &relay,
            "first",
            &caller.sdp("8"),
            json!({}),
            &callee.sdp("8"),
        );
        let refused = relay.command("offer", "second", json!({"sdp": caller.sdp("8")}));
        assert!(
            refused["error-reason"].as_str().unwrap().contains(words),
            "{refused}"
        );
        let refused = relay.command(
            "offer",
            "second",
            json!({"sdp": caller.sdp("8"), "supports": ["load limit"]}),
        );
        assert_eq!(refused["result"], "load limit");
        caller.assert_reaches(near, &callee);
        relay.command("delete", "first", json!({}));
        relay.offer("second", &caller.sdp("8"), json!({}));
    }
}

#[test]
fn a_silent_call_times_out_and_a_held_one_does_not() {
    let (relay, caller, callee) = (
        relay("[rtp]\ntimeout-seconds = 1"),
        Phone::new(),
        Phone::new(),
    );
    connect(
        &relay,
        "held",
        &caller.sdp("8|a=inactive"),
        json!({}),
        &callee.sdp("8|a=inactive"),
    );
    let [near, _] = connect(
        &relay,
        "silent",
        &caller.sdp("8"),
        json!({}),
        &callee.sdp("8"),
    );
    wait_until("the silent call's end", || relay.calls() == ["held"]);
    assert!(UdpSocket::bind(near).is_ok());
}

#[test]
fn only_allowed_addresses_are_answered_and_never_our_own_media() {
    let relay = relay("allow = [\"127.0.0.1\"]");
    let stranger = Phone::at("127.0.0.2");
    stranger
        .socket
        .send_to(b"x d7:command4:pinge", ("127.0.0.1", relay.port))
        .unwrap();
    // A fax stream whose far end is said to be the control port.
    let fax = |address| {
        audio_sdp(address, "t38")
            .replace("audio", "image")
            .replace("RTP/AVP", "UDPTL")
    };
    let caller = Phone::new();
    relay.offer("call", &fax(caller.socket.local_addr().unwrap()), json!({}));
    let back = relay.answer("call", &fax(([127, 0, 0, 1], relay.port).into()), json!({}));
    let near = audio_address(&back.replace("image", "audio"));
    caller
        .socket
        .send_to(b"y d7:command6:delete7:call-id4:calle", near)
        .unwrap();
    wait_until("the datagram to cross", || {
        relay.command("query", "call", json!({}))["totals"]["RTP"]["packets"] == 1
    });
    assert_eq!(relay.calls(), ["call"]);
    assert!(stranger.has_heard_nothing() && caller.has_heard_nothing());
}

#[test]
fn a_recording_holds_the_packets_between_start_and_stop_under_a_safe_name() {
    let (relay, mut caller, callee) = (
        relay("[relay]\nrecord-folder = \".\""),
        Phone::new(),
        Phone::new(),
    );
    let call = "../a b\n";
    let [near, _] = connect(&relay, call, &caller.sdp("8"), json!({}), &callee.sdp("8"));
    for command in ["start recording", "stop recording"] {
        caller.assert_reaches(near, &callee);
        assert_eq!(relay.command(command, call, json!({}))["result"], "ok");
    }
    caller.assert_reaches(near, &callee);
    let mut files = fs::read_dir(&relay.folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let file = files
        .find(|path| path.to_str().unwrap().ends_with("-1-___a_b_.pcap"))
        .unwrap();
    let mut reader = pcap_file::pcap::PcapReader::new(fs::File::open(file).unwrap()).unwrap();
    assert!(
        reader
            .next_packet()
            .unwrap()
            .unwrap()
            .data
            .ends_with(&[1; 160])
    );
    assert!(reader.next_packet().is_none());
}

#[test]
fn a_digit_is_played_to_the_other_side() {
    let (relay, caller, callee) = (relay(""), Phone::new(), Phone::new());
    connect(
        &relay,
        "call",
        &caller.sdp(EVENTS),
        json!({}),
        &callee.sdp(EVENTS),
    );
    assert_eq!(
        relay.command("play DTMF", "call", json!({"code": "#", "duration": 100}))["result"],
        "ok"
    );
    let reports: Vec<_> = (0..7).map(|_| callee.receive()).collect();
    assert_eq!(
        (reports[0][1], &reports[0][12..]),
        (0x80 | 101, &[11, 8, 0, 160][..])
    );
    assert!(
        reports[4..]
            .iter()
            .all(|report| report[12..] == [11, 0x88, 3, 32])
    );
    callee
        .socket
        .set_read_timeout(Some(Duration::from_millis(200)))
        .unwrap();
    assert!(callee.socket.recv(&mut [0; 64]).is_err() && caller.has_heard_nothing());
}
