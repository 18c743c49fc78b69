//! Writing 16-bit PCM as a WAV stream.

use std::io::{self, Seek, SeekFrom, Write};

use super::TAG_PCM;
use crate::media::PcmFormat;

/// What the RIFF size counts before the first sample.
const RIFF_OVERHEAD: u32 = 36;
/// Tells a reader to go on to the end: for a pipe, and past 4 GiB.
const UNKNOWN_SIZE: u32 = u32::MAX;

/// Writes in small pieces, so give it a buffered `W`.
pub struct WavWriter<W> {
    output: W,
    format: PcmFormat,
    data_octets: u64,
}

impl<W: Write> WavWriter<W> {
    /// Starts with a header that gives no length, which is all that a pipe can have.
    pub fn new(output: W, format: PcmFormat) -> io::Result<Self> {
        Self::with_length(output, format, usize::MAX)
    }

    /// Starts with a header for this many samples, all channels together.
    pub fn with_length(mut output: W, format: PcmFormat, samples: usize) -> io::Result<Self> {
        let size = samples.saturating_mul(2).try_into().unwrap_or(UNKNOWN_SIZE);
        output.write_all(&header(format, size))?;
        Ok(Self {
            output,
            format,
            data_octets: 0,
        })
    }

    pub fn write(&mut self, pcm: &[i16]) -> io::Result<()> {
        for sample in pcm {
            self.output.write_all(&sample.to_le_bytes())?;
            self.data_octets += 2;
        }
        Ok(())
    }
}

impl<W: Write + Seek> WavWriter<W> {
    /// Flushes, and puts the length so far in the header unless the output is a pipe.
    pub fn refresh_header(&mut self) -> io::Result<()> {
        self.output.flush()?;
        match self.output.rewind() {
            Err(error) if error.kind() == io::ErrorKind::NotSeekable => return Ok(()),
            outcome => outcome?,
        }
        let size = self.data_octets.try_into().unwrap_or(UNKNOWN_SIZE);
        self.output.write_all(&header(self.format, size))?;
        self.output.seek(SeekFrom::End(0))?;
        Ok(())
    }
}

fn header(format: PcmFormat, data_octets: u32) -> Vec<u8> {
    let channels = format.channels as u16;
    let block_octets = 2 * channels;
    let fields: [&[u8]; 11] = [
        b"RIFF",
        &data_octets.saturating_add(RIFF_OVERHEAD).to_le_bytes(),
        b"WAVEfmt \x10\0\0\0",
        &TAG_PCM.to_le_bytes(),
        &channels.to_le_bytes(),
        &format.rate.to_le_bytes(),
        &(format.rate * u32::from(block_octets)).to_le_bytes(),
        &block_octets.to_le_bytes(),
        &16_u16.to_le_bytes(),
        b"data",
        &data_octets.to_le_bytes(),
    ];
    fields.concat()
}
