//! Frames to a payload.

use amr_codec::Frame;

use super::format::Layout;
use super::sorting::RobustOrder;
use super::{Format, Header, PackError};
use crate::{bits, crc, toc};

impl Format {
    /// Writes a payload at the start of `buffer` and returns its length. Does not allocate.
    ///
    /// `frames` are whole frame-blocks in the order of the table of contents: choosing which
    /// blocks share an interleaved payload is the caller's part.
    pub fn pack(
        self,
        header: Header,
        frames: &[Frame],
        buffer: &mut [u8],
    ) -> Result<usize, PackError> {
        let layout = self.lay_out(header, frames)?;
        let length = layout.octets();
        let payload = buffer
            .get_mut(..length)
            .ok_or(PackError::BufferTooSmall(length))?;

        let mut writer = bits::Writer::new(payload);
        self.write_header_and_toc(header, frames, &mut writer);
        if self.has_crc() {
            for frame in frames.iter().filter(|frame| !frame.octets().is_empty()) {
                let crc = crc::in_payload(self.band(), frame.frame_type(), frame.octets());
                writer.put_field(crc, 8);
            }
        }
        if self.has_robust_sorting() && frames.len() > 1 {
            let mut order = RobustOrder::new(frames.iter().map(|frame| frame.octets().len()));
            for frame in frames {
                order.write(frame.octets(), &mut payload[layout.data_start() / 8..]);
            }
        } else {
            for frame in frames {
                let bits = frame.frame_type().bit_count(self.band());
                writer.put(frame.octets(), self.padded(bits));
            }
        }
        Ok(length)
    }

    fn lay_out(self, header: Header, frames: &[Frame]) -> Result<Layout, PackError> {
        if !(1..=Self::MAX_FRAMES).contains(&frames.len()) {
            return Err(PackError::FrameCount(frames.len()));
        }
        if !self.is_whole_blocks(frames.len()) {
            return Err(PackError::PartialBlock(frames.len()));
        }
        match (self.has_interleaving(), header.interleave) {
            (false, None) => {}
            (true, Some(interleave)) if interleave.is_valid() => {}
            (_, unsuited) => return Err(PackError::Interleave(unsuited)),
        }
        let mut layout = Layout::new(self);
        for frame in frames {
            if frame.band() != self.band() {
                return Err(PackError::WrongBand(frame.band()));
            }
            if !toc::is_carried(frame.frame_type()) {
                return Err(PackError::ForbiddenFrameType(frame.frame_type()));
            }
            layout.add(frame.frame_type());
        }
        Ok(layout)
    }

    fn write_header_and_toc(self, header: Header, frames: &[Frame], writer: &mut bits::Writer) {
        writer.put(&[header.cmr.bits() << 4], self.padded(4));
        if let Some(interleave) = header.interleave {
            writer.put_field(interleave.length << 4 | interleave.index, 8);
        }
        for (index, frame) in frames.iter().enumerate() {
            let entry = toc::Entry::new(frame, index + 1 == frames.len());
            writer.put(&[entry.to_octet()], self.padded(toc::Entry::BITS));
        }
    }
}
