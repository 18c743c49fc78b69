//! A browser's descriptions through the relay.

use super::*;

const ICE_AND_DTLS: &str = "c=IN IP4 0.0.0.0\r\na=ice-ufrag:Brow\r\na=ice-pwd:0123456789abcdefghijklmn\r\n\
    a=candidate:1 1 udp 2113937151 f3a1.local 50000 typ host\r\na=fingerprint:sha-256 AA:BB\r\n\
    a=setup:actpass\r\na=rtcp-mux";

fn browser() -> String {
    sdp(&[
        "a=group:BUNDLE a v d",
        "m=audio 9 UDP/TLS/RTP/SAVPF 111 110\r\na=mid:a\r\na=rtpmap:111 opus/48000/2",
        "a=rtpmap:110 telephone-event/48000\r\na=extmap:1 urn:ietf:params:rtp-hdrext:ssrc-audio-level",
        ICE_AND_DTLS,
        "m=video 9 UDP/TLS/RTP/SAVPF 96\r\na=mid:v\r\na=rtpmap:96 H264/90000",
        ICE_AND_DTLS,
        "m=application 9 UDP/DTLS/SCTP webrtc-datachannel\r\na=mid:d",
        ICE_AND_DTLS,
    ])
}

fn phone() -> String {
    sdp(&[
        WIDE,
        "m=video 4002 RTP/AVP 96\r\na=rtpmap:96 H264/90000",
        "m=application 0 UDP/DTLS/SCTP x",
    ])
}

fn to_phone() -> Options {
    Options {
        protocol: Some("RTP/AVP".into()),
        ..transcoding_to("AMR-WB/16000/1///octet-align=0")
    }
}

fn values<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    text.lines()
        .filter_map(|it| it.strip_prefix(name))
        .collect()
}

#[test]
fn the_phone_sees_plain_rtp_and_with_no_flag_the_browser_is_answered_in_webrtc() {
    let mut call = Mediator::default();
    let onward = call.pass_offer(0, &browser(), to_phone()).unwrap();
    assert_has(
        &onward,
        &[
            "c=IN IP4 127.0.0.1",
            "a=sendrecv",
            "m=application 0 UDP/DTLS/SCTP webrtc-datachannel",
        ],
    );
    for word in ["ice-", "candidate", "fingerprint", "BUNDLE", "setup"] {
        assert!(!onward.contains(word), "{onward}");
    }
    let (back, plan) = call.pass_answer(&phone());
    assert_has(
        &back,
        &[
            "a=group:BUNDLE a",
            "m=audio 6000 UDP/TLS/RTP/SAVPF 111 110",
            "a=candidate:1 1 UDP 2130706431 127.0.0.1 6000 typ host",
            "m=video 6010 UDP/TLS/RTP/SAVPF 96",
        ],
    );
    assert_eq!(values(&back, "a=mid:"), ["a", "v", "d"]);
    assert_eq!(values(&back, "a=setup:"), ["active"; 2]);
    assert_eq!(values(&back, "a=rtcp-mux").len(), 2);
    assert!(
        !back.contains("extmap") && !back.contains("crypto"),
        "{back}"
    );
    assert!(plan.remotes[0].has_ice() && plan.remotes[0].has_dtls() && !plan.is_on_hold());
    assert_eq!(plan.transcoded_channels(), 3, "Opus costs more");
    assert!(call.plan(1).unwrap().forwards);
}

#[test]
fn the_phones_re_offer_keeps_all_that_the_browser_knows_and_only_a_restart_changes_credentials() {
    let (mut call, first, _) = exchange(&browser(), to_phone(), &phone());
    let held = call.pass_offer(1, &phone(), Options::default()).unwrap();
    for name in [
        "a=ice-ufrag",
        "a=ice-pwd",
        "a=fingerprint",
        "a=group",
        "a=rtcp-mux",
    ] {
        assert_eq!(values(&held, name), values(&first, name), "{held}");
    }
    assert_eq!(values(&held, "a=mid:")[..2], ["a", "v"]);
    call.pass_answer(&browser().replace("actpass", "passive"));
    for (ufrag, is_restart) in [("Brow", false), ("Anew", true)] {
        call.pass_offer(0, &browser().replace("Brow", ufrag), Options::default())
            .unwrap();
        let (back, _) = call.pass_answer(&phone());
        assert_eq!(
            values(&back, "a=ice-pwd") != values(&first, "a=ice-pwd"),
            is_restart
        );
        assert_eq!(values(&back, "a=setup:"), ["active"; 2]);
    }
}

#[test]
fn with_no_flag_at_all_webrtc_goes_on_as_webrtc_under_our_own_credentials() {
    let onward = Mediator::default()
        .pass_offer(0, &browser(), Options::default())
        .unwrap();
    assert_has(
        &onward,
        &[
            "m=audio 6002 UDP/TLS/RTP/SAVPF 111 110",
            "a=setup:actpass",
            "a=rtcp-mux",
        ],
    );
    assert!(
        onward.contains("a=ice-ufrag") && !onward.contains("Brow") && !onward.contains("AA:BB\r")
    );
}

#[test]
fn a_secure_stream_with_no_usable_key_or_fingerprint_is_refused() {
    let offer = browser().replace("sha-256", "md5");
    assert!(
        Mediator::default()
            .pass_offer(0, &offer, to_phone())
            .is_err()
    );
    let mut call = Mediator::default();
    call.pass_offer(0, &browser(), Options::default()).unwrap();
    assert!(call.try_answer(&offer).is_err());
}

/// As under `max-bundle`, or in a group that is agreed: only the audio has candidates.
fn bundling_browser() -> String {
    let whole = browser();
    let (audio, rest) = whole.split_at(whole.find("m=video").unwrap());
    audio.to_owned() + &rest.replace("a=candidate", "a=x")
}

#[test]
fn video_with_no_path_of_its_own_rides_on_the_audio_if_the_other_side_bundles() {
    let mut call = Mediator::default();
    let answer = bundling_browser().replace("actpass", "active");
    for (from, ports) in [(0, ["6002", "6012", "6000"]), (1, ["6000", "6000", "6002"])] {
        let onward = call
            .pass_offer(from, &bundling_browser(), Options::default())
            .unwrap();
        let (back, plan) = call.pass_answer(&answer);
        for (text, [audio, video]) in [(&onward, [ports[0], ports[1]]), (&back, [ports[2]; 2])] {
            assert_eq!(values(text, "a=group:"), ["BUNDLE a v"]);
            assert_eq!(
                [
                    &values(text, "m=audio ")[0][..4],
                    &values(text, "m=video ")[0][..4]
                ],
                [audio, video]
            );
            let passwords = values(text, "a=ice-pwd:");
            assert_eq!(passwords[0] == passwords[1], audio == video);
        }
        assert!(plan.bundled.iter().map(|it| it.0).eq([96]) && call.plan(1).is_none());
    }
}

#[test]
fn video_that_cannot_leave_its_bundle_is_declined_if_the_other_side_has_none() {
    let (call, back, plan) = exchange(&bundling_browser(), to_phone(), &phone());
    assert_has(
        &back,
        &["a=group:BUNDLE a", "m=video 0 UDP/TLS/RTP/SAVPF 96"],
    );
    assert!(plan.bundled.is_empty() && call.plan(1).is_none());
}
