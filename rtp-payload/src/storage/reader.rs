//! A storage file to frames.

use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::iter::FusedIterator;

use amr_codec::{Band, Frame};

use super::{Error, magic};
use crate::{channels, toc};

const LONGEST_MAGIC: u64 = magic(Band::Wide, true).len() as u64;

/// Iterates over a file's frames, block by block and within a block by channel.
///
/// It buffers its source. A damaged file gives every whole frame, then one error, then nothing.
#[derive(Debug)]
pub struct Reader<R> {
    source: BufReader<R>,
    band: Band,
    channels: usize,
    next_channel: usize,
    offset: u64,
    has_ended: bool,
}

impl<R: Read> Reader<R> {
    /// Reads the file's header.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut source = BufReader::new(source);
        let mut line = Vec::new();
        let mut start = source.by_ref().take(LONGEST_MAGIC);
        start.read_until(b'\n', &mut line)?;
        let (band, is_multichannel) = [Band::Narrow, Band::Wide]
            .into_iter()
            .flat_map(|band| [(band, false), (band, true)])
            .find(|&(band, is_multichannel)| line == magic(band, is_multichannel))
            .ok_or(Error::NoMagic)?;
        let mut reader = Self {
            source,
            band,
            channels: 1,
            next_channel: 0,
            offset: line.len() as u64,
            has_ended: false,
        };
        if is_multichannel {
            let mut description = [0; 4];
            reader.fill(&mut description)?;
            reader.offset += description.len() as u64;
            reader.channels = channels::checked(usize::from(description[3] & 0x0f))?.into();
        }
        Ok(reader)
    }

    /// AMR or AMR-WB.
    pub fn band(&self) -> Band {
        self.band
    }

    /// Frames in a frame-block.
    pub fn channels(&self) -> usize {
        self.channels
    }

    fn read_frame(&mut self) -> Result<Option<Frame>, Error> {
        let mut header = [0];
        match self.fill(&mut header) {
            Err(Error::Truncated { .. }) if self.next_channel == 0 => return Ok(None),
            other => other?,
        }
        let entry = toc::Entry::from_octet(header[0]);
        let (index, offset) = (entry.type_index(), self.offset);
        let Some(frame_type) = entry.frame_type(self.band) else {
            return Err(Error::ReservedFrameType { index, offset });
        };
        let mut buffer = [0; Frame::MAX_OCTETS];
        let octets = &mut buffer[..frame_type.octet_count(self.band)];
        self.fill(octets)?;
        self.offset += 1 + octets.len() as u64;
        self.next_channel = (self.next_channel + 1) % self.channels;
        let frame = Frame::new(self.band, frame_type, octets).expect("the type gave the length");
        Ok(Some(frame.with_quality(entry.is_good())))
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<(), Error> {
        let offset = self.offset;
        let result = self.source.read_exact(buffer);
        result.map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => Error::Truncated { offset },
            _ => error.into(),
        })
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Frame, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let item = self.read_frame().transpose();
        self.has_ended = !matches!(item, Some(Ok(_)));
        item
    }
}

impl<R: Read> FusedIterator for Reader<R> {}
