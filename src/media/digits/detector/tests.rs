use std::f64::consts::TAU;

use super::*;
use crate::media::waveform::{WaveformDecoder, WaveformEncoder};
use crate::negotiate::Codec;
use crate::random;

pub const KEYPAD: &str = "123A456B789C*0#D";

/// Every key of the pad in turn. Levels are in dBm0 and times in milliseconds.
#[derive(Clone, Copy, Debug)]
struct Dialing {
    codec: Codec,
    /// Of the row and of the column.
    levels: [f64; 2],
    deviations: [f64; 2],
    tone: f64,
    pause: f64,
    /// The start and the length of a break in each tone, after which its phase is another.
    interruption: (f64, f64),
    /// White noise, in dB below the two tones.
    signal_to_noise: f64,
}

/// The shortest tone at the highest speed of Q.24. Each key starts elsewhere in its frame.
const USUAL: Dialing = Dialing {
    codec: Codec::Pcma,
    levels: [-10.0; 2],
    deviations: [0.0; 2],
    tone: 40.0,
    pause: 53.25,
    interruption: (0.0, 0.0),
    signal_to_noise: 60.0,
};

impl Dialing {
    fn audio(&self, keys: &str) -> Vec<i16> {
        let mut random = random::generator();
        let per_ms = f64::from(self.codec.sample_rate()) / 1e3;
        // A sine of 0 dBm0 is 3.14 dB below full scale.
        let peaks = (self.levels).map(|level| 22_827.0 * 10f64.powf(level / 20.0));
        let noise_power = (peaks[0].powi(2) + peaks[1].powi(2)) / 2.0;
        let noise_peak = (3.0 * noise_power / 10f64.powf(self.signal_to_noise / 10.0)).sqrt();
        let mut signal = vec![0.0; (random.f64() * 20.0 * per_ms) as usize];
        for place in keys.chars().map(|key| KEYPAD.find(key).unwrap()) {
            let row = [697.0, 770.0, 852.0, 941.0][place / 4];
            let hertz = [row, [1209.0, 1336.0, 1477.0, 1633.0][place % 4]];
            let mut phases = [0.0; 2];
            for n in 0..((self.tone + self.pause) * per_ms) as usize {
                let time = n as f64 / per_ms;
                let is_broken = (0.0..self.interruption.1).contains(&(time - self.interruption.0));
                if n == 0 || is_broken {
                    phases = [random.f64(), random.f64()];
                }
                let wave = |tone: usize| {
                    let turns = hertz[tone] * (1.0 + self.deviations[tone]) * time / 1e3;
                    peaks[tone] * (TAU * (turns + phases[tone])).sin()
                };
                let is_on = time < self.tone && !is_broken;
                signal.push(if is_on { wave(0) + wave(1) } else { 0.0 });
            }
        }
        let noisy = |sample: &f64| (sample + noise_peak * (2.0 * random.f64() - 1.0)) as i16;
        through(self.codec, &Vec::from_iter(signal.iter().map(noisy)))
    }

    fn keys(&self, keys: &str) -> Vec<EventReport> {
        keys_in(&self.audio(keys), self.codec.sample_rate())
    }

    #[track_caller]
    fn assert_heard(&self) {
        assert_eq!(text(&self.keys(KEYPAD)), KEYPAD, "{self:?}");
    }

    #[track_caller]
    fn assert_unheard(&self) {
        assert_eq!(text(&self.keys(KEYPAD)), "", "{self:?}");
    }
}

/// The audio, and 80 ms of silence, after it has been encoded and decoded.
pub fn through(codec: Codec, audio: &[i16]) -> Vec<i16> {
    let (mut encoder, mut decoder) = (WaveformEncoder::new(codec), WaveformDecoder::new(codec));
    let (frame, mut audio) = (codec.sample_rate() as usize / 50, audio.to_vec());
    audio.resize((audio.len().div_ceil(frame) + 4) * frame, 0);
    for pcm in audio.chunks_mut(frame) {
        decoder.decode(Some(&encoder.encode(pcm)), pcm);
    }
    audio
}

pub fn hearings(audio: &[i16], rate: u32) -> Vec<Hearing> {
    let mut detector = ToneDetector::default();
    let frames = audio.chunks_exact(rate as usize / 50);
    frames.map(|pcm| detector.hear(pcm)).collect()
}

/// The last report of each key. Those before it must lead up to it.
pub fn keys_in(audio: &[i16], rate: u32) -> Vec<EventReport> {
    let (mut keys, mut down) = (Vec::new(), None::<EventReport>);
    for hearing in hearings(audio, rate) {
        assert_eq!(hearing.is_new, down.is_none() && hearing.key.is_some());
        if let Some(before) = down {
            let report = hearing.key.expect("a key is reported until it ends");
            assert!(report.code == before.code && report.duration >= before.duration);
        }
        down = hearing.key.filter(|report| !report.has_ended);
        keys.extend(hearing.key.filter(|report| report.has_ended));
    }
    assert_eq!(down, None);
    keys
}

pub fn text(keys: &[EventReport]) -> String {
    keys.iter().map(|key| char::from(Digit(key.code))).collect()
}

#[test]
fn each_key_is_heard_with_its_length_and_volume_after_g711_and_g722() {
    for codec in [Codec::Pcma, Codec::Pcmu, Codec::G722] {
        for tone in [40.0, 130.0] {
            let keys = Dialing {
                codec,
                tone,
                ..USUAL
            }
            .keys(KEYPAD);
            assert_eq!(text(&keys), KEYPAD, "{codec}");
            for key in keys {
                assert!(
                    (key.duration.as_millis() as f64 - tone).abs() <= 10.0,
                    "{key:?}"
                );
                assert!(key.volume.abs_diff(7) <= 1, "{key:?}");
            }
        }
    }
}

#[test]
fn keys_are_heard_at_the_limits_of_frequency_level_twist_and_noise_all_at_once() {
    for levels in [[-25.0, -21.0], [-17.0, -25.0], [-7.0, -3.0], [0.0, -8.0]] {
        for signs in [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]] {
            for codec in [Codec::Pcmu, Codec::G722] {
                let deviations = signs.map(|sign| sign * 0.015);
                Dialing {
                    codec,
                    levels,
                    deviations,
                    signal_to_noise: 15.0,
                    ..USUAL
                }
                .assert_heard();
            }
        }
    }
}

#[test]
fn keys_are_heard_with_each_tone_at_0_dbm0_though_their_sum_is_clipped() {
    Dialing {
        levels: [0.0; 2],
        ..USUAL
    }
    .assert_heard();
}

#[test]
fn a_tone_that_is_three_and_a_half_percent_off_makes_no_key() {
    for off in [-0.035, 0.035] {
        for deviations in [[off, 0.0], [0.0, off]] {
            Dialing {
                deviations,
                tone: 100.0,
                ..USUAL
            }
            .assert_unheard();
        }
    }
}

#[test]
fn tones_that_are_too_short_too_faint_or_alone_make_no_key() {
    for codec in [Codec::Pcma, Codec::G722] {
        Dialing {
            codec,
            tone: 23.0,
            ..USUAL
        }
        .assert_unheard();
    }
    for levels in [[-55.0, -55.0], [-10.0, -99.0], [-99.0, -10.0]] {
        Dialing {
            levels,
            tone: 100.0,
            ..USUAL
        }
        .assert_unheard();
    }
}

#[test]
fn a_pause_of_40_ms_parts_two_presses_of_one_key() {
    let twice: String = KEYPAD.chars().flat_map(|key| [key; 2]).collect();
    for codec in [Codec::Pcma, Codec::G722] {
        let dialing = Dialing {
            codec,
            tone: 53.25,
            pause: 40.0,
            ..USUAL
        };
        assert_eq!(text(&dialing.keys(&twice)), twice, "{codec}");
    }
}

#[test]
fn an_interruption_does_not_make_two_keys_of_one() {
    for length in [1.0, 10.0, 20.0] {
        Dialing {
            tone: 120.0,
            interruption: (45.0, length),
            ..USUAL
        }
        .assert_heard();
    }
}

#[test]
fn keys_with_no_pause_between_them_are_told_one_after_the_other() {
    Dialing {
        tone: 53.25,
        pause: 0.0,
        ..USUAL
    }
    .assert_heard();
}

#[test]
fn a_key_that_grows_fainter_stays_one_key() {
    let mut audio = Dialing {
        tone: 200.0,
        ..USUAL
    }
    .audio("5");
    audio[800..].iter_mut().for_each(|sample| *sample /= 5);
    assert_eq!(text(&keys_in(&audio, 8_000)), "5");
}

#[test]
fn less_than_10_ms_of_a_key_lie_outside_the_frames_that_are_marked() {
    for levels in [[-10.0, -10.0], [-17.0, -25.0], [-25.0, -21.0]] {
        let dialing = Dialing {
            levels,
            deviations: [0.015, -0.015],
            ..USUAL
        };
        let audio = dialing.audio(&KEYPAD.repeat(2));
        for (pcm, hearing) in audio.chunks(160).zip(hearings(&audio, 8_000)) {
            let loud = |sample: &i16| sample.abs() > 200;
            let span = pcm.iter().position(loud).zip(pcm.iter().rposition(loud));
            let left = span.map_or(0, |(first, last)| last + 1 - first);
            assert!(
                hearing.tone.is_some() || left < 80,
                "{left} samples at {levels:?}"
            );
        }
    }
}

#[test]
fn hearing_allocates_nothing() {
    let (audio, mut detector) = (USUAL.audio("12"), ToneDetector::default());
    let hear = || audio.chunks(160).for_each(|pcm| _ = detector.hear(pcm));
    assert_eq!(allocation_counter::measure(hear).count_total, 0);
}
