use super::*;

#[test]
fn digits_survive_every_way_and_both_clocks() {
    let wide = terms(Band::Wide, "", 20);
    let mut narrow_events = terms(Band::Wide, "octet-align=1", 20);
    narrow_events.send_events.as_mut().unwrap().clock_rate = 8_000;
    narrow_events.receive_events[0].clock_rate = 8_000;
    let sides = [wide, narrow_events, agreed(Codec::Pcma)];
    for near in &sides {
        for far in &sides {
            let output = Bench::between(near, far).feed(0, &dialing(near)).output();
            assert_eq!(digits(far, &output), ["5 120ms", "# 120ms"]);
            assert_in_time(far, &output);
            let mut between_keys = output.iter().filter(|sent| (520..560).contains(&sent.at));
            assert!(between_keys.any(|sent| sent.packet().payload_type.0 == 97));
        }
    }
}

#[test]
fn a_digit_is_played_into_every_way_on_the_line_that_is_there() {
    let near = terms(Band::Wide, "", 20);
    let packets = monologue(&near, 1.0);
    for far in [
        near.clone(),
        terms(Band::Wide, "octet-align=1", 20),
        agreed(Codec::Pcma),
    ] {
        let mut bench = Bench::between(&near, &far);
        bench.feed(0, &packets[..20]).run_until(390);
        assert_eq!(
            bench
                .bridge
                .play_digit(0, key('9', 120), bench.now(), &mut bench.wire),
            Ok(())
        );
        let output = bench.feed(0, &packets[20..]).output();
        assert_eq!(digits(&far, &output), ["9 120ms"]);
        assert_in_time(&far, &output);
    }
}

#[test]
fn a_side_that_takes_no_events_gets_tones() {
    let near = terms(Band::Wide, "", 20);
    let far = Agreed {
        send_events: None,
        ..agreed(Codec::Pcma)
    };
    let heard = Rig::hearing(
        &far,
        &Bench::between(&near, &far)
            .feed(0, &dialing(&near))
            .output(),
    )
    .heard();
    let blocks_of = |row, column| blocks_with(&heard, [row, column], 20);
    assert_eq!(
        (blocks_of(770.0, 1_336.0), blocks_of(941.0, 1_477.0)),
        (6, 6)
    );
}

#[test]
fn each_key_is_told_once_with_its_side_in_every_way_and_can_be_withheld() {
    let near = terms(Band::Wide, "", 20);
    let repacked = terms(Band::Wide, "octet-align=1", 20);
    for far in [near.clone(), repacked, agreed(Codec::Pcma)] {
        for is_withheld in [false, true] {
            let mut bench = Bench::between(&far, &near);
            bench.bridge.withholds_digits[0] = is_withheld;
            bench.feed(1, &dialing(&near)).run_until(2_000);
            let told = std::iter::from_fn(|| bench.bridge.poll_event()).map(|event| match event {
                Event::Digit { leg, digit, .. } => format!("{leg}:{digit}"),
                other => panic!("{other:?}"),
            });
            assert_eq!(told.collect::<Vec<_>>(), ["1:5", "1:#"]);
            let output = bench.sent(0, Component::Rtp);
            assert_eq!(digits(&far, &output).is_empty(), is_withheld);
            assert_one_line(&output);
        }
    }
}
