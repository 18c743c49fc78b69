//! The same ng messages to amrd and to rtpengine, and what each makes of the SDP.

use serde_json::{Value, json};
use test_support::{Relay, audio_sdp, free_udp_ports};

const WIDE: &str = "a=rtpmap:97 AMR-WB/16000";
const EVENTS: &str = "a=rtpmap:100 telephone-event/16000|a=rtpmap:101 telephone-event/8000";
const KEY: &str =
    "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz";

/// What a phone would act on. Ports, keys and the order of events are each relay's own.
#[derive(Debug, PartialEq)]
struct Gist {
    addresses: Vec<String>,
    protocol: String,
    codecs: Vec<String>,
    events: Vec<String>,
    attributes: Vec<&'static str>,
}

fn gist(sdp: &str) -> Gist {
    let line = |start: &str| sdp.lines().find_map(|line| line.strip_prefix(start));
    let mut media = line("m=audio ").unwrap().split(' ').skip(1);
    let protocol = media.next().unwrap().to_owned();
    let describe = |number: &str| {
        let fmtp = line(&format!("a=fmtp:{number} ")).unwrap_or_default();
        let framing = if fmtp.contains("octet-align=1") {
            " aligned"
        } else {
            ""
        };
        format!(
            "{number} {}{framing}",
            line(&format!("a=rtpmap:{number} ")).unwrap_or_default()
        )
    };
    let (mut events, codecs): (Vec<_>, _) =
        media.map(describe).partition(|text| text.contains("event"));
    events.sort();
    let attributes = [
        "rtcp:",
        "rtcp-mux",
        "crypto:",
        "candidate",
        "sendonly",
        "recvonly",
        "ptime:40",
        "x-note",
    ];
    Gist {
        addresses: ["o=", "c="]
            .map(|start| line(start).unwrap().rsplit(' ').next().unwrap().to_owned())
            .into(),
        protocol,
        codecs,
        events,
        attributes: attributes
            .into_iter()
            .filter(|name| line(&format!("a={name}")).is_some())
            .collect(),
    }
}

/// Each case is the options, the offer's formats and the answer's.
fn assert_alike(cases: &[(Value, &str, &str)]) {
    let config = "[[rtp.interfaces]]\nname = \"default\"\naddress = \"127.0.0.1\"\n\
                  [[rtp.interfaces]]\nname = \"default\"\naddress = \"::1\"\n\
                  [[rtp.interfaces]]\nname = \"far\"\naddress = \"127.0.0.4\"\nadvertised-address = \"127.0.0.5\"";
    let options = [
        "--interface=::1",
        "--interface=far/127.0.0.4!127.0.0.5",
        "--delete-delay=0",
        "--num-threads=1",
    ];
    let Some(theirs) = Relay::rtpengine(free_udp_ports(), &options) else {
        return;
    };
    let ours = Relay::amrd(env!("CARGO_BIN_EXE_amrd"), config);
    let phones = free_udp_ports();
    for (index, (options, offer, answer)) in cases.iter().enumerate() {
        let sdp = |formats: &str, offset: u16| {
            let ip = if formats.contains("a=six") {
                "::1"
            } else {
                "127.0.0.1"
            };
            let text = audio_sdp(
                (
                    ip.parse::<std::net::IpAddr>().unwrap(),
                    phones.start() + offset,
                )
                    .into(),
                formats,
            );
            if formats.contains(KEY) {
                text.replace("RTP/AVP", "RTP/SAVP")
            } else {
                text
            }
        };
        let [by_us, by_them] = [&ours, &theirs].map(|relay| {
            let call = index.to_string();
            let onward = gist(&relay.offer(&call, &sdp(offer, 0), options.clone()));
            let mut back = gist(&relay.answer(&call, &sdp(answer, 2), json!({"ICE": "remove"})));
            // We answer with events even if the far side has none, since some handsets hang up otherwise.
            back.events.retain(|_| answer.contains("event"));
            assert_eq!(
                relay.command("delete", &call, json!({"flags": ["fatal"]}))["result"],
                "ok"
            );
            [onward, back]
        });
        assert_eq!(by_us, by_them, "{options} on {offer}");
    }
}

#[test]
fn codec_options_mean_what_they_do_in_rtpengine() {
    let handset = &format!("97 100|{WIDE}|{EVENTS}");
    let mixed = &format!("97 8 0 100 101|{WIDE}|{EVENTS}");
    let aligned = "96|a=rtpmap:96 AMR-WB/16000|a=fmtp:96 octet-align=1;mode-set=2";
    let with_events = "8 96|a=rtpmap:96 telephone-event/8000";
    let codec = |rules: Value| json!({"codec": rules});
    assert_alike(&[
        (json!({}), mixed, "8 0"),
        (
            codec(json!({"transcode": ["telephone-event"]})),
            "8",
            with_events,
        ),
        (json!({"flags": ["always transcode"]}), with_events, "8"),
        (codec(json!({"transcode": ["PCMA"]})), handset, "8"),
        (codec(json!({"transcode": ["PCMA"]})), handset, handset),
        (
            codec(json!({"mask": ["all"], "transcode": ["PCMA"]})),
            handset,
            "8",
        ),
        (
            codec(json!({"mask": ["all"], "transcode": ["PCMA", "telephone-event"]})),
            handset,
            with_events,
        ),
        (
            codec(json!({"mask": ["AMR-WB"], "transcode": ["PCMA"]})),
            handset,
            with_events,
        ),
        (
            codec(json!({"strip": ["all"], "transcode": ["PCMA"]})),
            handset,
            "8",
        ),
        (
            codec(json!({"mask": ["all"], "transcode": ["PCMA"]})),
            mixed,
            "8",
        ),
        (codec(json!({"strip": ["AMR-WB"]})), mixed, "0"),
        (codec(json!({"strip": ["all"]})), "8 0", "0"),
        (
            codec(json!({"strip": ["all"], "offer": ["PCMU", "PCMA"]})),
            mixed,
            "0",
        ),
        (
            codec(json!({"strip": ["all"], "except": ["PCMU", "PCMA"]})),
            mixed,
            "8",
        ),
        (codec(json!({"accept": ["AMR-WB"]})), mixed, "8"),
        (codec(json!({"consume": ["AMR-WB"]})), mixed, "8"),
        (json!({"flags": ["always transcode"]}), mixed, "8"),
        (codec(json!({"transcode": ["AMR-WB"]})), "8", aligned),
        (
            codec(json!({"transcode": ["G722", "PCMU"]})),
            &format!("112 97|a=rtpmap:112 EVS/16000|{WIDE}"),
            "9",
        ),
        (
            codec(
                json!({"mask": ["all"], "transcode": ["AMR-WB/16000/1///octet-align=1;mode-set=2"]}),
            ),
            handset,
            aligned,
        ),
        (
            json!({"flags": ["codec-transcode-AMR-WB/16000/1///octet-align--1"]}),
            handset,
            aligned,
        ),
        (
            json!({"flags": ["codec-mask-all", "transcode-PCMA", "codec-set-AMR-WB/16000/1/12650"]}),
            handset,
            "8",
        ),
        (json!({"ptime": 40}), "8|a=ptime:20", "8|a=ptime:20"),
        (json!({"ptime-reverse": 40}), "8|a=ptime:20", "8|a=ptime:20"),
    ]);
}

#[test]
fn transport_options_mean_what_they_do_in_rtpengine() {
    let (secure, muxed) = (&format!("8|{KEY}"), "8|a=rtcp-mux");
    let ice = "8|a=ice-ufrag:abcd|a=ice-pwd:aaaaaaaaaaaaaaaaaaaaaaaa|a=candidate:1 1 UDP 1 127.0.0.1 9 typ host";
    assert_alike(&[
        (json!({}), "8|a=sendonly|a=x-note:1", "8|a=recvonly"),
        (
            json!({"replace": ["origin", "session-connection"]}),
            "8",
            "8",
        ),
        (json!({"direction": ["default", "far"]}), "8", "8"),
        (json!({"direction": ["far", "default"]}), "8", "8"),
        (json!({"address family": "IP6"}), "8", "8|a=six"),
        (json!({"address-family": "IP4"}), "8|a=six", "8"),
        (json!({"media-address": "127.0.0.7"}), "8", "8"),
        (
            json!({"received-from": ["IP4", "127.0.0.2"], "flags": ["SIP-source-address"]}),
            "8",
            "8",
        ),
        (json!({"ICE": "remove"}), ice, "8"),
        (json!({"flags": ["no-rtcp-attribute"]}), "8", "8"),
        (
            json!({"transport-protocol": "RTP/SAVP", "DTLS": "off"}),
            "8",
            secure,
        ),
        (json!({"transport protocol": "RTP/AVP"}), secure, "8"),
        (json!({"transport-protocol": "RTP/AVPF"}), "8", "8"),
        (json!({"DTLS": "off"}), secure, secure),
        (json!({"OSRTP": ["offer"], "DTLS": "off"}), "8", "8"),
        (json!({}), muxed, muxed),
        (json!({}), muxed, "8"),
        (json!({"rtcp-mux": ["offer"]}), "8", muxed),
        (json!({"rtcp-mux": ["require"]}), "8", muxed),
        (json!({"rtcp-mux": ["demux"]}), muxed, "8"),
        (json!({"rtcp-mux": ["accept"]}), muxed, "8"),
        (json!({"rtcp-mux": ["reject"]}), muxed, muxed),
    ]);
}
