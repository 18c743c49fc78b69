//! Real handsets' streams through the receiver, at the times that they were captured.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::time::Duration;

use amr_codec::Band;
use test_support::shared_data;

use super::rig::*;
use crate::capture::{Datagrams, Found};
use crate::media::leg::Packet;
use crate::negotiate::Codec;

/// The RTP of a capture by port and SSRC, as if sent on loopback under the rig's payload type.
fn streams(path: &Path) -> BTreeMap<(u16, u32), Vec<Sent>> {
    let mut streams = BTreeMap::<_, (Duration, Vec<Sent>)>::new();
    let mut take = |found: Found| {
        if let Found::Udp {
            time,
            destination,
            payload,
            ..
        } = found
            && let Some(packet) = Packet::parse(payload).filter(|p| p.payload_type.0 >= 96)
        {
            let key = (destination.port(), packet.ssrc.0);
            let (start, packets) = streams.entry(key).or_insert((time, Vec::new()));
            let at = time.saturating_sub(*start).as_millis() as u64;
            packets.push(Sent::rtp(at, payload.to_vec()).edited(|p| p.payload_type.0 = 97));
        }
        Ok(())
    };
    let mut capture = Datagrams::new(Box::new(File::open(path).unwrap()));
    while capture.next(&mut take).unwrap() {}
    streams
        .into_iter()
        .map(|(key, (_, packets))| (key, packets))
        .collect()
}

fn assert_streams_play(capture: &str, codec: Codec, stream_count: usize) {
    let Some(path) = shared_data(&format!("captures/{capture}")) else {
        return;
    };
    let streams = streams(&path);
    assert_eq!(streams.len(), stream_count);
    for ((_, ssrc), packets) in streams {
        let rig = Rig::hearing(&agreed(codec), &packets);
        let stats = rig.endpoint.stats();
        let context = format!("SSRC {ssrc:08x}: {stats:?}");
        let (first, last) = (&packets[0], &packets[packets.len() - 1]);
        let ticks = last.packet().timestamp.since(first.packet().timestamp);
        let (frames, placed) = (ticks * 50 / i64::from(codec.clock_rate()), rig.placed());
        assert_eq!(
            placed[placed.len() - 1].slot - placed[0].slot,
            frames,
            "{context}"
        );
        // One stream stalls for 160 ms that its timestamps never make up, and so lasts longer.
        let sent = (frames as f64 / 50.0).max(last.at as f64 / 1_000.0);
        let heard = rig.heard().seconds() - stats.playout.delay.as_secs_f64();
        assert!(
            (heard - sent).abs() < 0.06,
            "{heard} s of {sent} s, {context}"
        );
        assert_eq!(stats.leg.dropped.malformed, 0, "{context}");
        assert!(
            stats.playout.late * 100 <= stats.leg.received.packets,
            "{context}"
        );
        assert!(
            rig.heard().samples.iter().any(|sample| *sample != 0),
            "{context}"
        );
    }
}

#[test]
fn volte_handsets_play_to_their_length() {
    assert_streams_play(
        "volte-wb-bandwidth-efficient.pcapng",
        amr(Band::Wide, ""),
        4,
    );
}

#[test]
fn ims_handsets_play_to_their_length() {
    assert_streams_play("ims-nb-bandwidth-efficient.pcap", amr(Band::Narrow, ""), 6);
}

#[test]
fn a_gsm_base_station_plays_to_its_length() {
    assert_streams_play(
        "gsm-nb-octet-aligned.pcap",
        amr(Band::Narrow, "octet-align=1"),
        4,
    );
}
