//! `make bench-audio`: delay and echo in a call over loopback, on virtual devices.
#![cfg(feature = "devices")]

use std::fs;
use std::process::Command;

use tempfile::TempDir;
use test_support::{Audio, Daemon, Process, assert_same_speech, demo_speech, synthetic_speech};

use crate::fixture::amrd::{self, daemon};
use crate::fixture::pulseaudio::VirtualDevices;

const RATE: u32 = 16_000;
const LOG: (&str, &str) = ("RUST_LOG", "amrd::audio=debug");
const UTTERANCES: usize = 7;

/// The talker is the left channel of one null sink and the far speaker is its right, so that one
/// recording has both on one clock.
#[test]
#[ignore = "a measurement, which needs a quiet machine"]
fn microphone_to_speaker() {
    let Some(devices) = VirtualDevices::start() else {
        return;
    };
    let command = |line: &str| {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        devices.attach(&mut command).args(words);
        command
    };
    for module in [
        "module-null-sink sink_name=room rate=48000 channels=2 norewinds=1",
        "module-null-sink sink_name=elsewhere rate=48000 norewinds=1",
        "module-remap-sink sink_name=lips master=room channels=1 channel_map=mono master_channel_map=left remix=no",
        "module-remap-sink sink_name=ear master=room channels=1 channel_map=mono master_channel_map=right remix=no",
        "module-remap-source source_name=microphone master=room.monitor channels=1 channel_map=mono master_channel_map=left remix=no",
    ] {
        Process::run(&mut command(&format!("pactl load-module {module}")));
    }
    let folder = TempDir::new().unwrap();
    let mut spoken = demo_speech(RATE).padded(0.5, 0.5);
    spoken.write_wav(folder.path().join("speech.wav"));
    let _recorder = Process::spawn(command("parec --device=room.monitor --raw --format=s16le --rate=16000 --channels=2 --latency-msec=50 both.raw").current_dir(&folder));

    let (callee, port) = amrd::answer(
        devices
            .attach(&mut amrd::command())
            .envs([("PULSE_SINK", "ear"), LOG]),
        &[],
    );
    let mut caller = amrd::command();
    devices.attach(&mut caller).envs([
        ("PULSE_SOURCE", "microphone"),
        ("PULSE_SINK", "elsewhere"),
        LOG,
    ]);
    let mut caller = Process::spawn(caller.args(["call", &amrd::uri(port)]));
    println!("{}", caller.wait_for_line("Connected"));
    let recorded =
        || Audio::from_raw(RATE, &fs::read(folder.path().join("both.raw")).unwrap()).samples;
    let mut marks = vec![recorded().len() / 2];
    for _ in 0..UTTERANCES {
        Process::run(
            command("paplay --device=lips --latency-msec=200 speech.wav").current_dir(&folder),
        );
        marks.push(recorded().len() / 2);
    }
    let eased = (caller.stderr() + &callee.stderr()).matches("Easy").count();
    println!("{eased} of 4 devices fell back to long callbacks");
    drop(caller);

    let both = recorded();
    let mut delays: Vec<f64> = marks
        .array_windows()
        .map(|&[start, end]| {
            let channel = |index: usize| {
                both[2 * start + index..2 * end]
                    .iter()
                    .step_by(2)
                    .copied()
                    .collect()
            };
            spoken.samples = channel(0);
            1000.0
                * assert_same_speech(
                    &spoken,
                    &Audio {
                        rate: RATE,
                        samples: channel(1),
                    },
                )
                .delay
        })
        .collect();
    println!("each utterance, in ms: {delays:.0?}");
    delays.sort_by(f64::total_cmp);
    println!(
        "microphone to speaker: median {:.0} ms",
        delays[UTTERANCES / 2]
    );
}

#[test]
#[ignore = "a measurement, which needs a quiet machine"]
fn speaker_to_microphone() {
    let Some(room) = VirtualDevices::start() else {
        return;
    };
    let alice = Daemon::start(
        room.attach(&mut amrd::command())
            .env("PULSE_SOURCE", "speaker.monitor"),
        "[audio]\nvolume = 50",
    );
    let mut bob = daemon("");
    alice.ctl(&format!("dial sip:{}", bob.sip));
    bob.expect_call("ringing");
    bob.ctl("answer 1 --no-devices");
    synthetic_speech(1, 16_000, 5.0).write_wav(bob.file("speech.wav"));
    let [cancelled, plain] = ["on", "off"].map(|switch| {
        alice.ctl(&format!("audio --echo-cancellation {switch}"));
        bob.ctl("play 1 speech.wav");
        bob.ctl(&format!("record 1 {switch}.wav"));
        bob.expect(&["\"playing\":\"speech.wav\""]);
        bob.expect(&["\"playing\":null"]);
        bob.ctl("record 1");
        let echo = Audio::read_wav(bob.file(&format!("{switch}.wav"))).samples;
        let settled = &echo[echo.len() / 3..];
        10.0 * (settled.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>() / settled.len() as f64)
            .log10()
    });
    println!(
        "speaker to microphone: the echo is {:.1} dB quieter",
        plain - cancelled
    );
    assert!(plain > 50.0, "the speaker does not feed the microphone");
}
