use amr_codec::SidKind;

use super::*;
use crate::negotiate::{CodecName, PayloadType};

fn muted(muting: Muting) -> Rules {
    Rules {
        muting,
        ..Rules::default()
    }
}

const NO_DIGITS: Rules = Rules {
    muting: Muting::Off,
    peer_muting: Muting::Off,
    blocks_digits: true,
    detects_tones: false,
};

/// A second of speech, a second under `rules`, and another second.
fn interrupted(near: &Agreed, far: &Agreed, rules: Rules) -> (Bench, Vec<Sent>) {
    let (mut bench, packets) = (Bench::between(near, far), monologue(near, 3.0));
    let way = bench.bridge.way();
    bench.feed_during(&packets, 0..1_000).set_rules(rules);
    bench.feed_during(&packets, 1_000..2_000);
    bench
        .set_rules(Rules::default())
        .feed_during(&packets, 2_000..3_000);
    assert_eq!(bench.bridge.way(), way);
    let output = bench.output();
    assert_in_time(far, &output);
    assert!(during(&output, 2_100..2_900).len() >= 35);
    (bench, output)
}

#[test]
fn blocked_media_stops_in_every_way_and_leaves_no_gap_in_the_numbers() {
    let near = terms(Band::Wide, "", 20);
    for far in every_way(&near) {
        let (bench, output) = interrupted(&near, &far, muted(Muting::Blocked));
        assert_eq!(during(&output, 1_000..2_000).len(), 0);
        assert!(during(&output, 2_000..3_000)[0].packet().marker);
        assert!(bench.bridge.screens[0].is_none());
    }
}

#[test]
fn silence_in_amr_is_a_sid_in_eight_frames() {
    for fmtp in [
        "",
        "mode-set=1,2",
        "interleaving=4",
        "crc=1;robust-sorting=1",
    ] {
        let near = terms(Band::Narrow, fmtp, 20);
        for far in &every_way(&near)[..2] {
            let (_, output) = interrupted(&near, far, muted(Muting::Silenced));
            let frames = during(&output, 1_000..2_000).into_iter();
            let frames = frames.flat_map(|it| it.frames(far.send.codec));
            let kinds: Vec<_> = frames.map(|frame| frame.sid_kind()).collect();
            assert_eq!(kinds, [Some(SidKind::Update); 7], "{fmtp}");
        }
    }
}

#[test]
fn a_silenced_side_is_not_heard_in_any_codec_or_way() {
    for name in CodecName::ALL {
        let near = agreed(name.usual());
        for far in every_way(&near) {
            let (_, output) = interrupted(&near, &far, muted(Muting::Silenced));
            let heard = Rig::hearing(&far, &output).heard();
            let at = |tenths: usize| heard.rate as usize * tenths / 10;
            assert!(peak(&heard.samples[at(13)..at(19)]) < 40, "{name:?}");
            assert!(peak(&heard.samples[at(22)..at(29)]) > 2_000, "{name:?}");
            assert!(during(&output, 1_400..2_000).len() >= 3, "{name:?}");
        }
    }
}

#[test]
fn digits_pass_a_block_on_media() {
    let near = terms(Band::Wide, "", 20);
    for far in every_way(&near) {
        for muting in [Muting::Silenced, Muting::Blocked] {
            let mut bench = Bench::between(&near, &far);
            let output = bench
                .set_rules(muted(muting))
                .feed(0, &dialing(&near))
                .output();
            let audio = monologue(&far, 0.02)[0].edited(|it| it.ssrc = output[0].packet().ssrc);
            assert_one_line(&output);
            let heard = digits(&far, &[vec![audio], output].concat());
            assert_eq!(heard, ["5 120ms", "# 120ms"]);
        }
    }
}

#[test]
fn a_key_that_was_down_under_a_block_reaches_nobody() {
    let near = terms(Band::Wide, "", 20);
    // The first key is down from 400 to 520 ms. Every packet comes twice.
    let packets: Vec<_> = (dialing(&near).into_iter())
        .flat_map(|it| [it.clone(), it])
        .collect();
    for far in every_way(&near) {
        let mut bench = Bench::between(&near, &far);
        let ((sink, recorded), told) = (mpsc::channel(), bench.watch_digits());
        bench.bridge.recorder = Some(Box::new(sink));
        let mut feed = bench.bridge.tap(0, false).unwrap();
        bench.set_rules(NO_DIGITS).feed_during(&packets, 0..450);
        bench
            .set_rules(Rules::default())
            .feed_during(&packets, 450..3_000);

        let copied = std::iter::from_fn(|| Some(Sent::rtp(0, feed.pop().ok()?.octets().into())));
        for packets in [
            bench.output(),
            recorded.try_iter().collect(),
            copied.collect(),
        ] {
            let events = packets
                .iter()
                .map(Sent::packet)
                .filter(|it| it.payload_type.0 == 101);
            let mut codes: Vec<_> = events.map(|it| it.payload[0]).collect();
            codes.dedup();
            assert_eq!(codes, [11]);
        }
        assert_eq!(told(), "5!#");
        assert_eq!(std::iter::from_fn(|| bench.bridge.poll_event()).count(), 1);
    }
}

#[test]
fn events_are_told_and_blocked_beside_a_codec_that_we_do_not_know() {
    let near = terms(Band::Wide, "", 20);
    let opaque = Plan {
        terms: None,
        events: near.receive_events.clone(),
        ..plan([near.clone(), near.clone()])
    };
    let (mut bench, packets) = (Bench::new(opaque), dialing(&near));
    let told = bench.watch_digits();
    bench.feed_during(&packets, 0..600).set_rules(NO_DIGITS);
    let output = bench.feed_during(&packets, 600..1_500).output();
    assert_eq!(
        (digits(&near, &output), told()),
        (vec!["5 120ms".into()], "5#!".into())
    );
    assert_one_line(&output);
    assert!(during(&output, 1_000..1_500).len() > 20);
}

#[test]
fn an_event_under_a_number_that_was_not_agreed_is_blocked_too() {
    let near = agreed(Codec::Pcma);
    let renumber =
        |sent: &Sent| sent.edited(|it| it.payload_type = PayloadType(it.payload_type.0.min(100)));
    let packets: Vec<_> = dialing(&near).iter().map(renumber).collect();
    let strays = |rules| {
        let output = Bench::between(&near, &near)
            .set_rules(rules)
            .feed(0, &packets)
            .output();
        output
            .iter()
            .filter(|it| it.packet().payload_type.0 == 100)
            .count()
    };
    assert_eq!((strays(Rules::default()), strays(NO_DIGITS)), (16, 0));
}

#[test]
fn a_block_towards_the_peer_spares_the_copies() {
    let near = agreed(Codec::Pcma);
    let mut bench = Bench::between(&near, &near);
    let feed = bench.bridge.tap(0, true).unwrap();
    let rules = Rules {
        peer_muting: Muting::Blocked,
        ..Rules::default()
    };
    let output = bench
        .set_rules(rules)
        .feed(0, &monologue(&near, 0.2))
        .output();
    assert_eq!((output.len(), feed.slots()), (0, 10));
}
