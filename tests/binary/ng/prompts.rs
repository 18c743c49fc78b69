//! `play media` and `stop media`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use test_support::{Audio, synthetic_speech};

use super::*;
use crate::amrd::Folder;

/// A call, and the folder that it plays from.
fn call() -> (Call, Folder) {
    let folder = Folder::new();
    fs::create_dir(folder.path("prompts")).unwrap();
    let config = format!("[relay]\nplay-folder = {:?}", folder.path("prompts"));
    (Call::through(relay(&config), json!({})), folder)
}

fn payloads(phone: &Phone, count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|_| phone.receive()[12..].to_vec()).collect()
}

#[test]
fn every_kind_of_file_plays_as_the_frames_that_encode_makes_of_it() {
    let (call, folder) = call();
    synthetic_speech(1, 44_100, 0.1).write_wav(folder.path("prompts/x.wav"));
    for name in ["x.awb", "x.if1", "x.if2", "x.cod"] {
        folder.run(&format!(
            "encode prompts/x.wav prompts/{name} --band wb --mode 2 --dtx"
        ));
    }
    let stored = fs::read(folder.path("prompts/x.awb")).unwrap();
    let frames: Vec<_> = stored[9..]
        .chunks(33)
        .map(|it| [&[0xf0], it].concat())
        .collect();
    let amr = format!("{WIDE}|a=fmtp:97 octet-align=1;mode-set=0,2");
    let [offer, answer] = call.phones.each_ref().map(|it| it.sdp(&amr));
    connect(&call.relay, "call", &offer, json!({"to-tag": "b"}), &answer);

    let whole_path = folder.path("prompts/x.awb").display().to_string();
    let files = ["x.wav", "x.if1", "x.if2", "x.cod", &whole_path].map(|it| ("file", it.to_owned()));
    for (key, value) in files
        .into_iter()
        .chain([("blob64", STANDARD.encode(&stored))])
    {
        let reply = call.order("play media", json!({"from-tag": "b", key: value}));
        assert_eq!(
            (&reply["duration"], payloads(&call.phones[1], 5)),
            (&json!(100), frames.clone()),
            "{value}"
        );
    }
    let start = format!(
        "1 d7:command10:play media7:call-id4:call5:flagsl3:alle4:blob{}:",
        stored.len()
    );
    let request = [b"x", start.as_bytes(), &stored, b"12:repeat-timesi2ee"].concat();
    assert!(call.relay.exchange(&request).ends_with(b"2:oke"));
    for phone in &call.phones {
        assert_eq!(payloads(phone, 10), [&frames[..], &frames].concat());
    }
}

#[test]
fn a_prompt_plays_before_the_answer_and_goes_on_from_where_it_was_stopped() {
    let (call, folder) = call();
    let second = |level: i16| vec![level; 8_000];
    let samples = [second(1_000), second(-1_000).repeat(59)].concat();
    Audio {
        rate: 8_000,
        samples,
    }
    .write_wav(folder.path("prompts/x.wav"));
    let (relay, caller) = (&call.relay, Phone::new());
    relay.offer(
        "early",
        &caller.sdp("96 8|a=rtpmap:96 EVS/16000"),
        json!({}),
    );
    let play = |start: &Value| {
        relay.command(
            "play media",
            "early",
            json!({"file": "x.wav", "start-pos": start}),
        )
    };
    assert_eq!(play(&json!(7_840))["duration"], 60_000);
    assert_eq!(payloads(&caller, 2), [[0xfa; 160], [0x7a; 160]]);
    let position = relay.command("stop media", "early", json!({}))["last-frame-pos"].take();
    let mut heard = 2;
    while !caller.has_heard_nothing() {
        heard += payloads(&caller, 1).len();
    }
    assert_eq!(position, 7_840 + 160 * heard);
    assert_eq!(play(&position)["result"], "ok");
    assert_eq!(payloads(&caller, 1), [[0x7a; 160]]);
}

#[test]
fn no_name_leads_out_of_the_folder_and_each_refusal_says_why() {
    let (call, folder) = call();
    for name in ["outside.wav", "prompts/x.wav"] {
        synthetic_speech(1, 8_000, 0.1).write_wav(folder.path(name));
    }
    std::os::unix::fs::symlink(folder.path("outside.wav"), folder.path("prompts/link.wav"))
        .unwrap();
    folder.write("prompts/text.wav", "not audio at all, but some words");
    fs::write(
        folder.path("prompts/long.amr"),
        [&b"#!AMR\n"[..], &[0x7c; 30_001]].concat(),
    )
    .unwrap();
    let outside = folder.path("outside.wav").display().to_string();
    for (mut keys, words) in [
        (json!({"file": "../outside.wav"}), "inside the folder"),
        (json!({"file": outside}), "inside the folder"),
        (json!({"file": "link.wav"}), "no such file"),
        (json!({"file": "."}), "inside the folder"),
        (json!({"file": "text.wav"}), "cannot play \"text.wav\""),
        (json!({"file": "long.amr"}), "over 10 minutes"),
        (json!({"file": "x.wav", "start-pos": 800}), "past the end"),
        (
            json!({"file": "x.wav", "repeat-times": "often"}),
            "must be a number",
        ),
        (json!({"blob64": "*"}), "not base64"),
        (json!({"blob64": "AAAA"}), "cannot play the blob"),
        (json!({"db-id": 1}), "not supported"),
        (json!({}), "No media file"),
    ] {
        keys["from-tag"] = "a".into();
        call.assert_refuses("play media", keys, words);
    }
    call.assert_refuses("play media", json!({"file": "x.wav"}), "No participant");
    call.assert_refuses(
        "stop media",
        json!({"from-tag": "a"}),
        "Not currently playing",
    );
    assert!(call.phones[0].has_heard_nothing());

    let keys = json!({"from-tag": "a", "file": "x.wav"});
    Call::through(relay(""), json!({})).assert_refuses(
        "play media",
        keys,
        "`play-folder` in [relay]",
    );
}
