use test_support::assert_same_speech;

use super::*;
use crate::media::Nowhere;
use crate::negotiate::Direction;

#[test]
fn a_monitor_hears_each_side_in_its_own_channel_at_one_rate() {
    let (near, far) = (terms(Band::Wide, "", 20), agreed(Codec::Pcma));
    let speeches = [(4, 16_000), (5, 8_000)].map(|(seed, rate)| synthetic_speech(seed, rate, 2.0));
    let packets = [(&near, 0), (&far, 1)]
        .map(|(it, side)| Rig::saying(it, no_dtx(), &speeches[side].samples));
    let mut bench = Bench::between(&near, &far);
    let feeds = [0, 1].map(|side| bench.bridge.tap(side, true).unwrap());
    let (mut monitor, mut heard) = (Monitor::new(feeds, bench.start), vec![0; 110 * 640]);
    for (at, block) in (0..).step_by(20).zip(heard.chunks_mut(640)) {
        for (side, packets) in packets.iter().enumerate() {
            bench.feed(side, &during(packets, at..at + 20));
        }
        monitor.read(bench.start + Duration::from_millis(at + 5), block);
    }
    for (side, speech) in speeches.iter().enumerate() {
        let samples = heard[side..].iter().step_by(2).copied().collect();
        assert_same_speech(
            speech,
            &Audio {
                rate: 16_000,
                samples,
            },
        );
    }
    drop(monitor);
    bench.feed(0, &packets[0][..1]);
    assert!(bench.bridge.screens[0].is_none());
}

#[test]
fn a_reader_that_has_stopped_costs_the_call_no_packet_and_no_allocation() {
    let near = agreed(Codec::Pcma);
    let (mut bench, mut packets) = (Bench::between(&near, &near), monologue(&near, 3.0));
    let feeds: Vec<_> = std::iter::from_fn(|| bench.bridge.tap(0, true)).collect();
    assert_eq!(feeds.len(), 8);
    bench.feed(0, &packets[..1]);
    let allocations = allocation_counter::measure(|| {
        for sent in &mut packets[1..] {
            let datagram = Datagram {
                socket: sent.socket,
                from: sent.to,
                octets: &mut sent.octets,
            };
            let now = bench.start + Duration::from_millis(sent.at);
            bench.bridge.on_datagram(now, datagram, &mut Nowhere);
        }
    });
    assert_eq!(allocations.count_total, 0);
    assert_eq!(bench.bridge.stats().legs[1].sent.packets, 150);
}

#[test]
fn a_subscriber_keeps_its_codec_and_its_stream_when_the_call_changes_codec() {
    let (first, mut second) = (agreed(Codec::Pcma), terms(Band::Wide, "", 20));
    second.send.payload_type.0 = 99;
    second.receive = vec![second.send];
    let mut own = plan([first.clone(), first.clone()]);
    own.remotes[Subscriber::SOURCE].direction = Direction::RECEIVE_ONLY;
    let (mut call, mut wire) = (Bench::between(&first, &first), Wire::default());
    let mut subscriber =
        Subscriber::new(Bridge::new(SendSettings::default(), call.start), call.start);
    subscriber.set_feed(call.bridge.tap(0, true));
    for (start, terms, way) in [(0, &first, Way::Forward), (2_000, &second, Way::Transcode)] {
        let now = call.start + Duration::from_millis(start);
        call.bridge.apply(
            Some(plan([terms.clone(), terms.clone()]).into()),
            now,
            &mut call.wire,
        );
        let fed = Some(own.fed_by(Subscriber::SOURCE, terms).into());
        assert!(subscriber.apply(fed, Rules::default(), now, &mut wire));
        for mut sent in monologue(terms, 2.0) {
            sent.at += start;
            wire.now = sent.at;
            subscriber.on_timeout(call.feed(0, &[sent]).now(), &mut wire);
        }
        assert_eq!(subscriber.bridge.way(), way);
    }
    assert!(wire.sent.iter().all(|it| it.socket.leg == 0));
    let output = wire.on(Component::Rtp);
    assert_in_time(&first, &output);
    let later = Rig::hearing(&first, &during(&output, 2_000..4_000)).heard();
    assert_same_speech(&synthetic_speech(3, 16_000, 1.8), &later);
}
