use std::time::Duration;

use amr_codec::{Band, Decoder};
use amr_rtp_payload::Fmtp;
use proptest::prelude::*;
use test_support::{Audio, assert_same_speech, demo_speech, synthetic_speech};

use super::rig::*;
use crate::media::wire::{Sequence, Ssrc, Timestamp};
use crate::media::*;
use crate::negotiate::{Agreed, Codec};

fn narrow() -> Agreed {
    agreed(amr(Band::Narrow, ""))
}

/// Four seconds of speech, a packet every 20 ms.
fn steady_packets() -> Vec<Sent> {
    Rig::saying(
        &narrow(),
        no_dtx(),
        &synthetic_speech(3, 8_000, 4.0).samples,
    )
}

/// Panics unless the rig played each frame of the steady packets once, in order, with no gap.
#[track_caller]
fn assert_played_whole(rig: &Rig) {
    let mut decoder = Decoder::new(Band::Narrow);
    let mut expected = vec![0; 200 * 160];
    for (sent, pcm) in steady_packets().iter().zip(expected.chunks_mut(160)) {
        decoder
            .decode(&sent.frames(narrow().send.codec)[0], pcm)
            .unwrap();
    }
    let (heard, playout) = (rig.heard().samples, rig.endpoint.stats().playout);
    assert!(heard.ends_with(&expected), "{playout:?}");
    assert!(heard.len() <= expected.len() + 8 * 160, "{playout:?}");
}

#[test]
fn speech_comes_through_in_every_codec_and_packet_length() {
    let codecs = [
        amr(Band::Narrow, ""),
        amr(Band::Wide, "crc=1;robust-sorting=1;interleaving=6"),
    ];
    for codec in codecs
        .into_iter()
        .chain([Codec::G722, Codec::Pcma, Codec::Pcmu])
    {
        for ptime in [20, 60] {
            let agreed = Agreed {
                ptime: Duration::from_millis(ptime),
                ..agreed(codec)
            };
            let speech = demo_speech(codec.sample_rate());
            let packets = Rig::saying(&agreed, SendSettings::default(), &speech.samples);
            let rig = Rig::hearing(&agreed, &packets);
            assert_same_speech(&speech, &rig.heard());
            assert_eq!(
                rig.endpoint.stats().playout.late,
                0,
                "{codec} at {ptime} ms"
            );
        }
    }
}

#[test]
fn each_channel_keeps_its_own_speech() {
    let agreed = agreed(Codec::Amr(Fmtp::parse(Band::Narrow, 2, "").unwrap()));
    let voices = [4, 5].map(|seed| synthetic_speech(seed, 8_000, 2.5));
    let both = voices[0].samples.iter().zip(&voices[1].samples);
    let stereo: Vec<i16> = both.flat_map(|(&left, &right)| [left, right]).collect();
    let heard = Rig::hearing(&agreed, &Rig::saying(&agreed, no_dtx(), &stereo)).heard();
    for (channel, voice) in voices.iter().enumerate() {
        let samples = heard.samples[channel..]
            .iter()
            .step_by(2)
            .copied()
            .collect();
        assert_same_speech(
            voice,
            &Audio {
                rate: 8_000,
                samples,
            },
        );
    }
}

#[test]
fn reordered_and_doubled_packets_play_once_and_in_order() {
    let mut packets = steady_packets();
    for (n, sent) in packets.iter_mut().enumerate() {
        sent.at += if n % 4 == 0 { 39 } else { 0 };
    }
    packets.extend(packets.clone());
    let rig = Rig::hearing(&narrow(), &packets);
    assert_played_whole(&rig);
    let leg = rig.endpoint.stats().leg;
    assert_eq!((leg.dropped.duplicate, leg.lost), (200, 0));
}

#[test]
fn jumps_wraps_and_a_new_ssrc_cause_neither_burst_nor_mute() {
    let changes: [(i64, u16, u32); 5] = [
        (0, 0, 0),
        (40_000, 0, 0),
        (-40_000, 0, 0),
        (-2_000, 0, 0),
        (1 << 31, 30_000, 1),
    ];
    for (ticks, sequence_step, ssrc) in changes {
        let rewrite = |(n, sent): (usize, &Sent)| {
            let after = u16::from(n >= 100);
            sent.edited(|packet| {
                packet.marker = false;
                packet.sequence = Sequence((n as u16 + after * sequence_step).wrapping_sub(50));
                packet.timestamp =
                    Timestamp(0).plus((n as i64 - 70) * 160 + i64::from(after) * ticks);
                packet.ssrc = Ssrc(u32::from(after) * ssrc);
            })
        };
        let packets: Vec<_> = steady_packets().iter().enumerate().map(rewrite).collect();
        let rig = Rig::hearing(&narrow(), &packets);
        assert_played_whole(&rig);
        assert_eq!(rig.endpoint.stats().leg.lost, 0);
        assert!(
            rig.placed()
                .windows(2)
                .all(|pair| pair[1].slot == pair[0].slot + 1)
        );
    }
}

#[test]
fn a_pause_is_told_from_a_loss() {
    let mut packets = Rig::saying(
        &narrow(),
        SendSettings::default(),
        &demo_speech(8_000).samples,
    );
    let clean = Rig::hearing(&narrow(), &packets).endpoint.stats();
    assert_eq!((clean.leg.lost, clean.playout.concealed), (0, 0));
    assert!(clean.playout.paused > 30, "{clean:?}");

    packets.drain(20..23);
    let lossy = Rig::hearing(&narrow(), &packets).endpoint.stats();
    assert_eq!((lossy.leg.lost, lossy.playout.concealed), (3, 3));
}

#[test]
fn redundancy_makes_up_for_lost_packets() {
    let settings = SendSettings {
        redundancy: 1,
        ..no_dtx()
    };
    let mut packets = Rig::saying(
        &narrow(),
        settings,
        &synthetic_speech(3, 8_000, 4.0).samples,
    );
    packets.retain(|sent| sent.at % 200 != 0);
    let rig = Rig::hearing(&narrow(), &packets);
    assert_played_whole(&rig);
    assert_eq!(rig.endpoint.stats().frames_received.speech, 200);
}

#[test]
fn the_best_copy_of_a_frame_is_played() {
    let worse = SendSettings {
        narrow_mode: Some(Band::Narrow.lowest_mode()),
        ..no_dtx()
    };
    let worse = Rig::saying(&narrow(), worse, &synthetic_speech(3, 8_000, 4.0).samples);
    let mut packets = Vec::new();
    for (n, (best, worse)) in steady_packets().iter().zip(&worse).enumerate() {
        let pair = if n % 2 == 0 {
            [best, worse]
        } else {
            [worse, best]
        };
        packets.extend(pair.iter().zip(2 * n as u16..).map(|(sent, sequence)| {
            sent.edited(|packet| {
                (packet.ssrc, packet.sequence) = (Ssrc(1), Sequence(sequence));
                packet.timestamp = Timestamp(n as u32 * 160);
            })
        }));
    }
    assert_played_whole(&Rig::hearing(&narrow(), &packets));
}

#[test]
fn a_stall_loses_no_speech_and_its_delay_is_given_back() {
    let speech = [demo_speech(8_000).samples, demo_speech(8_000).samples].concat();
    let mut packets = Rig::saying(&narrow(), SendSettings::default(), &speech);
    for sent in packets
        .iter_mut()
        .filter(|sent| (400..700).contains(&sent.at))
    {
        sent.at = 700;
    }
    let playout = Rig::hearing(&narrow(), &packets).endpoint.stats().playout;
    assert_eq!(playout.late, 0);
    assert!(
        playout.skipped >= 10 && playout.delay <= 2 * FRAME,
        "{playout:?}"
    );
}

#[test]
fn g711_in_packets_of_10_and_30_ms_plays_as_it_does_in_20() {
    let agreed = agreed(Codec::Pcma);
    let packets = Rig::saying(&agreed, no_dtx(), &synthetic_speech(3, 8_000, 0.96).samples);
    let stream: Vec<u8> = packets
        .iter()
        .flat_map(|s| s.packet().payload.to_vec())
        .collect();
    let heard = Rig::hearing(&agreed, &packets).heard().samples;
    for octets in [80, 240] {
        let cut = |(n, payload): (usize, &[u8])| {
            let mut sent = packets[0].edited(|packet| {
                (packet.payload, packet.sequence) = (&[], Sequence(n as u16));
                packet.timestamp = Timestamp((n * octets) as u32);
            });
            sent.octets.extend(payload);
            Sent::rtp(((n + 1) * octets / 8) as u64, sent.octets)
        };
        let packets: Vec<_> = stream.chunks(octets).enumerate().map(cut).collect();
        let recut = Rig::hearing(&agreed, &packets).heard().samples;
        assert!(
            recut.ends_with(&heard[heard.len() - stream.len()..]),
            "{octets} octets"
        );
    }
}

#[test]
fn bad_packets_are_counted_and_the_speech_goes_on() {
    let mut packets = steady_packets();
    let sample = packets[50].clone();
    let reserved_type = sample.edited(|packet| packet.payload = &[0xf6, 0x40]);
    let cut_short = Sent::rtp(sample.at, sample.octets[..20].to_vec());
    let unknown = sample.edited(|packet| (packet.payload_type.0, packet.ssrc) = (3, Ssrc(1)));
    let mut stranger = sample.clone();
    stranger.to.set_port(5000);
    packets.splice(
        50..50,
        [
            reserved_type,
            cut_short,
            unknown,
            stranger,
            Sent::rtp(9, vec![1]),
        ],
    );
    let rig = Rig::hearing(&narrow(), &packets);
    assert_played_whole(&rig);
    let dropped = rig.endpoint.stats().leg.dropped;
    assert_eq!(
        (dropped.malformed, dropped.unknown_type, dropped.stray),
        (3, 1, 1)
    );
}

proptest! {
    #![proptest_config(test_support::seeded(40))]

    #[test]
    fn whatever_the_headers_say_audio_comes_at_its_own_pace(
        is_amr: bool,
        headers in prop::collection::vec(
            (0..60u64, -5..4_000i32, prop_oneof![-9_000..9_000i32, any::<i32>()], 0..2u32),
            1..60,
        ),
    ) {
        let agreed = if is_amr { narrow() } else { agreed(Codec::Pcmu) };
        let sample = Rig::saying(&agreed, no_dtx(), &[99; 160]).remove(0);
        let mut rig = Rig::new(&agreed, Settings::default(), &[]);
        for (gap, sequence, timestamp, ssrc) in headers {
            let mut sent = sample.edited(|packet| {
                (packet.sequence, packet.ssrc) = (Sequence(sequence as u16), Ssrc(ssrc));
                packet.timestamp = Timestamp(timestamp as u32);
            });
            sent.at = rig.wire.now + gap;
            rig.deliver(&sent);
        }
        prop_assert_eq!(rig.heard().samples.len() as u64, (rig.wire.now / 20 + 1) * 160);
    }
}
