//! Duplicates, reordering, loss, jitter and jumps.

use super::*;

#[test]
fn duplicates_are_dropped_late_packets_placed_and_losses_filled() {
    let (mut expected, packets) = (speech(10), sent(WIDE, &speech(10)));
    let arrived = [1, 0, 2, 2, 5, 3, 6, 1, 9].map(|index| packets[index].clone());
    let (stream, frames) = only_stream(raw_pcap([], &arrived));
    [4, 7, 8]
        .into_iter()
        .for_each(|index| expected[index] = NO_DATA);
    assert_eq!((frames, stream.frames.missing), (expected, 3));
    let counts = stream.rtp.unwrap().counts;
    assert_eq!(
        [
            counts.packets,
            counts.lost,
            counts.duplicates,
            counts.reordered
        ],
        [7, 3, 2, 2]
    );
}

#[test]
fn a_pause_is_filled_and_digits_are_no_loss() {
    let sid = frame(Band::Wide, 9, 0);
    let placed = [
        (0, speech(1)[0]),
        (1, sid),
        (4, sid),
        (5, sid),
        (19, speech(2)[1]),
    ];
    let packet =
        |(number, (slot, frame))| Rtp::new(WIDE, number, slot, Header::default(), &[frame]);
    let mut packets: Vec<_> = placed.into_iter().enumerate().map(packet).collect();
    (packets[3].payload_type, packets[3].payload) = (101, vec![1, 0x8a, 1, 64]);
    let (stream, frames) = only_stream(raw_pcap([], &packets));
    assert_eq!(
        (frames.len(), frames[19], stream.dtx_share),
        (20, speech(2)[1], 0.9)
    );
    assert_eq!(
        (stream.frames.missing, stream.rtp.unwrap().counts.lost),
        (0, 0)
    );
}

#[test]
fn redundancy_fills_a_loss() {
    let frames = speech(10);
    let packet = |slot| Rtp::new(WIDE, slot, slot, Header::default(), &frames[slot..slot + 2]);
    let packets: Vec<_> = (0..9).filter(|&slot| slot != 4).map(packet).collect();
    assert_eq!(only_stream(raw_pcap([], &packets)).1, frames);
}

#[test]
fn jitter_is_that_of_rfc_3550() {
    let mut packets = sent(WIDE, &speech(4));
    packets[1].milliseconds += 8;
    let counts = only_stream(raw_pcap([], &packets)).0.rtp.unwrap().counts;
    // 8 / 16, then 0.5 + (8 - 0.5) / 16.
    assert_eq!(counts.max_jitter_ms, 0.969);
}

#[test]
fn after_a_timestamp_jump_the_captures_clock_rules() {
    for jump in [2_000_000_000, 16_000 * 11, 0_u32.wrapping_sub(16_000)] {
        let mut packets = sent(WIDE, &speech(20));
        for packet in &mut packets[10..] {
            packet.timestamp = packet.timestamp.wrapping_add(jump);
            packet.milliseconds += 60;
        }
        let (stream, frames) = only_stream(raw_pcap([], &packets));
        assert_eq!(
            frames,
            [&speech(20)[..10], &[NO_DATA; 3], &speech(20)[10..]].concat()
        );
        assert_eq!(stream.rtp.unwrap().counts.timestamp_jumps, 1);
    }
}

#[test]
fn a_sender_that_starts_its_numbers_anew_loses_nothing() {
    let mut packets = sent(WIDE, &speech(20));
    packets[10..]
        .iter_mut()
        .for_each(|packet| packet.sequence = packet.sequence.wrapping_sub(8));
    assert_eq!(only_stream(raw_pcap([], &packets)).1, speech(20));
}

#[test]
fn gaps_that_both_clocks_claim_are_cut_to_the_limits() {
    const HOUR: usize = 180_000;
    let hours_apart = |count| {
        let packet = |number| Rtp::new(WIDE, number, number * HOUR, Header::default(), &speech(1));
        only_stream(raw_pcap([], &(0..count).map(packet).collect::<Vec<_>>())).0
    };
    let one_gap = hours_apart(2);
    assert_eq!(
        (
            one_gap.duration_seconds,
            one_gap.rtp.unwrap().counts.skipped_seconds
        ),
        (600.04, 2999.98)
    );
    let many_gaps = hours_apart(100);
    assert_eq!(many_gaps.frames.total, HOUR as u64 + 100 * 11);
    assert!(many_gaps.plot.buckets.len() <= 1024);
}
