//! What the reports of two endpoints tell the bridge between them.

use super::*;
use crate::media::{Quality, Rating, Settings};

/// Two endpoints say nothing in G.711 for 23 s, 100 ms and 200 ms from the bridge. One packet in 20
/// of the first is lost before the bridge, and one in 10 after it.
fn rate_call(far: &Agreed) -> (Way, [Quality; 2]) {
    const DELAYS: [u64; 2] = [100, 200];
    let terms = [agreed(Codec::Pcma), far.clone()];
    let mut bench = Bench::new(plan(terms.clone()));
    let mut rigs = terms.map(|terms| Rig::new(&terms, Settings::default(), &[]));
    let is_lost = |sent: &Sent, place, one_in| {
        sent.socket.component == Component::Rtp && sent.at / 20 % one_in == place
    };
    let take_due = |wire: &mut Wire, now, is_on_way: &dyn Fn(&Sent) -> bool, delay| {
        let due = wire
            .sent
            .extract_if(.., |sent| is_on_way(sent) && sent.at + delay <= now);
        due.collect::<Vec<_>>()
    };
    for (now, side) in (0..23_000).step_by(2).flat_map(|now| [(now, 0), (now, 1)]) {
        rigs[side].run_until(now);
        bench.run_until(now);
        for sent in take_due(&mut rigs[side].wire, now, &|_| true, DELAYS[side]) {
            if side == 1 || !is_lost(&sent, 7, 20) {
                bench.feed(side, &[Sent { at: now, ..sent }]);
            }
        }
        for mut sent in take_due(
            &mut bench.wire,
            now,
            &|it| it.socket.leg == side,
            DELAYS[side],
        ) {
            if side == 0 || !is_lost(&sent, 5, 10) {
                (sent.at, sent.socket.leg) = (now, 0);
                rigs[side].deliver(&sent);
            }
        }
    }
    let stats = bench.bridge.stats();
    (stats.way, stats.legs.map(|leg| leg.quality.unwrap()))
}

#[test]
fn round_trips_and_loss_beyond_the_bridge_count_whichever_way_the_media_crosses() {
    let repacked = Agreed {
        max_ptime: Some(Duration::from_millis(20)),
        ..agreed(Codec::Pcma)
    };
    for (way, far) in [
        (Way::Forward, agreed(Codec::Pcma)),
        (Way::Repack, repacked),
        (Way::Transcode, agreed(Codec::Pcmu)),
    ] {
        let (taken, [lossy, clean]) = rate_call(&far);
        assert_eq!(taken, way);
        assert!(
            (0.13..0.16).contains(&lossy.average.loss),
            "{way}: {lossy:?}"
        );
        assert_eq!(clean.average.loss, 0.0, "{way}");
        for (sample, leg) in [(lossy.lowest, 200.0), (clean.lowest, 400.0)] {
            assert!(
                (sample.leg_round_trip_ms - leg).abs() < 6.0,
                "{way}: {sample:?}"
            );
            assert!(
                (sample.round_trip_ms - 600.0).abs() < 12.0,
                "{way}: {sample:?}"
            );
        }
        // At 365 ms from mouth to ear, the E-model leaves 79% of a score.
        let undelayed = Rating::of(clean.codec).score.unwrap();
        let left = (clean.lowest.mos - 1.0) / (undelayed - 1.0);
        assert!((0.78..0.8).contains(&left), "{way}: {clean:?}");
    }
}
