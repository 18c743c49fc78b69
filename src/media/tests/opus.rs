//! Opus between two endpoints, and from libopus in every shape of packet.

use opusic_c::{Application, Channels, Encoder, SampleRate};
use test_support::{assert_same_speech, demo_speech, synthetic_speech};

use super::rig::*;
use crate::media::codecs::PacketCodec;
use crate::media::codecs::opus::Opus;
use crate::media::{Component, SendSettings, Settings};
use crate::negotiate::{Agreed, Codec, CodecName, OpusFmtp};

fn opus() -> Agreed {
    agreed(CodecName::Opus.usual())
}

#[test]
fn full_band_stereo_is_heard_in_packets_of_any_length() {
    let speech = synthetic_speech(1, 48_000, 2.4);
    let stereo = Vec::from_iter(speech.samples.iter().flat_map(|it| [it.cast_unsigned(); 2]));
    for ticks in [120, 240, 480, 960, 1_920, 2_880, 5_760] {
        let mut encoder =
            Encoder::new(Channels::Stereo, SampleRate::Hz48000, Application::Audio).unwrap();
        encoder.set_complexity(0).unwrap();
        let packets = opus_packets(&mut encoder, stereo.chunks_exact(2 * ticks), ticks);
        let rig = Rig::hearing(&opus(), &packets);
        assert_same_speech(&speech.resampled(16_000), &rig.heard());
        assert!(rig.endpoint.stats().playout.concealed <= 1, "{ticks}");
    }
}

#[test]
fn fec_brings_lost_frames_back_nearer_than_concealment_does() {
    let speech = synthetic_speech(2, 16_000, 4.0);
    let error_under = |uses_fec| {
        let terms = agreed(Codec::Opus(OpusFmtp {
            uses_fec,
            ..OpusFmtp::OURS
        }));
        let mut packets = Rig::saying(&terms, no_dtx(), &speech.samples);
        let whole = Rig::hearing(&terms, &packets).heard().samples;
        packets.retain(|sent| sent.at % 200 != 100);
        let lossy = Rig::hearing(&terms, &packets).heard().samples;
        // Both end with the last packet, and the delay has settled by the second half.
        let pairs = whole.iter().rev().zip(lossy.iter().rev()).take(32_000);
        pairs
            .map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2))
            .sum::<f64>()
    };
    let (with, without) = (error_under(true), error_under(false));
    assert!(with < without / 3.0, "{with} against {without}");
}

#[test]
fn fec_stops_after_three_clean_reports_and_returns_with_the_first_loss() {
    let speech = synthetic_speech(2, 16_000, 0.4).samples;
    let mut encoder = Opus.encoder(CodecName::Opus.usual(), false);
    let has_fec_after = [0.0, 0.0, 0.0, 0.004].map(|loss| {
        encoder.expect_loss(loss);
        let with_fec = |pcm: &&[i16]| {
            let packet = &mut [0; 1_400];
            let length = encoder.encode(pcm, packet);
            Opus.has_fec(&packet[..length])
        };
        // The first packet may still repeat a frame from before the report.
        speech.chunks(320).filter(with_fec).count() > 1
    });
    assert_eq!(has_fec_after, [true, true, false, true]);
}

#[test]
fn little_is_sent_in_a_pause_unless_the_peer_refuses_dtx() {
    let speech = demo_speech(16_000);
    let packets = Rig::saying(&opus(), SendSettings::default(), &speech.samples);
    assert_same_speech(&speech, &Rig::hearing(&opus(), &packets).heard());
    let steady = agreed(Codec::Opus(OpusFmtp::parse("usedtx=0")));
    let steady = Rig::saying(&steady, SendSettings::default(), &speech.samples);
    assert_eq!(steady.len(), speech.samples.len() / 320);
    assert!(packets.len() + 30 < steady.len(), "{}", packets.len());
}

#[test]
fn a_key_too_long_for_one_event_at_48_khz_is_still_one_key() {
    let mut rig = Rig::new(&opus(), Settings::default(), &[]);
    assert!(rig.endpoint.send_digit(key('5', 3_000)));
    rig.run_until(3_500);
    assert_eq!(digits(&opus(), &rig.wire.on(Component::Rtp)), ["5 3s"]);
}
