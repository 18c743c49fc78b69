use rtc_rtcp::sender_report::SenderReport;

use super::rig::*;
use crate::media::*;
use crate::negotiate::{Agreed, Codec};

/// Two endpoints, 30 ms apart, for 20 s. Every tenth RTP packet of the first is lost.
fn call(agreed: &Agreed) -> [Rig; 2] {
    let mut rigs = [0, 1].map(|_| Rig::new(agreed, Settings::default(), &[]));
    Rig::converse(&mut rigs, 20_000, |sent| sent.at % 200 == 100);
    rigs
}

#[test]
fn reports_tell_the_sender_of_loss_and_round_trip() {
    let [lossy, clean] = call(&agreed(Codec::Pcma)).map(|rig| rig.endpoint.stats().leg);
    let feedback = lossy.feedback.unwrap();
    assert!(
        (0.08..0.12).contains(&feedback.fraction_lost),
        "{feedback:?}"
    );
    assert!(
        (58..=63).contains(&feedback.round_trip.unwrap().as_millis()),
        "{feedback:?}"
    );
    assert_eq!(clean.feedback.unwrap().fraction_lost, 0.0);
    assert_eq!((clean.lost, lossy.lost), (100, 0));
}

#[test]
fn a_sender_report_agrees_with_the_packets_before_it() {
    let [rig, _] = call(&agreed(Codec::Pcma));
    let (packets, reports) = (rig.wire.on(Component::Rtp), rig.wire.on(Component::Rtcp));
    assert!(reports.len() >= 3);
    for sent in reports {
        let compound = rtc_rtcp::packet::unmarshal(&mut &sent.octets[..]).unwrap();
        let report: &SenderReport = compound[0].as_any().downcast_ref().unwrap();
        let ticks = report
            .rtp_time
            .wrapping_sub(packets[0].packet().timestamp.0);
        assert_eq!(u64::from(ticks / 8), sent.at);
        assert_eq!(u64::from(report.packet_count), sent.at / 20 + 1);
        assert_eq!(report.octet_count, report.packet_count * 160);
    }
}

#[test]
fn no_rtcp_is_sent_to_a_peer_that_turned_it_off() {
    let [mut rig, _] = call(&Agreed {
        remote_rtcp: None,
        ..agreed(Codec::Pcma)
    });
    rig.close();
    assert_eq!(rig.wire.sent.len(), rig.wire.on(Component::Rtp).len());
}
