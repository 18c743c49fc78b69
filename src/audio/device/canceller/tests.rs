//! A simulated room. `cargo test canceller -- --nocapture` prints the figures.

use test_support::{Audio, assert_same_speech, demo_speech, synthetic_speech};

use super::*;

/// What a microphone picks up of `played`: 6 dB down, 60 ms late, with a tail that dies away by
/// 60 dB in 150 ms.
fn echo_of(played: &Audio) -> Vec<i16> {
    let mut random = fastrand::Rng::with_seed(7);
    let milliseconds = played.rate as f32 / 1000.0;
    let reflection = |index: usize| {
        let late = index as f32 * 2.5 + random.f32();
        (
            ((60.0 + late) * milliseconds) as usize,
            (random.f32() - 0.5) * 10f32.powf(-late / 50.0),
        )
    };
    let reflections: Vec<(usize, f32)> = (0..60).map(reflection).collect();
    let gain = 0.5
        / reflections
            .iter()
            .map(|(_, it)| it * it)
            .sum::<f32>()
            .sqrt();
    let sample = |at: usize| {
        let heard = reflections.iter().filter(|(lag, _)| *lag <= at);
        (gain
            * heard
                .map(|(lag, it)| it * f32::from(played.samples[at - lag]))
                .sum::<f32>()) as i16
    };
    (0..played.samples.len()).map(sample).collect()
}

fn cleaned(played: &Audio, mut captured: Vec<i16>, echo: bool, noise: bool) -> Vec<i16> {
    let format = PcmFormat {
        rate: played.rate,
        channels: 1,
    };
    let mut canceller = Canceller::new(format, echo, noise).unwrap();
    let block = format.block_samples();
    for (played, captured) in played
        .samples
        .chunks_exact(block)
        .zip(captured.chunks_exact_mut(block))
    {
        canceller.clean(played, captured);
    }
    captured
}

/// How much quieter `after` is than `before`, leaving out the first two seconds.
fn reduction_db(before: &[i16], after: &[i16], rate: u32) -> f64 {
    let energy = |pcm: &[i16]| {
        pcm[2 * rate as usize..]
            .iter()
            .map(|&it| f64::from(it).powi(2))
            .sum::<f64>()
    };
    10.0 * (energy(before) / energy(after).max(1.0)).log10()
}

#[test]
fn echo_falls_by_over_30_db_and_the_near_talker_is_kept() {
    for rate in [8000, 16_000] {
        let mut far = demo_speech(rate);
        far.samples.extend(synthetic_speech(1, rate, 4.0).samples);
        far.samples.truncate(9 * rate as usize);
        let echo = echo_of(&far);
        let reduction = reduction_db(&echo, &cleaned(&far, echo.clone(), true, false), rate);
        println!("echo reduction at {rate} Hz: {reduction:.1} dB");
        assert!(reduction > 30.0);

        let near = demo_speech(rate);
        let captured = [echo, near.samples.clone()].concat();
        let samples = cleaned(&far.padded(0.0, near.seconds()), captured, true, true);
        assert_same_speech(
            &near,
            &Audio {
                rate,
                samples: samples[far.samples.len()..].to_vec(),
            },
        );
    }
}

#[test]
fn steady_noise_falls_by_over_9_db() {
    let mut random = fastrand::Rng::with_seed(7);
    let noise: Vec<i16> = (0..96_000).map(|_| random.i16(-500..500)).collect();
    let silence = Audio {
        rate: 16_000,
        samples: vec![0; noise.len()],
    };
    let reduction = reduction_db(
        &noise,
        &cleaned(&silence, noise.clone(), false, true),
        16_000,
    );
    println!("noise reduction: {reduction:.1} dB");
    assert!(reduction > 9.0);
}
