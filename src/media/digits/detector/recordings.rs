//! The detector on audio that others made, and beside another detector. `make interop` runs these.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, thread};

use test_support::{Audio, Process};

use super::tests::{KEYPAD, hearings, keys_in, text, through};
use crate::negotiate::Codec;

/// What a program writes as 16-bit samples, to the file that it is given last.
fn samples_from(rate: u32, command: &mut Command) -> Vec<i16> {
    let file = tempfile::NamedTempFile::new().unwrap();
    Process::run(command.arg(file.path()));
    Audio::from_raw(rate, &fs::read(file).unwrap()).samples
}

/// The keys of a phone, as baresip plays them, with 100 ms after each.
fn baresip_keys(rate: u32) -> (Vec<i16>, &'static str) {
    let names = "0 1 2 3 4 5 6 7 8 9 star route".split(' ');
    let read = |name| Audio::read_wav(format!("/usr/share/baresip/sound{name}.wav"));
    let keys = names.flat_map(|name| read(name).resampled(rate).padded(0.0, 0.103).samples);
    (keys.collect(), "0123456789*#")
}

fn sox_keys(rate: u32) -> (Vec<i16>, &'static str) {
    let key = |place: usize| {
        let row = [697, 770, 852, 941][place / 4];
        let column = [1209, 1336, 1477, 1633][place % 4];
        let synth = format!("|sox -R -n -p synth 0.05 sine {row} synth 0.05 sine mix {column}");
        synth + " gain -10 pad 0 0.047"
    };
    let mut sox = Command::new("sox");
    sox.arg("-R").args((0..KEYPAD.len()).map(key));
    sox.args(["-t", "s16", "-r", &rate.to_string()]);
    (samples_from(rate, &mut sox), KEYPAD)
}

/// The keys that multimon-ng finds.
fn second_opinion(samples: Vec<i16>) -> String {
    let file = tempfile::NamedTempFile::with_suffix(".wav").unwrap();
    Audio {
        rate: 8_000,
        samples,
    }
    .write_wav(&file);
    let arguments = ["-q", "-a", "DTMF", "-t", "wav"];
    let lines = Process::run(Command::new("multimon-ng").args(arguments).arg(file.path()));
    (lines.lines().filter_map(|line| line.strip_prefix("DTMF: "))).collect()
}

#[test]
#[ignore = "needs the peers of `make interop`"]
fn the_tones_of_other_programs_are_heard() {
    for codec in [Codec::Pcmu, Codec::G722] {
        let rate = codec.sample_rate();
        for (audio, keys) in [sox_keys(rate), baresip_keys(rate)] {
            assert_eq!(
                text(&keys_in(&through(codec, &audio), rate)),
                keys,
                "{codec}"
            );
        }
    }
}

#[test]
#[ignore = "needs the peers of `make interop`"]
fn another_detector_finds_no_key_once_the_marked_frames_are_muted() {
    for (mut audio, keys) in [sox_keys(8_000), baresip_keys(8_000)] {
        assert_eq!(second_opinion(audio.clone()), keys);
        let hearings = hearings(&audio, 8_000);
        let frames = audio.chunks_mut(160).zip(hearings);
        frames.for_each(|(pcm, hearing)| {
            pcm.iter_mut()
                .for_each(|it| *it *= i16::from(hearing.tone.is_none()))
        });
        assert_eq!(second_opinion(audio), "");
    }
}

/// The first quarter of an hour of one voice's prompts, through a filter of FFmpeg's.
fn prompts(voice: &str, rate: u32, filter: &str) -> Vec<i16> {
    let folder = fs::read_dir(Path::new("/usr/share/asterisk/sounds").join(voice));
    let paths = folder.expect("`make interop` installs the speech");
    let mut paths: Vec<PathBuf> = paths.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|it| it == "g722"));
    paths.sort();
    let joined = tempfile::NamedTempFile::new().unwrap();
    let octets: Vec<_> = paths.iter().map(|path| fs::read(path).unwrap()).collect();
    fs::write(&joined, octets.concat()).unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-y", "-f", "g722", "-i"]).arg(joined.path());
    ffmpeg.args([
        "-t",
        "900",
        "-af",
        filter,
        "-ar",
        &rate.to_string(),
        "-f",
        "s16le",
    ]);
    samples_from(rate, &mut ffmpeg)
}

#[test]
#[ignore = "needs the peers of `make interop`"]
fn an_hour_of_speech_holds_no_key() {
    // A telephone's microphone takes the voice's fundamental away, which leaves a vowel more like
    // a digit. The level goes from +6 to -24 dB, in steps of 10 dB and 10 s.
    let telephone = "highpass=300,highpass=300,volume='2*pow(0.316,mod(floor(t/10),4))':eval=frame";
    let voices = [
        ("en_US_f_Allison", 8_000),
        ("fr_CA_f_June", 8_000),
        ("it_IT_m_Carlo", 8_000),
        ("ru_RU_f_IvrvoiceRU", 16_000),
    ];
    let listen =
        |(voice, rate)| thread::spawn(move || hearings(&prompts(voice, rate, telephone), rate));
    let listeners = voices.map(listen).into_iter();
    let heard: Vec<_> = listeners.flat_map(|it| it.join().unwrap()).collect();
    assert_eq!(heard.len(), 3_600 * 50);
    assert_eq!(heard.iter().find_map(|hearing| hearing.key), None);
    let marked = heard.iter().filter(|it| it.tone.is_some()).count();
    println!("{marked} of {} frames sound like a digit", heard.len());
    assert!(marked < heard.len() / 500, "{marked} frames would be muted");
}
