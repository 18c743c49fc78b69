//! A file's audio at the rate and channel count that a codec takes.

use std::io::{self, Read};

use rubato::FixedAsync;

use super::PcmReader;
use crate::audio::remix::{remix, to_integer};
use crate::audio::resample::Resampler;
use crate::media::PcmFormat;

/// The output starts when the input does and lasts as long. 16-bit input that is already in the
/// format passes untouched.
pub struct Converter<R> {
    reader: PcmReader<R>,
    format: PcmFormat,
    resampler: Option<Resampler>,
    /// What is left to drop of the resampler's delay.
    samples_to_skip: usize,
    instants_read: u64,
    samples_given: u64,
    decoded: Vec<f32>,
    remixed: Vec<f32>,
    /// Read, but not yet part of a block.
    spare: Vec<i16>,
}

impl<R: Read> Converter<R> {
    pub fn new(reader: PcmReader<R>, format: PcmFormat) -> anyhow::Result<Self> {
        let rate = reader.format().rate;
        let resampler = (rate != format.rate)
            .then(|| Resampler::new(rate, format.rate, format.channels, FixedAsync::Output))
            .transpose()?;
        Ok(Self {
            reader,
            format,
            samples_to_skip: resampler.as_ref().map_or(0, Resampler::delay_samples),
            resampler,
            instants_read: 0,
            samples_given: 0,
            decoded: Vec::new(),
            remixed: Vec::new(),
            spare: Vec::new(),
        })
    }

    pub fn reader(&self) -> &PcmReader<R> {
        &self.reader
    }

    /// Replaces `pcm` with the next stretch, of up to 20 ms. It is empty at the end.
    pub fn read(&mut self, pcm: &mut Vec<i16>) -> io::Result<()> {
        pcm.clear();
        while pcm.is_empty() && self.convert_chunk(pcm)? {}
        Ok(())
    }

    /// Replaces `block` with the next 20 ms, the last completed with silence. False at the end.
    pub fn read_block(&mut self, block: &mut Vec<i16>) -> io::Result<bool> {
        let samples = self.format.block_samples();
        while self.spare.len() < samples {
            self.read(block)?;
            if block.is_empty() {
                break;
            }
            self.spare.extend_from_slice(block);
        }
        block.clear();
        block.extend(self.spare.drain(..samples.min(self.spare.len())));
        let has_audio = !block.is_empty();
        block.resize(samples, 0);
        Ok(has_audio)
    }

    /// Gives false once there is no more.
    fn convert_chunk(&mut self, pcm: &mut Vec<i16>) -> io::Result<bool> {
        let (from, to) = (self.reader.format(), self.format);
        let wanted =
            (self.resampler.as_ref()).map_or(to.block_samples(), Resampler::samples_wanted);
        self.reader.read(wanted / to.channels, &mut self.decoded)?;
        self.instants_read += (self.decoded.len() / from.channels) as u64;
        self.remixed.clear();
        remix(&self.decoded, from.channels, to.channels, &mut self.remixed);
        let ended = self.remixed.len() < wanted;

        let converted = match &mut self.resampler {
            Some(resampler) => {
                // Silence after the end pushes the tail out of the filter.
                self.remixed.resize(wanted, 0.0);
                resampler.convert(&self.remixed)
            }
            None => &self.remixed[..],
        };
        let skipped = self.samples_to_skip.min(converted.len());
        self.samples_to_skip -= skipped;
        let instants_due = (self.instants_read * u64::from(to.rate)).div_ceil(from.rate.into());
        let owed = (instants_due * to.channels as u64).saturating_sub(self.samples_given);
        let limit = if ended { owed as usize } else { usize::MAX };
        pcm.extend(
            converted[skipped..]
                .iter()
                .take(limit)
                .copied()
                .map(to_integer),
        );
        self.samples_given += pcm.len() as u64;
        Ok(limit > 0)
    }
}
