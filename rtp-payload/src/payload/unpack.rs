//! A payload to frames. All of it is checked before the first frame is given out.

use std::iter::FusedIterator;
use std::ops::Range;

use amr_codec::{Frame, FrameType};

use super::format::Layout;
use super::sorting::RobustOrder;
use super::{Format, Header, Interleave, UnpackError};
use crate::{Cmr, bits, crc, toc};

impl Format {
    /// Checks a payload and gives access to its contents. Does not allocate.
    ///
    /// Reserved and padding bits are ignored.
    #[inline]
    pub fn unpack(self, octets: &[u8]) -> Result<Payload<'_>, UnpackError> {
        let layout = self.read_toc(octets)?;
        let (expected, found) = (layout.octets(), octets.len());
        if expected != found {
            return Err(UnpackError::WrongLength { expected, found });
        }
        if !self.is_whole_blocks(layout.frames) {
            return Err(UnpackError::PartialBlock(layout.frames));
        }
        let payload = Payload { octets, layout };
        match payload.header().interleave {
            Some(interleave) if !interleave.is_valid() => Err(UnpackError::Interleave(interleave)),
            _ => Ok(payload),
        }
    }

    #[inline]
    fn read_toc(self, octets: &[u8]) -> Result<Layout, UnpackError> {
        let mut layout = Layout::new(self);
        while layout.frames < Self::MAX_FRAMES {
            if (layout.toc_end() + toc::Entry::BITS).div_ceil(8) > octets.len() {
                return Err(UnpackError::Truncated);
            }
            let entry = self.entry(octets, layout.frames);
            let reserved = UnpackError::ReservedFrameType(entry.type_index());
            layout.add(entry.frame_type(self.band()).ok_or(reserved)?);
            if entry.is_last() {
                return Ok(layout);
            }
        }
        Err(UnpackError::TooManyFrames)
    }

    #[inline]
    fn entry(self, octets: &[u8], index: usize) -> toc::Entry {
        let position = self.entry_position(index);
        toc::Entry(bits::field(octets, position, toc::Entry::BITS))
    }
}

/// A payload that [`Format::unpack`] found well formed.
#[derive(Clone, Copy, Debug)]
pub struct Payload<'a> {
    octets: &'a [u8],
    layout: Layout,
}

impl<'a> Payload<'a> {
    /// The mode request, and the interleaving fields if the format has them.
    #[inline]
    pub fn header(&self) -> Header {
        let nibble = |index: usize| bits::field(self.octets, index * 4, 4);
        Header {
            cmr: Cmr::from_bits(nibble(0)),
            interleave: self.layout.format.has_interleaving().then(|| Interleave {
                length: nibble(2),
                index: nibble(3),
            }),
        }
    }

    /// The frames, block by block and within a block by channel. A wrong CRC clears Q.
    #[inline]
    pub fn frames(&self) -> Frames<'a> {
        let Self { octets, layout } = *self;
        let is_sorted = layout.format.has_robust_sorting() && layout.frames > 1;
        Frames {
            format: layout.format,
            octets,
            entries: 0..layout.frames,
            crc_octet: layout.toc_end() / 8,
            data_bit: layout.data_start(),
            robust_order: is_sorted.then(|| self.robust_order()),
        }
    }

    /// The type of each frame. It reads only the table of contents, so it is quicker than the frames.
    #[inline]
    pub fn frame_types(&self) -> impl Iterator<Item = FrameType> + use<'a> {
        let (octets, format) = (self.octets, self.layout.format);
        (0..self.layout.frames)
            .filter_map(move |index| format.entry(octets, index).frame_type(format.band()))
    }

    fn robust_order(&self) -> RobustOrder {
        let band = self.layout.format.band();
        RobustOrder::new(
            self.frame_types()
                .map(|frame_type| frame_type.octet_count(band)),
        )
    }
}

/// The frames of a [`Payload`].
#[derive(Clone, Debug)]
pub struct Frames<'a> {
    format: Format,
    octets: &'a [u8],
    entries: Range<usize>,
    crc_octet: usize,
    /// Where the next frame starts; in robust order, where the speech data does.
    data_bit: usize,
    robust_order: Option<RobustOrder>,
}

impl<'a> Frames<'a> {
    /// The next frame's octets: in place where they lie whole and aligned, else in `buffer`.
    #[inline]
    fn read_octets<'b>(&mut self, frame_type: FrameType, buffer: &'b mut [u8]) -> &'b [u8]
    where
        'a: 'b,
    {
        let band = self.format.band();
        let target = &mut buffer[..frame_type.octet_count(band)];
        let data = &self.octets[self.data_bit / 8..];
        if let Some(order) = &mut self.robust_order {
            order.read(data, target);
        } else if self.format.is_octet_aligned() {
            self.data_bit += target.len() * 8;
            return &data[..target.len()];
        } else {
            bits::read(self.octets, self.data_bit, target);
            self.data_bit += frame_type.bit_count(band);
        }
        target
    }

    #[inline]
    fn passes_crc(&mut self, frame_type: FrameType, octets: &[u8]) -> bool {
        if !self.format.has_crc() || octets.is_empty() {
            return true;
        }
        let received = self.octets[self.crc_octet];
        self.crc_octet += 1;
        received == crc::in_payload(self.format.band(), frame_type, octets)
    }
}

impl Iterator for Frames<'_> {
    type Item = Frame;

    // Inlined, because a call would copy the frame more often.
    #[inline(always)]
    fn next(&mut self) -> Option<Frame> {
        let band = self.format.band();
        let entry = self.format.entry(self.octets, self.entries.next()?);
        let frame_type = entry.frame_type(band)?;
        let mut buffer = [0; Frame::MAX_OCTETS];
        let octets = self.read_octets(frame_type, &mut buffer);
        let is_good = self.passes_crc(frame_type, octets) && entry.is_good();
        Some(
            Frame::new(band, frame_type, octets)
                .ok()?
                .with_quality(is_good),
        )
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.entries.size_hint()
    }
}

impl ExactSizeIterator for Frames<'_> {}

impl FusedIterator for Frames<'_> {}
