//! Each violation of RFC 4867, alone in a stream that has no other.

use amr_rtp_payload::Cmr;

use super::*;

/// The violations after `spoil` has changed the packet in the middle of a stream in mode 2.
fn violations(fmtp: &str, spoil: impl FnOnce(&mut [Rtp])) -> Vec<(&'static str, u64)> {
    let mut packets = sent(WIDE, &speech(20));
    spoil(&mut packets[10..]);
    let sender = udp(
        5060,
        5060,
        invite(1, SENDER_PORT, "AMR-WB/16000", "max-red=20").as_bytes(),
    );
    let (stream, _) = only_stream(raw_pcap(
        [declared("AMR-WB/16000", fmtp), (0, sender)],
        &packets,
    ));
    stream
        .violations
        .iter()
        .map(|it| (it.kind, it.count))
        .collect()
}

fn payload(cmr: u8, types: &[u8]) -> Vec<u8> {
    let frames: Vec<_> = types
        .iter()
        .map(|&index| frame(Band::Wide, index, 0))
        .collect();
    Rtp::new(WIDE, 0, 0, Header::new(Cmr::from_bits(cmr)), &frames).payload
}

#[test]
fn what_a_payload_holds_is_checked() {
    let limits = "mode-set=0,1,2";
    let with = |payload: Vec<u8>| violations(limits, |packets| packets[0].payload = payload);
    assert_eq!(with(payload(1, &[0])), []);
    assert_eq!(with(payload(12, &[2])), [("reserved-cmr", 1)]);
    assert_eq!(with(payload(8, &[2])), [("cmr-outside-mode-set", 1)]);
    assert_eq!(with(payload(15, &[8])), [("mode-outside-mode-set", 1)]);
    assert_eq!(
        with(payload(15, &[2])[..20].to_vec()),
        [("wrong-length", 1)]
    );
    assert_eq!(with(vec![0xf5, 0xc0]), [("reserved-frame-type", 1)]);
    assert_eq!(
        violations(limits, |packets| packets[0].payload[32] |= 1),
        [("nonzero-padding", 1)]
    );
}

#[test]
fn markers_and_timestamps_are_checked() {
    assert_eq!(
        violations("", |packets| packets[0].marker = true),
        [("marker-misplaced", 1)]
    );
    let after_a_sid = |marker| {
        violations("", |packets| {
            (packets[0].payload, packets[1].marker) = (payload(15, &[9]), marker)
        })
    };
    assert_eq!(
        (after_a_sid(true), after_a_sid(false)),
        (vec![], vec![("marker-missing", 1)])
    );
    let shifted = violations("", |packets| {
        packets.iter_mut().for_each(|it| it.timestamp += 7)
    });
    assert_eq!(shifted, [("timestamp-off-frame", 1)]);
}

#[test]
fn changes_of_mode_are_checked() {
    let dip = |fmtp, mode, frames| {
        violations(fmtp, |packets| {
            packets[..frames]
                .iter_mut()
                .for_each(|it| it.payload = payload(15, &[mode]))
        })
    };
    assert_eq!(dip("mode-change-period=2;mode-change-neighbor=1", 1, 2), []);
    assert_eq!(
        dip("mode-change-period=2", 1, 3),
        [("mode-change-period", 1)]
    );
    assert_eq!(
        dip("mode-change-neighbor=1", 0, 2),
        [("mode-change-neighbor", 2)]
    );
    assert_eq!(dip("mode-change-neighbor=1;mode-set=0,2", 0, 2), []);
}

#[test]
fn maxptime_and_max_red_are_checked() {
    let repeating = |fmtp, frames: usize| {
        violations(fmtp, |packets| {
            packets[0].payload = payload(15, &vec![2; frames + 1]);
            packets[0].timestamp -= 320 * frames as u32;
        })
    };
    assert_eq!(repeating("\r\na=maxptime:40", 1), []);
    assert_eq!(repeating("\r\na=maxptime:20", 1), [("over-maxptime", 1)]);
    assert_eq!(repeating("", 2), [("over-max-red", 1)]);
}

#[test]
fn a_new_offer_changes_the_mode_set_from_then_on() {
    let frames: Vec<_> = (0..70)
        .map(|slot| frame(Band::Wide, if slot < 60 { 2 } else { 8 }, slot))
        .collect();
    let mut packets: Vec<_> = sent(WIDE, &frames).iter().map(Rtp::captured).collect();
    packets.insert(63, declared("AMR-WB/16000", "mode-set=2,8"));
    packets.insert(0, declared("AMR-WB/16000", "mode-set=2"));
    let violations = only_stream(pcap(101, packets)).0.violations;
    assert_eq!(
        (
            violations.len(),
            violations[0].count,
            violations[0].first_seconds
        ),
        (1, 3, 1.2)
    );
}
