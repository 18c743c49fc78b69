use test_support::assert_same_speech;

use super::*;
use crate::media::{Encoding, Nowhere, Prompt, PromptAudio};
use crate::negotiate::{CodecName, Direction};

struct Library {
    prompt: Arc<Prompt>,
    asked: mpsc::Receiver<Encoding>,
}

impl Library {
    fn new(seconds: f64, frames: Vec<Frame>) -> Self {
        let [narrow, wide] = [8_000, 16_000].map(|rate| synthetic_speech(9, rate, seconds).samples);
        let audio = PromptAudio {
            narrow,
            wide,
            frames,
            rate: Some(16_000),
        };
        let (encoder, asked) = mpsc::sync_channel(16);
        let prompt = Arc::new(Prompt::new(audio, false, encoder));
        Self { prompt, asked }
    }

    fn once(&self) -> Playback {
        Playback {
            prompt: self.prompt.clone(),
            start: 0,
            passes: Some(1),
            least_duration: None,
        }
    }

    /// Gives how many renditions it has made.
    fn encode(&self) -> usize {
        self.asked.try_iter().map(Encoding::run).count()
    }

    /// Starts it for leg 1.
    fn play(&self, bench: &mut Bench, playback: Playback) -> usize {
        (bench.bridge.play(1, playback, bench.now(), &mut bench.wire)).unwrap();
        bench.run_until(bench.wire.now);
        self.encode()
    }
}

fn modes(agreed: &Agreed, packets: &[Sent]) -> Vec<u8> {
    let frames = packets.iter().flat_map(|it| it.frames(agreed.send.codec));
    let mut modes: Vec<_> = frames.map(|it| it.speech_mode().unwrap().index()).collect();
    modes.dedup();
    modes
}

#[track_caller]
fn assert_runs_forward(packets: &[Sent]) {
    for [one, next] in packets.array_windows() {
        assert!(
            next.packet().timestamp.since(one.packet().timestamp) > 0,
            "at {} ms",
            next.at
        );
    }
}

#[test]
fn a_prompt_takes_the_audios_place_in_one_stream_and_gives_it_back() {
    let library = Library::new(2.0, Vec::new());
    for name in CodecName::ALL {
        let near = agreed(name.usual());
        let packets = monologue(&near, 5.0);
        for far in every_way(&near) {
            let mut bench = Bench::between(&near, &far);
            let way = bench.bridge.way();
            library.play(bench.feed_during(&packets, 0..507), library.once());
            let output = bench.feed_during(&packets, 507..5_000).output();
            assert_in_time(&far, &output);
            assert_runs_forward(&output);
            assert_eq!(bench.bridge.way(), way, "{name:?}");
            let heard = Rig::hearing(&far, &output).heard();
            assert_same_speech(&synthetic_speech(9, 16_000, 2.0), &heard);
            let mut rest = synthetic_speech(3, near.send.codec.sample_rate(), 5.0);
            rest.samples.drain(..3 * rest.rate as usize);
            assert_same_speech(&rest, &heard);
            if way == Way::Forward {
                let (last, sent) = (output.last().unwrap(), packets.last().unwrap());
                assert_eq!(last.octets[4..], sent.octets[4..]);
            }
        }
    }
}

#[test]
fn a_prompt_is_encoded_once_for_each_format_and_plays_without_allocating() {
    let library = Library::new(1.0, Vec::new());
    let sides = [
        ("", 20),
        ("octet-align=1", 60),
        ("mode-set=0,2", 20),
        ("mode-set=2", 40),
    ];
    let encoded = sides.map(|(fmtp, ptime)| {
        let far = terms(Band::Wide, fmtp, ptime);
        let mut bench = Bench::between(&far, &far);
        let encoded = library.play(&mut bench, library.once());
        bench.run_until(500);
        let highest = if fmtp.contains("mode-set") { 2 } else { 8 };
        let sent = bench.sent(1, Component::Rtp);
        assert_eq!(modes(&far, &sent), [highest]);
        assert_eq!(sent[1].frames(far.send.codec).len() as u64, ptime / 20);
        let allocations = allocation_counter::measure(|| {
            for at in (520..900).step_by(20) {
                (bench.bridge).on_timeout(bench.start + Duration::from_millis(at), &mut Nowhere);
            }
        });
        assert_eq!(allocations.count_total, 0);
        encoded
    });
    assert_eq!(encoded, [1, 0, 1, 0]);
}

#[test]
fn a_prompt_follows_the_listeners_cmr_by_its_rules_for_changes() {
    let (library, far) = (
        Library::new(2.0, Vec::new()),
        terms(Band::Narrow, "mode-change-neighbor=1", 20),
    );
    let mut listener = Rig::new(
        &far,
        Settings::default(),
        &synthetic_speech(1, 8_000, 1.0).samples,
    );
    assert!(listener.endpoint.request_mode(Band::Narrow.mode(4)));
    listener.run_until(1_000);
    let mut bench = Bench::between(&far, &far);
    library.play(&mut bench, library.once());
    for (count, sent) in during(&listener.wire.on(Component::Rtp), 200..1_000)
        .chunks(3)
        .enumerate()
    {
        bench.feed(1, sent);
        (count % 2 == 0).then(|| library.encode());
    }
    let output = bench.sent(1, Component::Rtp);
    assert_eq!(modes(&far, &output), [7, 6, 5, 4]);
    assert_eq!(
        output.last().unwrap().at,
        output[0].at + 20 * (output.len() as u64 - 1)
    );
}

#[test]
fn a_files_frames_go_untouched_to_a_listener_that_takes_their_modes() {
    let source = terms(Band::Wide, "mode-set=2", 20);
    let frames: Vec<_> = (monologue(&source, 1.0).iter())
        .flat_map(|it| it.frames(source.send.codec))
        .collect();
    let library = Library::new(1.0, frames.clone());
    for (fmtp, is_untouched) in [("octet-align=1", true), ("mode-set=0,1", false)] {
        let far = terms(Band::Wide, fmtp, 20);
        let mut bench = Bench::between(&far, &far);
        library.play(&mut bench, library.once());
        bench.run_until(2_000);
        let sent: Vec<_> = bench
            .output()
            .iter()
            .flat_map(|it| it.frames(far.send.codec))
            .collect();
        assert_eq!((sent.len(), sent == frames), (50, is_untouched));
    }
}

#[test]
fn a_prompt_repeats_and_starts_where_it_is_told_and_says_where_it_stopped() {
    let (library, far) = (Library::new(1.0, Vec::new()), agreed(Codec::Pcma));
    let second = |seconds| Some(Duration::from_secs_f64(seconds));
    for (start, passes, least_duration, packets) in [
        (0, Some(3), None, 150),
        (12_000, Some(2), None, 13 + 50),
        (0, None, second(1.5), 100),
        (0, Some(2), second(9.0), 100),
    ] {
        let mut bench = Bench::between(&far, &far);
        let playback = Playback {
            start,
            passes,
            least_duration,
            ..library.once()
        };
        library.play(&mut bench, playback);
        bench.run_until(10_000);
        assert_eq!(bench.output().len(), packets);
    }
    let mut bench = Bench::between(&far, &far);
    library.play(&mut bench, library.once());
    bench.run_until(490);
    let (now, late) = (
        bench.now(),
        Playback {
            start: 16_000,
            ..library.once()
        },
    );
    assert_eq!(
        bench.bridge.play(1, late, now, &mut Nowhere),
        Err(PlayError::PastTheEnd)
    );
    assert_eq!(bench.bridge.stop_playing(1, now, &mut Nowhere), Some(8_000));
    assert_eq!(bench.output().len(), 25);
}

#[test]
fn a_prompt_before_the_answer_goes_on_through_it_into_the_callees_audio() {
    let (library, side) = (Library::new(1.0, Vec::new()), terms(Band::Wide, "", 20));
    let answered = Plan {
        offerer: 1,
        ..plan([side.clone(), side.clone()])
    };
    let mut bench = Bench::new(Plan {
        is_early: true,
        ..answered.clone()
    });
    library.play(&mut bench, library.once());
    bench.run_until(500);
    bench
        .bridge
        .apply(Some(answered.into()), bench.now(), &mut bench.wire);
    let output = bench
        .feed_during(&monologue(&side, 2.0), 500..2_000)
        .output();
    assert_in_time(&side, &output);
    assert_runs_forward(&output);
    assert!(output.len() >= 98);
    assert_eq!(bench.bridge.way(), Way::Repack);
}

#[test]
fn a_prompt_waits_while_its_listener_takes_nothing_and_lets_digits_through() {
    let (library, side) = (Library::new(2.0, Vec::new()), agreed(Codec::Pcma));
    let holding = Agreed {
        direction: Direction::RECEIVE_ONLY,
        ..side.clone()
    };
    let mut bench = Bench::between(&side, &holding);
    library.play(&mut bench, library.once());
    bench.run_until(300);
    assert!(bench.sent(1, Component::Rtp).is_empty());
    (bench.bridge).apply(
        Some(plan([side.clone(), side.clone()]).into()),
        bench.now(),
        &mut bench.wire,
    );
    bench.run_until(300);
    library.encode();
    bench.feed_during(&dialing(&side), 300..3_000);
    let output = bench.output();
    assert_eq!(digits(&side, &output), ["5 120ms", "# 120ms"]);
    assert_eq!(
        output
            .iter()
            .filter(|it| it.packet().payload_type.0 == 97)
            .count(),
        100
    );
    assert_in_time(&side, &output);
}

#[test]
fn a_side_that_was_blocked_from_the_start_is_forwarded_after_a_prompt() {
    let (library, side) = (Library::new(1.0, Vec::new()), agreed(Codec::Pcma));
    let (mut bench, packets) = (Bench::between(&side, &side), monologue(&side, 3.0));
    bench.set_rules(Rules {
        muting: Muting::Blocked,
        ..Rules::default()
    });
    library.play(bench.feed_during(&packets, 0..200), library.once());
    bench
        .feed_during(&packets, 200..2_000)
        .set_rules(Rules::default());
    let output = bench.feed_during(&packets, 2_000..3_000).output();
    assert_in_time(&side, &output);
    assert_eq!((output.len(), bench.bridge.way()), (100, Way::Forward));
}
