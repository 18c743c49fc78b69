use test_support::assert_same_speech;

use super::*;
use crate::negotiate::CodecName;

const FIVE: [f64; 2] = [770.0, 1_336.0];
const NINE: [f64; 2] = [852.0, 1_477.0];

fn without_events(codec: Codec) -> Agreed {
    Agreed {
        send_events: None,
        receive_events: Vec::new(),
        ..agreed(codec)
    }
}

/// Speech, then after `offset` milliseconds the keys 5, 5 and 9 for 80 ms each, 60 ms apart.
fn keyed(near: &Agreed, offset: usize) -> (Audio, Vec<Sent>) {
    let rate = near.send.codec.sample_rate();
    let (speech, millisecond) = (synthetic_speech(3, rate, 2.0), rate as usize / 1_000);
    let mut samples = speech.samples.clone();
    samples.resize((2_100 + offset) * millisecond, 0);
    for pitches in [FIVE, FIVE, NINE] {
        let wave = |n: usize, hz: f64| 6_000.0 * (TAU * hz * n as f64 / f64::from(rate)).sin();
        let sample = |n| (wave(n, pitches[0]) + wave(n, pitches[1])) as i16;
        samples.extend((0..80 * millisecond).map(sample));
        samples.resize(samples.len() + 60 * millisecond, 0);
    }
    samples.resize(3_000 * millisecond, 0);
    (speech, Rig::saying(near, no_dtx(), &samples))
}

fn tone_blocks(agreed: &Agreed, packets: &[Sent]) -> usize {
    let heard = Rig::hearing(agreed, packets).heard();
    [FIVE, NINE]
        .map(|it| blocks_with(&heard, it, 10))
        .iter()
        .sum()
}

#[test]
fn tones_become_events_and_leave_the_audio() {
    for (codec, ptime) in [
        (Codec::Pcma, 20),
        (Codec::Pcmu, 10),
        (Codec::Pcma, 30),
        (Codec::G722, 20),
    ] {
        for (far, offset) in [(terms(Band::Wide, "", 20), 3), (agreed(codec), 13)] {
            let near = Agreed {
                ptime: Duration::from_millis(ptime),
                ..without_events(codec)
            };
            let (speech, packets) = keyed(&near, offset);
            let mut bench = Bench::between(&near, &far);
            let told = bench.watch_digits();
            let output = bench.feed(0, &packets).output();
            let keys = digits(&far, &output);
            let lengths = keys
                .iter()
                .map(|it| it[2..it.len() - 2].parse::<f64>().unwrap());
            assert!(
                lengths.into_iter().all(|it| (70.0..=90.0).contains(&it)),
                "{keys:?}"
            );
            assert_eq!(String::from_iter(keys.iter().map(|it| &it[..1])), "559");
            assert_eq!(told(), "559");
            assert!(tone_blocks(&near, &packets) >= 20);
            assert!(tone_blocks(&far, &output) <= 3, "{codec} in {ptime} ms");
            assert_one_line(&output);
            assert_same_speech(&speech, &Rig::hearing(&far, &output).heard());
        }
    }
}

#[test]
fn a_key_ends_though_its_sender_stops_with_it() {
    let (near, far) = (without_events(Codec::Pcma), terms(Band::Narrow, "", 20));
    let packets = during(&keyed(&near, 0).1, 0..2_180);
    let output = Bench::between(&near, &far).feed(0, &packets).output();
    assert_eq!(digits(&far, &output).len(), 1);
    let is_end = |it: &&Sent| it.packet().payload_type.0 == 101 && it.packet().payload[1] >= 0x80;
    assert_eq!(output.iter().filter(is_end).count(), 3);
}

#[test]
fn tones_stay_tones_where_no_event_can_go_and_are_told_if_that_is_asked() {
    let near = without_events(Codec::Pcma);
    let (_, packets) = keyed(&near, 7);
    for (far, detects_tones, expected) in [
        (without_events(Codec::Pcmu), false, "559"),
        (near.clone(), false, ""),
        (near.clone(), true, "559"),
    ] {
        let mut bench = Bench::between(&near, &far);
        let told = bench.watch_digits();
        let rules = Rules {
            detects_tones,
            ..Rules::default()
        };
        let output = bench.set_rules(rules).feed(0, &packets).output();
        assert!(tone_blocks(&far, &output) >= 20);
        assert_eq!(told(), expected);
    }
}

#[test]
fn not_a_sample_of_a_blocked_tone_reaches_the_peer_or_a_recording() {
    let rules = Rules {
        blocks_digits: true,
        ..Rules::default()
    };
    let codecs = CodecName::ALL.map(|name| (name.usual(), 20));
    let packings = [(Codec::Pcma, 10), (amr(Band::Narrow, "octet-align=1"), 60)];
    for (codec, ptime) in codecs.into_iter().chain(packings) {
        let near = Agreed {
            ptime: Duration::from_millis(ptime),
            ..agreed(codec)
        };
        for (far, offset) in every_way(&near).into_iter().zip([18, 2, 11]) {
            let ((speech, packets), mut bench) =
                (keyed(&near, offset), Bench::between(&near, &far));
            let ((sink, recorded), told) = (mpsc::channel::<Sent>(), bench.watch_digits());
            bench.bridge.recorder = Some(Box::new(sink));
            let output = bench.set_rules(rules).feed(0, &packets).output();
            assert_eq!(told(), "5!5!9!", "{codec}");
            assert!(digits(&far, &output).is_empty());
            assert_one_line(&output);

            let clock = i64::from(codec.clock_rate());
            let timed = recorded.try_iter().map(|sent| Sent {
                at: (sent.packet().timestamp.since(packets[0].packet().timestamp) * 1_000 / clock)
                    as u64,
                ..sent
            });
            for (terms, packets) in [(&far, output), (&near, timed.collect())] {
                let heard = Rig::hearing(terms, &packets).heard();
                let start = assert_same_speech(&speech, &heard).delay + 2.09;
                let tones = &heard.samples[(start * f64::from(heard.rate)) as usize..];
                assert!(peak(tones) < 200, "{codec} in {ptime} ms: {}", peak(tones));
            }
        }
    }
}
