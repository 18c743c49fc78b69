//! Bridges that go through a snapshot in the middle of a call.

use super::*;
use crate::media::{Outdated, Resumption};

const DOWNTIME_MS: u64 = 500;

impl Bench {
    /// Takes up a snapshot that was made `age_ms` ago.
    fn restart(&mut self, saved: &SavedBridge, age_ms: u64) {
        let (plan, now) = (self.bridge.plan.clone(), self.now());
        let at = Resumption {
            now,
            age: Duration::from_millis(age_ms),
            is_certain: true,
        };
        self.bridge = Bridge::new(SendSettings::default(), now);
        self.bridge.resume(plan, saved, at, &mut self.wire);
    }
}

#[test]
fn a_repacked_or_transcoded_stream_goes_on_along_its_line_of_time() {
    let near = terms(Band::Wide, "", 20);
    let packets = monologue(&near, 4.0);
    let between = |from, to| {
        Vec::from_iter(
            packets
                .iter()
                .filter(|it| (from..to).contains(&it.at))
                .cloned(),
        )
    };
    for far in [terms(Band::Wide, "octet-align=1", 20), agreed(Codec::Pcma)] {
        for saved_at in [0, 1_000] {
            let mut bench = Bench::between(&near, &far);
            bench.feed(0, &between(0, saved_at)).run_until(saved_at);
            let saved = bench.bridge.save(bench.now(), &Outdated::default());
            let before = bench
                .feed(0, &between(saved_at, 3_000))
                .sent(1, Component::Rtp);
            bench.wire.now = 3_000 + DOWNTIME_MS;
            bench.restart(&saved, bench.wire.now - saved_at);
            let after = bench
                .feed(0, &between(3_000 + DOWNTIME_MS, 4_000))
                .output()
                .split_off(before.len());

            assert_one_line(&after);
            let (last, first) = (before.last().unwrap(), &after[0]);
            assert_eq!(first.packet().ssrc, last.packet().ssrc);
            assert!((1..100).contains(&first.packet().sequence.since(last.packet().sequence)));
            let ticks = first.packet().timestamp.since(last.packet().timestamp);
            let ahead_ms = ticks * 1_000 / i64::from(far.send.codec.clock_rate())
                - (first.at - last.at) as i64;
            assert!(
                (0..=80).contains(&ahead_ms) && first.packet().marker,
                "{ahead_ms}"
            );
        }
    }
}

#[test]
fn a_bridge_that_may_have_been_replaced_is_quiet_until_it_hears_again() {
    let near = terms(Band::Wide, "", 20);
    let (packets, mut bench) = (
        monologue(&near, 3.0),
        Bench::between(&near, &agreed(Codec::Pcma)),
    );
    bench.feed(0, &packets[..50]);
    for (time, is_silent) in [(1_200, false), (1_800, true)] {
        bench.run_until(time);
        assert_eq!(bench.bridge.yield_if_silent(bench.now()), is_silent);
    }
    let sent = bench.sent(1, Component::Rtp).len();
    assert_eq!(bench.output().len(), sent);
    assert!(bench.feed(0, &packets[120..]).output().len() > sent);
}

#[test]
fn the_estimate_of_quality_starts_anew_though_the_count_of_packets_goes_on() {
    let terms = agreed(Codec::Pcma);
    let mut packets = monologue(&terms, 2.0);
    packets.retain(|it| it.at < 1_000 || it.at % 200 != 100);
    let mut bench = Bench::between(&terms, &terms);
    bench.feed_during(&packets, 0..1_000);
    let saved = bench.bridge.save(bench.now(), &Outdated::default());
    bench.restart(&saved, 0);
    let [leg, _] = bench
        .feed_during(&packets, 1_000..2_000)
        .bridge
        .stats()
        .legs;
    assert_eq!(
        (leg.received.packets, leg.quality.unwrap().average.loss),
        (95, 0.1)
    );
}
