//! Blocking and silencing, and the reports of digits.

use std::process::Command;

use super::*;

const HEARD: Option<u8> = Some(1);
const SILENCE: Option<u8> = Some(0xd5);

#[test]
fn a_side_is_chosen_by_tag_label_or_address_and_the_call_by_none() {
    let mut call = Call::through(relay(""), json!({"label": "customer"}));
    for (keys, blocked) in [
        (json!({}), [None, None]),
        (json!({"from-tag": "a"}), [None, HEARD]),
        (json!({"from-tag": "b", "to-tag": "a"}), [HEARD, None]),
        (json!({"label": "customer"}), [None, HEARD]),
        (json!({"address": "127.0.0.2"}), [HEARD, None]),
        (json!({"from-tag": "a", "flags": ["all"]}), [None, None]),
        // Kamailio 5.8 and later, which send the tag whether or not the script has asked.
        (json!({"from-tag": "a", "rtpp-flags": ""}), [None, None]),
        (
            json!({"from-tag": "a", "rtpp-flags": "directional"}),
            [None, HEARD],
        ),
        (
            json!({"from-tag": "a", "rtpp-flags": "from-tag=b"}),
            [HEARD, None],
        ),
    ] {
        call.order("block media", keys.clone());
        assert_eq!(call.crossing(), blocked, "{keys}");
        call.order("unblock media", keys.clone());
        call.order("silence media", keys.clone());
        assert_eq!(call.crossing(), blocked.map(|it| it.or(SILENCE)), "{keys}");
        call.order("unsilence media", keys);
        assert_eq!(call.crossing(), [HEARD; 2]);
    }
    assert_eq!(way(&call.relay, "call"), "forward");
}

#[test]
fn a_sides_block_outlasts_a_re_offer_and_the_calls_unless_all_is_lifted() {
    let mut call = Call::through(relay(""), json!({}));
    call.order("block media", json!({"from-tag": "b"}));
    call.order("block media", json!({}));
    call.order("unblock media", json!({}));
    let [offer, answer] = call.phones.each_ref().map(|it| it.sdp(EVENTS));
    connect(&call.relay, "call", &offer, json!({"to-tag": "b"}), &answer);
    assert_eq!(call.crossing(), [HEARD, None]);
    call.order("unblock media", json!({"all": "all"}));
    assert_eq!(call.crossing(), [HEARD; 2]);
}

#[test]
fn what_cannot_be_done_is_refused_or_warned_of() {
    let call = Call::through(relay(""), json!({}));
    for (command, keys, words) in [
        ("block media", json!({"from-tag": "c"}), "no such tag"),
        ("block media", json!({"label": "c"}), "the given label"),
        ("block media", json!({"address": "c"}), "Failed to parse"),
        (
            "block media",
            json!({"from-tag": "a", "to-tag": "c"}),
            "to-tag not found",
        ),
        ("block DTMF", json!({"trigger": "*1"}), "not supported"),
    ] {
        call.assert_refuses(command, keys, words);
    }
    let [offer, answer] = call.phones.each_ref().map(|it| it.sdp("18"));
    connect(&call.relay, "call", &offer, json!({"to-tag": "b"}), &answer);
    let warning = call.order("block DTMF", json!({}))["warning"].to_string();
    assert!(warning.contains("cannot be found"), "{warning}");
}

#[test]
fn digits_are_reported_in_rtpengines_json_and_a_blocked_one_only_if_that_is_configured() {
    for takes_blocked in [false, true] {
        let log = Phone::new();
        let config = format!(
            "dtmf-log-dest = '{}'\ndtmf-log-blocked = {takes_blocked}",
            log.socket.local_addr().unwrap()
        );
        let options = json!({"label": "cust\"omer", "flags": ["block DTMF"]});
        let mut call = Call::through(relay(&config), options);
        let report = || serde_json::from_slice::<Value>(&log.receive()).unwrap();
        call.phones[0].press(call.ports[0], 4);
        call.say(0, 0xd5);
        call.order("unblock DTMF", json!({"from-tag": "a"}));
        call.phones[0].press(call.ports[0], 11);
        if takes_blocked {
            assert_eq!(report()["event"], 4);
        }
        let mut report = report();
        assert!(report["timestamp"].take().as_u64().unwrap() > 1_700_000_000);
        let expected = json!({
            "callid": "call", "source_tag": "a", "source_label": "cust\"omer", "tags": ["a", "b"], "type": "DTMF",
            "timestamp": null, "source_ip": "127.0.0.1", "event": 11, "duration": 100, "volume": 10,
        });
        assert_eq!(report, expected);
        assert_eq!([(); 2].map(|()| call.phones[1].receive()[12]), [0xd5, 11]);
    }
}

#[test]
fn tones_become_events_for_a_side_in_the_same_codec_that_the_proxy_gave_them() {
    let Some(mut sox) = test_support::peer("sox").map(Command::new) else {
        return;
    };
    let (relay, mut caller, callee) = (relay(""), Phone::new(), Phone::new());
    let options = json!({"codec": {"transcode": ["telephone-event"]}});
    let onward = relay.offer("call", &caller.sdp("8"), options);
    let events = onward
        .lines()
        .find(|it| it.contains("telephone-event"))
        .unwrap();
    let number = &events["a=rtpmap:".len()..events.find(' ').unwrap()];
    let answer = relay.answer(
        "call",
        &callee.sdp(&format!("8 {number}|{events}")),
        json!({}),
    );
    sox.args(
        "-n -t al -r 8000 - synth 0.1 sine 852 sine 1336 remix 1,2 gain -12 pad 0 0.2".split(' '),
    );
    for payload in sox.output().unwrap().stdout.chunks(160) {
        caller.send(audio_address(&answer), 8, payload);
    }
    let is_end = |packet: &Vec<u8>| (packet[1] & 0x7f).to_string() == number && packet[13] >= 0x80;
    let end = std::iter::repeat_with(|| callee.receive()).find(is_end);
    assert_eq!(end.unwrap()[12], 8);
}
