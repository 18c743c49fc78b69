//! The estimated quality of captured streams.

use super::*;
use crate::media::{Rating, score_of};
use crate::negotiate::CodecName;

#[test]
fn a_stream_is_rated_by_its_mode_and_by_the_loss_in_each_interval() {
    let mut packets = sent(WIDE, &speech(800));
    packets.retain(|it| it.milliseconds < 8_000 || it.milliseconds % 200 != 100);
    let mos = only_stream(raw_pcap([], &packets)).0.mos_estimate.unwrap();
    let clean = score_of(Band::Wide.mode(2).unwrap());
    let lossy = Rating::of(CodecName::AmrWb).after_loss(clean, 0.1, 1.0);
    assert!((mos.lowest - f64::from(lossy)).abs() < 0.01, "{mos:?}");
    assert!(
        (mos.average - f64::from(clean + lossy) / 2.0).abs() < 0.01,
        "{mos:?}"
    );
}

#[test]
fn g711_is_rated_though_it_is_not_decoded_and_an_unknown_codec_is_not() {
    let rate = |payload_type, one_lost_in: u64| {
        let mut packets = sent(WIDE, &speech(200));
        packets.retain(|it| it.milliseconds / 20 % one_lost_in != one_lost_in - 2);
        packets
            .iter_mut()
            .for_each(|it| it.payload_type = payload_type);
        read(raw_pcap([], &packets), Hints::default())
            .0
            .other_streams[0]
            .mos_estimate
    };
    assert!(rate(8, 1_000).unwrap().average > 4.0);
    assert!(rate(8, 10).unwrap().average < 3.0);
    assert_eq!(rate(18, 1_000), None);
}
