//! Video on the audio's ports.

use super::*;
use crate::media::wire::Ssrc;
use crate::negotiate::PayloadType;

#[test]
fn bundled_video_crosses_untouched_while_a_digit_is_played_and_stops_under_a_block() {
    const VIDEO: PayloadType = PayloadType(45);
    let terms = agreed(Codec::Pcma);
    let mut bench = Bench::new(Plan {
        bundled: vec![VIDEO],
        ..plan([terms.clone(), terms.clone()])
    });
    let speech = monologue(&terms, 1.5);
    let as_video = |sent: &Sent| sent.edited(|it| (it.payload_type, it.ssrc) = (VIDEO, Ssrc(5)));
    let video: Vec<_> = speech.iter().map(as_video).collect();
    let both = [speech, video.clone()].concat();

    bench.feed_during(&both, 0..500);
    let played = (bench.bridge).play_digit(0, key('5', 100), bench.now(), &mut bench.wire);
    assert_eq!((played, bench.bridge.way()), (Ok(()), Way::Repack));
    bench.feed_during(&both, 500..1_000).set_rules(Rules {
        muting: Muting::Blocked,
        ..Rules::default()
    });
    let output = bench.feed_during(&both, 1_000..1_500).output();
    let (crossed, audio): (Vec<_>, Vec<_>) = output
        .into_iter()
        .partition(|it| it.packet().payload_type == VIDEO);
    let octets = |packets: &[Sent]| Vec::from_iter(packets.iter().map(|it| it.octets.clone()));
    assert_eq!(octets(&crossed), octets(&during(&video, 0..1_000)));
    assert_eq!(digits(&terms, &audio), ["5 100ms"]);
    assert_eq!(bench.bridge.stats().legs[0].dropped, Default::default());
}
