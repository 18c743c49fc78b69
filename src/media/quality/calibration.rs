//! The calls of `make calibrate`: one endpoint speaks, packets are lost, and another listens.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs};

use opusic_c::{Application, Bitrate, Channels, Encoder, InbandFec, SampleRate};
use serde::Deserialize;
use serde_json::json;
use test_support::Audio;

use crate::media::SendSettings;
use crate::media::tests::rig::{Rig, Sent, agreed, opus_packets};
use crate::negotiate::{Agreed, CodecName};

#[derive(Deserialize)]
struct Call {
    speech: PathBuf,
    heard: PathBuf,
    codec: CodecName,
    mode: Option<u8>,
    dtx: bool,
    ptime_ms: u64,
    /// By their places in the stream.
    lost_packets: Vec<usize>,
}

/// The Opus that is rated comes from browsers, which spend more on it than our encoder does. They
/// add FEC for the loss that they are told of.
fn as_from_a_browser(call: &Call, speech: &[i16]) -> Vec<Sent> {
    let mut encoder = Encoder::new(Channels::Mono, SampleRate::Hz16000, Application::Voip).unwrap();
    encoder.set_bitrate(Bitrate::Value(32_000)).unwrap();
    encoder.set_inband_fec(InbandFec::Mode1).unwrap();
    let percent = (100 * call.lost_packets.len()).div_ceil(speech.len() / 320);
    encoder.set_packet_loss(percent as u8).unwrap();
    let samples = Vec::from_iter(speech.iter().map(|it| it.cast_unsigned()));
    opus_packets(
        &mut encoder,
        samples.chunks_exact(16 * call.ptime_ms as usize),
        48 * call.ptime_ms as usize,
    )
}

#[test]
#[ignore = "a part of `make calibrate`"]
fn make_the_listed_calls() {
    let list = PathBuf::from(env::var_os("AMRD_CALIBRATION_CALLS").expect("a list of calls"));
    let calls: Vec<Call> = serde_json::from_slice(&fs::read(&list).unwrap()).unwrap();
    let make = |call: &Call| {
        let codec = call.codec.usual();
        let terms = Agreed {
            ptime: Duration::from_millis(call.ptime_ms),
            ..agreed(codec)
        };
        let mode = (codec.band().zip(call.mode)).and_then(|(band, mode)| band.mode(mode));
        let send = SendSettings {
            dtx: call.dtx,
            narrow_mode: mode,
            wide_mode: mode,
            ..SendSettings::default()
        };
        let speech = Audio::read_wav(&call.speech).samples;
        let sent = match call.codec {
            CodecName::Opus => as_from_a_browser(call, &speech),
            _ => Rig::saying(&terms, send, &speech),
        };
        let (mut packets, mut places) = (sent.clone(), 0..sent.len());
        let last = sent.len() - 1;
        packets.retain(|_| {
            places
                .next()
                .is_some_and(|it| it == last || !call.lost_packets.contains(&it))
        });
        let listener = Rig::hearing(&terms, &packets);
        listener.heard().write_wav(&call.heard);
        let quality = listener.endpoint.stats().leg.quality.unwrap();
        json!({"packets": sent.len(), "estimate": quality.average.mos})
    };
    let results = json!(Vec::from_iter(calls.iter().map(make)));
    fs::write(list.with_extension("results"), results.to_string()).unwrap();
}
