//! The estimate of quality at an endpoint. `make calibrate` holds its figures against PESQ.

use amr_codec::Band;
use test_support::synthetic_speech;

use super::rig::*;
use crate::media::*;
use crate::negotiate::{Agreed, Codec, CodecName};

fn speech(terms: &Agreed, send: SendSettings, seconds: f64) -> Vec<Sent> {
    let speech = synthetic_speech(1, terms.send.codec.sample_rate(), seconds);
    Rig::saying(terms, send, &speech.samples)
}

fn rated(terms: &Agreed, packets: &[Sent], is_lost: impl Fn(u64) -> bool) -> Quality {
    let mut packets = packets.to_vec();
    packets.retain(|sent| !is_lost(sent.at / 20));
    let stats = Rig::hearing(terms, &packets).endpoint.stats();
    stats.leg.quality.unwrap()
}

#[test]
fn every_codec_is_rated_lower_the_more_it_loses() {
    for codec in CodecName::ALL {
        let terms = agreed(codec.usual());
        let packets = speech(&terms, no_dtx(), 1.0);
        let [clean, some, much] =
            [99, 25, 5].map(|one_in| rated(&terms, &packets, |n| n % one_in == one_in - 2).average);
        assert!(
            clean.mos > 3.6 && clean.mos > some.mos + 0.3,
            "{codec:?}: {clean:?} {some:?}"
        );
        assert!(
            some.mos > much.mos + 0.3 && much.mos > 1.0,
            "{codec:?}: {much:?}"
        );
        assert_eq!([clean.loss, some.loss, much.loss], [0.0, 0.04, 0.2]);
    }
}

#[test]
fn a_low_mode_is_rated_below_a_high_one() {
    let [low, high] = ["mode-set=0", "mode-set=8"].map(|fmtp| {
        let terms = agreed(amr(Band::Wide, fmtp));
        rated(&terms, &speech(&terms, no_dtx(), 0.5), |_| false)
            .average
            .mos
    });
    assert!(low + 0.8 < high, "{low} against {high}");
}

#[test]
fn repeated_frames_make_up_for_single_losses_but_not_for_bursts() {
    let terms = agreed(amr(Band::Narrow, "max-red=100"));
    let packets = speech(
        &terms,
        SendSettings {
            redundancy: 1,
            ..no_dtx()
        },
        4.0,
    );
    let clean = rated(&terms, &packets, |_| false).average.mos;
    let single = rated(&terms, &packets, |n| n % 10 == 5).average;
    let bursts = rated(&terms, &packets, |n| (20..25).contains(&(n % 50))).average;
    assert_eq!((single.mos, single.loss), (clean, bursts.loss));
    assert!(bursts.mos < clean - 1.0, "{bursts:?}");
}

#[test]
fn a_bad_stretch_shows_as_the_lowest_interval_with_its_time() {
    let terms = agreed(Codec::Pcma);
    let packets = Rig::saying(&terms, no_dtx(), &[0; 8_000 * 27]);
    let quality = rated(&terms, &packets, |n| (450..750).contains(&n) && n % 5 == 0);
    let Quality {
        average,
        lowest,
        highest,
        ..
    } = quality;
    assert_eq!((quality.intervals, highest.loss), (4, 0.0));
    assert!((0.14..0.16).contains(&lowest.loss), "{lowest:?}");
    assert!((7..=9).contains(&(lowest.unix_time - highest.unix_time)));
    let by_time = (8.0 * lowest.mos + 19.0 * highest.mos) / 27.0;
    assert!((average.mos - by_time).abs() < 0.05, "{quality:?}");
    assert!(quality.mos().latest > 4.0);
}

#[test]
fn a_packet_that_is_too_late_to_play_counts_as_lost() {
    let terms = agreed(Codec::Pcma);
    let mut packets = speech(&terms, no_dtx(), 2.0);
    packets[50].at += 900;
    assert_eq!(rated(&terms, &packets, |_| false).average.loss, 0.01);
}

#[test]
fn a_pause_is_no_loss_and_a_peer_that_never_speaks_is_not_rated() {
    let terms = agreed(amr(Band::Narrow, "mode-set=7"));
    let paused = test_support::demo_speech(8_000).padded(0.0, 12.0);
    let packets = Rig::saying(&terms, SendSettings::default(), &paused.samples);
    let quality = rated(&terms, &packets, |_| false);
    let clean = score_of(Band::Narrow.mode(7).unwrap());
    assert!(
        quality.intervals == 1 && (quality.average.mos - clean).abs() < 0.01,
        "{quality:?}"
    );
    let sids = &packets[packets.len() - 20..];
    assert_eq!(
        Rig::hearing(&terms, sids).endpoint.stats().leg.quality,
        None
    );
}
