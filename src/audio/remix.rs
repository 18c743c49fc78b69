//! Changing the number of channels, and the type of a sample.

/// The 16-bit sample value that stands for 1.0.
const FULL_SCALE: f32 = 32_768.0;

pub fn to_float(sample: i16) -> f32 {
    f32::from(sample) / FULL_SCALE
}

/// The exact inverse of [`to_float`]. Clips what is out of range.
pub fn to_integer(sample: f32) -> i16 {
    (sample * FULL_SCALE).round() as i16
}

/// Appends `input`, of `from` channels, to `output` as `to` channels. Mono is the mean of all
/// channels and goes to all; otherwise channels keep their places and spare ones are silent.
pub fn remix(input: &[f32], from: usize, to: usize, output: &mut Vec<f32>) {
    for instant in input.chunks_exact(from) {
        if from == 1 || to == 1 {
            let mean = instant.iter().sum::<f32>() / from as f32;
            output.extend(std::iter::repeat_n(mean, to));
        } else {
            output.extend((0..to).map(|channel| instant.get(channel).unwrap_or(&0.0)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_are_averaged_copied_or_kept_in_place() {
        let remixed = |input: &[f32], from, to| {
            let mut output = Vec::new();
            remix(input, from, to, &mut output);
            output
        };
        assert_eq!(remixed(&[1.0, 0.0, 0.5, 0.5], 2, 1), [0.5, 0.5]);
        assert_eq!(remixed(&[1.0, 0.5], 1, 2), [1.0, 1.0, 0.5, 0.5]);
        assert_eq!(remixed(&[1.0, 0.5], 2, 3), [1.0, 0.5, 0.0]);
        assert_eq!(remixed(&[1.0, 0.5, 0.25], 3, 2), [1.0, 0.5]);
    }

    #[test]
    fn every_16_bit_sample_survives_floating_point() {
        assert!((i16::MIN..=i16::MAX).all(|sample| to_integer(to_float(sample)) == sample));
    }
}
