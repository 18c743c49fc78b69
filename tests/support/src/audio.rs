//! Mono audio in memory, and in WAV files by a library that amrd's own reader does not use.

use std::io::Read;
use std::path::Path;

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

/// One channel of 16-bit PCM.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Audio {
    /// Samples a second.
    pub rate: u32,
    /// The signal.
    pub samples: Vec<i16>,
}

impl Audio {
    /// The first channel of a 16-bit WAV file.
    #[track_caller]
    pub fn read_wav(path: impl AsRef<Path>) -> Self {
        match WavReader::open(&path) {
            Ok(reader) => Self::from_reader(reader),
            Err(error) => panic!("cannot read {}: {error}", path.as_ref().display()),
        }
    }

    pub(crate) fn from_reader(mut reader: WavReader<impl Read>) -> Self {
        let spec = reader.spec();
        let samples = reader.samples().step_by(spec.channels.into());
        Self {
            rate: spec.sample_rate,
            samples: samples.collect::<Result<_, _>>().expect("a whole WAV"),
        }
    }

    /// Little-endian samples with no header.
    pub fn from_raw(rate: u32, octets: &[u8]) -> Self {
        let pairs = octets.as_chunks().0.iter();
        let samples = pairs.copied().map(i16::from_le_bytes).collect();
        Self { rate, samples }
    }

    /// Writes a 16-bit mono WAV file.
    pub fn write_wav(&self, path: impl AsRef<Path>) {
        let spec = WavSpec {
            channels: 1,
            sample_rate: self.rate,
            bits_per_sample: 16,
            sample_format: SampleFormat::Int,
        };
        let mut writer = WavWriter::create(path, spec).expect("a writable path");
        for &sample in &self.samples {
            writer.write_sample(sample).expect("room on the disk");
        }
        writer.finalize().expect("room on the disk");
    }

    /// The length.
    pub fn seconds(&self) -> f64 {
        self.samples.len() as f64 / f64::from(self.rate)
    }

    /// The same with seconds of silence before and after.
    #[must_use]
    pub fn padded(&self, before: f64, after: f64) -> Self {
        let silence = |seconds: f64| vec![0; (seconds * f64::from(self.rate)) as usize];
        Self {
            rate: self.rate,
            samples: [silence(before), self.samples.clone(), silence(after)].concat(),
        }
    }

    /// The same at another rate, by windowed-sinc interpolation.
    #[must_use]
    pub fn resampled(&self, rate: u32) -> Self {
        use std::f64::consts::PI;
        if rate == self.rate {
            return self.clone();
        }
        let step = f64::from(self.rate) / f64::from(rate);
        let cutoff = 0.95 / step.max(1.0);
        let reach = 16.0 / cutoff;
        let sample_at = |time: f64| {
            let near =
                (time - reach).ceil() as usize..self.samples.len().min((time + reach) as usize);
            let taps = near.map(|index| {
                let offset = index as f64 - time;
                let angle = PI * cutoff * offset;
                let sinc = if angle == 0.0 {
                    1.0
                } else {
                    angle.sin() / angle
                };
                let window = 0.5 + 0.5 * (PI * offset / reach).cos();
                f64::from(self.samples[index]) * cutoff * sinc * window
            });
            taps.sum::<f64>().round() as i16
        };
        let count = (self.samples.len() as f64 / step).round() as usize;
        let samples = (0..count).map(|n| sample_at(n as f64 * step)).collect();
        Self { rate, samples }
    }
}
