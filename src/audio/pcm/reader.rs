//! The samples of a WAV or raw file, as a stream.

use std::io::{self, Read};

use super::Encoding;
use crate::audio::wav::{Header, WavError};
use crate::media::PcmFormat;

/// Reads in small pieces, so give it a buffered `R`. It never seeks.
pub struct PcmReader<R> {
    input: R,
    header: Header,
    octets_read: u64,
    cut_off: bool,
    octets: Vec<u8>,
}

impl<R: Read> PcmReader<R> {
    pub fn wav(mut input: R) -> Result<Self, WavError> {
        let header = Header::read(&mut input)?;
        Ok(Self::after(header, input))
    }

    /// 16-bit little-endian samples with no header.
    pub fn raw(input: R, format: PcmFormat) -> Self {
        let header = Header {
            format,
            encoding: Encoding::Signed16,
            data_offset: 0,
            data_octets: None,
        };
        Self::after(header, input)
    }

    fn after(header: Header, input: R) -> Self {
        Self {
            input,
            header,
            octets_read: 0,
            cut_off: false,
            octets: Vec::new(),
        }
    }

    pub fn format(&self) -> PcmFormat {
        self.header.format
    }

    /// Replaces `samples` with the next `instants` samples of each channel: fewer only at the end.
    pub fn read(&mut self, instants: usize, samples: &mut Vec<f32>) -> io::Result<()> {
        let stride = self.header.encoding.octets_per_sample() * self.header.format.channels;
        let left = self.header.data_octets.map(|all| all - self.octets_read);
        let wanted = left.unwrap_or(u64::MAX).min((instants * stride) as u64);
        self.octets.clear();
        let found = (&mut self.input)
            .take(wanted)
            .read_to_end(&mut self.octets)?;
        self.octets_read += found as u64;
        let whole = found - found % stride;
        self.cut_off |= whole < found || (left.is_some() && (found as u64) < wanted);
        samples.clear();
        self.header.encoding.decode(&self.octets[..whole], samples);
        Ok(())
    }

    /// The offset at which the file ended, if that was within a sample or short of its stated length.
    pub fn cut_off_at(&self) -> Option<u64> {
        self.cut_off
            .then_some(self.header.data_offset + self.octets_read)
    }
}
