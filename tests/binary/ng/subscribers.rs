//! `subscribe request`, `subscribe answer` and `unsubscribe`.

use super::*;

/// An answer with an `m=` line for each of `recorders`.
fn answer(recorders: &[&Phone], formats: &str) -> String {
    let sdps = recorders
        .iter()
        .map(|it| it.sdp(formats) + "a=recvonly\r\n");
    let sections = sdps.enumerate().map(|(index, sdp)| match index {
        0 => sdp,
        _ => sdp[sdp.find("m=").unwrap()..].to_owned(),
    });
    sections.collect::<String>().replace("a=sendrecv\r\n", "")
}

fn subscribe(call: &Call, keys: Value, answer: &str) -> Value {
    let offer = call.order("subscribe request", keys);
    call.order(
        "subscribe answer",
        json!({"to-tag": offer["to-tag"], "sdp": answer}),
    );
    offer
}

#[test]
fn a_siprec_server_gets_each_side_on_its_own_line_until_it_is_unsubscribed() {
    let mut call = Call::through(relay(""), json!({"label": "customer"}));
    let recorders = [Phone::new(), Phone::new()];
    let both = answer(&recorders.each_ref(), EVENTS);
    let offer = subscribe(&call, json!({"flags": ["all", "siprec"]}), &both);
    let (sdp, tag) = (offer["sdp"].as_str().unwrap(), &offer["to-tag"]);
    for line in ["RTP/AVP 8 101\r\n", "a=sendonly\r\n", "a=label:"] {
        assert_eq!(sdp.matches(line).count(), 2, "{sdp}");
    }
    let media = |label| json!([{"index": 1, "type": "audio", "label": label, "mode": "sendrecv"}]);
    let sides = json!([{"tag": "a", "label": "customer", "medias": media("1")}, {"tag": "b", "medias": media("2")}]);
    assert_eq!(
        (&offer["tag-medias"], &offer["from-tags"]),
        (&sides, &json!(["a", "b"]))
    );
    assert_eq!(offer.get("warning"), None);
    for (side, recorder) in recorders.iter().enumerate() {
        call.say(side, 7 + side as u8);
        assert_eq!(recorder.receive(), call.phones[1 - side].receive());
    }

    // A stranger who sends to its port is not heard and gets no copy. A pause keeps the ports.
    Phone::new().send(audio_address(sdp), 8, &[9; 160]);
    let again = json!({"flags": ["all", "inactive"], "to-tag": tag});
    let paused = subscribe(&call, again, &both.replace("recvonly", "inactive"));
    assert_eq!(
        audio_address(paused["sdp"].as_str().unwrap()),
        audio_address(sdp)
    );
    assert_eq!(call.crossing(), [Some(1); 2]);
    subscribe(&call, json!({"flags": ["all"], "to-tag": tag}), &both);
    call.say(0, 2);
    while recorders[0].receive()[12] != 2 {}

    call.order("unsubscribe", json!({"to-tag": tag}));
    UdpSocket::bind(audio_address(sdp)).unwrap();
    call.phones[1].receive();
    assert_eq!(call.crossing(), [Some(1); 2]);
    assert!(recorders[0].has_heard_nothing());
    call.assert_refuses("unsubscribe", json!({"to-tag": tag}), "To-tag not found");
}

#[test]
fn a_subscriber_gets_one_side_in_its_own_codec() {
    let (mut call, recorder) = (Call::through(relay(""), json!({})), Phone::new());
    let keys = json!({"from-tags": ["b"], "codec": {"transcode": ["PCMU"]}});
    let offer = subscribe(&call, keys, &answer(&[&recorder], "0"));
    assert_eq!(offer["from-tag"], "b");
    // The loudest sample of A-law, which is also the loudest of µ-law.
    call.say(1, 0xaa);
    let loud = std::iter::repeat_with(|| recorder.receive()).find(|it| it[12] != 0xff);
    assert_eq!(loud.map(|it| (it[1] & 0x7f, it[12])), Some((0, 0x80)));
}

#[test]
fn what_is_blocked_reaches_no_subscriber_and_one_flow_can_be_blocked_alone() {
    let (mut call, recorder) = (Call::through(relay(""), json!({})), Phone::new());
    let keys = json!({"from-tag": "a", "to-tag": "srs"});
    subscribe(&call, keys.clone(), &answer(&[&recorder], EVENTS));
    call.order("block DTMF", json!({}));
    call.phones[0].press(call.ports[0], 4);
    call.say(0, 0xd5);
    assert_eq!(recorder.receive()[..13], call.phones[1].receive()[..13]);
    call.order("unblock DTMF", json!({}));

    call.order("silence media", keys.clone());
    call.say(0, 2);
    assert_eq!(
        [recorder.receive()[12], call.phones[1].receive()[12]],
        [0xd5, 2]
    );
    call.order("unsilence media", keys);
    call.order(
        "silence media",
        json!({"from-tag": "a", "all": "offer-answer"}),
    );
    call.say(0, 3);
    assert_eq!(
        [recorder.receive()[12], call.phones[1].receive()[12]],
        [3, 0xd5]
    );
}

#[test]
fn dead_subscribers_leave_the_call_alone_and_there_can_be_only_four() {
    let mut call = Call::through(relay(""), json!({}));
    let dead = answer(&[&Phone::new()], EVENTS);
    let offers = [(); 4].map(|()| subscribe(&call, json!({"from-tag": "a"}), &dead));
    call.assert_refuses(
        "subscribe request",
        json!({"from-tag": "a"}),
        "four subscriptions",
    );
    call.assert_refuses(
        "subscribe answer",
        json!({"to-tag": offers[0]["to-tag"], "sdp": "x"}),
        "v=0",
    );
    for _ in 0..50 {
        assert_eq!(call.crossing(), [Some(1); 2]);
    }
    call.order("delete", json!({}));
    for offer in offers {
        UdpSocket::bind(audio_address(offer["sdp"].as_str().unwrap())).unwrap();
    }
}

#[test]
fn an_encrypted_call_is_offered_encrypted_and_under_other_keys() {
    let (relay, caller) = (relay(""), Phone::new());
    let key = "inline:WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz";
    let offer = caller.sdp(&format!("8|a=crypto:1 AES_CM_128_HMAC_SHA1_80 {key}"));
    relay.offer("call", &offer.replace("RTP/AVP", "RTP/SAVP"), json!({}));
    let offered = |keys| relay.command("subscribe request", "call", keys)["sdp"].to_string();
    let sdp = offered(json!({}));
    assert!(
        sdp.contains("RTP/SAVP 8") && sdp.contains("a=crypto") && !sdp.contains(key),
        "{sdp}"
    );
    assert!(offered(json!({"transport-protocol": "RTP/AVP"})).contains("RTP/AVP 8"));
}
