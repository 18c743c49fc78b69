//! PCM between the formats that codecs have: 8 or 16 kHz, and 1 to 6 channels.

use super::MAX_FRAME_SAMPLES;
use super::port::PcmFormat;

const TAPS: usize = 64;
/// A low-pass at 3,850 Hz for 16 kHz, in Q14: a sinc under a Kaiser window with beta 6.
const LOW_PASS: [i16; TAPS] = [
    -1, 4, 4, -7, -9, 12, 17, -18, -31, 24, 51, -28, -78, 30, 116, -26, -165, 13, 228, 13, -309,
    -60, 415, 141, -559, -279, 781, 545, -1205, -1221, 2649, 7149, 7149, 2649, -1221, -1205, 545,
    781, -279, -559, 141, 415, -60, -309, 13, 228, 13, -165, -26, 116, 30, -78, -28, 51, 24, -31,
    -18, 17, 12, -9, -7, 4, 4, -1,
];
/// Its even and odd taps, which give the two outputs for each input when the rate doubles.
const PHASES: [[i16; TAPS / 2]; 2] = {
    let mut phases = [[0; TAPS / 2]; 2];
    let mut tap = 0;
    while tap < TAPS {
        phases[1 - tap % 2][tap / 2] = LOW_PASS[tap];
        tap += 1;
    }
    phases
};

/// Converts 20 ms at a time, with a delay of 2 ms where the rates differ.
#[derive(Default)]
pub struct Converter {
    /// The end of the last input, for each output channel.
    histories: Vec<[i16; TAPS]>,
}

impl Converter {
    /// Channels that `from` lacks repeat its last; those that `to` lacks are left out.
    pub fn convert(&mut self, from: PcmFormat, input: &[i16], to: PcmFormat, output: &mut [i16]) {
        if from == to {
            return output.copy_from_slice(input);
        }
        self.histories.resize(to.channels, [0; TAPS]);
        for (channel, history) in self.histories.iter_mut().enumerate() {
            let mut signal = [0; TAPS + MAX_FRAME_SAMPLES];
            let signal = &mut signal[..TAPS + input.len() / from.channels];
            signal[..TAPS].copy_from_slice(history);
            let samples = input.chunks_exact(from.channels);
            for (kept, all) in signal[TAPS..].iter_mut().zip(samples) {
                *kept = all[channel.min(from.channels - 1)];
            }
            history.copy_from_slice(&signal[signal.len() - TAPS..]);
            for (n, out) in output[channel..]
                .iter_mut()
                .step_by(to.channels)
                .enumerate()
            {
                *out = match to.rate.cmp(&from.rate) {
                    std::cmp::Ordering::Equal => signal[TAPS + n],
                    std::cmp::Ordering::Less => filter(&LOW_PASS, &signal[2 * n + 2..], 14),
                    std::cmp::Ordering::Greater => {
                        filter(&PHASES[n % 2], &signal[TAPS / 2 + 1 + n / 2..], 13)
                    }
                };
            }
        }
    }
}

fn filter<const N: usize>(taps: &[i16; N], signal: &[i16], shift: u32) -> i16 {
    let products = taps.iter().zip(&signal[..N]);
    let sum: i32 = products.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum();
    ((sum + (1 << (shift - 1))) >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    /// The level in dB at `heard` Hz after a tone at `played` Hz is converted.
    fn response(from_rate: u32, to_rate: u32, played: f64, heard: f64) -> f64 {
        let [from, to] = [from_rate, to_rate].map(|rate| PcmFormat { rate, channels: 1 });
        let phase = |n: usize, hz: f64, rate: u32| TAU * hz * n as f64 / f64::from(rate);
        let tone: Vec<i16> = (0..2 * from.block_samples())
            .map(|n| (30_000.0 * phase(n, played, from_rate).sin()) as i16)
            .collect();
        let (mut converter, mut output) = (Converter::default(), vec![0; to.block_samples()]);
        for block in tone.chunks(from.block_samples()) {
            converter.convert(from, block, to, &mut output);
        }
        let part = |wave: fn(f64) -> f64| -> f64 {
            let weigh = |(n, &s): (usize, &i16)| f64::from(s) * wave(phase(n, heard, to_rate));
            output.iter().enumerate().map(weigh).sum()
        };
        let amplitude = 2.0 * part(f64::sin).hypot(part(f64::cos)) / output.len() as f64;
        20.0 * (amplitude / 30_000.0).log10()
    }

    #[test]
    fn the_telephone_band_keeps_its_level_both_ways() {
        for hz in [300.0, 1_000.0, 3_400.0] {
            assert!(response(16_000, 8_000, hz, hz).abs() < 0.1, "{hz} Hz down");
            assert!(response(8_000, 16_000, hz, hz).abs() < 0.1, "{hz} Hz up");
        }
    }

    #[test]
    fn aliases_and_images_are_60_db_down() {
        for hz in [300.0, 1_000.0, 3_400.0] {
            assert!(
                response(16_000, 8_000, 8_000.0 - hz, hz) < -60.0,
                "alias of {hz} Hz"
            );
            assert!(
                response(8_000, 16_000, hz, 8_000.0 - hz) < -60.0,
                "image of {hz} Hz"
            );
        }
    }
}
