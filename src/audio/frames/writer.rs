//! Frames to a file of any format, with a count of what that format cannot hold.

use std::io::{self, Write};

use amr_codec::{Band, Frame, FrameType, Mode, SerialFrame};
use amr_rtp_payload::serial::{ByteOrder, Packer};
use amr_rtp_payload::{Interface, storage};

use super::{Coded, FrameFormat};

/// Writes each frame to `W` at once.
pub struct FrameWriter<W> {
    sink: Sink<W>,
    octets: Vec<u8>,
    foreign_sids: u64,
    bad_frames: u64,
}

enum Sink<W> {
    Storage(storage::Writer<W>),
    Interface(W, Interface),
    /// With the last mode, for frames that name none.
    Serial(W, Packer, Mode),
}

impl<W: Write> FrameWriter<W> {
    /// `order` matters only in the serial and ITU formats.
    pub fn new(
        output: W,
        format: FrameFormat,
        band: Band,
        channels: usize,
        order: ByteOrder,
    ) -> io::Result<Self> {
        let sink = match format {
            FrameFormat::Storage => Sink::Storage(
                storage::Writer::new(output, band, channels).map_err(io::Error::other)?,
            ),
            _ if channels > 1 => {
                let cause = format!("the {format} format holds one channel, not {channels}");
                return Err(io::Error::other(cause));
            }
            FrameFormat::Interface(interface) => Sink::Interface(output, interface),
            FrameFormat::Serial(layout) => {
                Sink::Serial(output, Packer::new(layout, order), band.lowest_mode())
            }
        };
        Ok(Self {
            sink,
            octets: Vec::new(),
            foreign_sids: 0,
            bad_frames: 0,
        })
    }

    /// Appends the frame of the next channel in turn.
    pub fn write(&mut self, coded: &Coded) -> io::Result<()> {
        self.octets.clear();
        match &mut self.sink {
            Sink::Storage(writer) => {
                let mut frame = coded.frame();
                if is_foreign_sid(&frame) {
                    self.foreign_sids += 1;
                    frame = Frame::no_data(frame.band());
                }
                writer.write(&frame).map_err(io::Error::other)
            }
            Sink::Interface(output, interface) => {
                let frame = coded.frame();
                let has_no_fqi = *interface == Interface::If2 && frame.band() == Band::Narrow;
                let is_bad = !frame.is_good() && !frame.octets().is_empty();
                self.bad_frames += u64::from(has_no_fqi && is_bad);
                interface.pack(&frame, coded.request(), &mut self.octets);
                output.write_all(&self.octets)
            }
            Sink::Serial(output, packer, last_mode) => {
                let serial = match coded {
                    Coded::Serial(serial) => *serial,
                    Coded::Frame(frame, _) => {
                        self.foreign_sids += u64::from(is_foreign_sid(frame));
                        SerialFrame::from_frame(frame, *last_mode)
                    }
                };
                *last_mode = serial.mode();
                packer.pack(&serial, &mut self.octets);
                output.write_all(&self.octets)
            }
        }
    }

    /// A line for each kind of frame that had to be replaced.
    pub fn warnings(&self) -> impl Iterator<Item = String> + use<W> {
        let kinds = [
            (
                self.foreign_sids,
                "SID frames of GSM-EFR, TDMA-EFR or PDC-EFR, which only IF1 and IF2 hold,",
            ),
            (self.bad_frames, "bad frames, which AMR's IF2 cannot mark,"),
        ];
        let replaced = kinds.into_iter().filter(|&(count, _)| count > 0);
        replaced.map(|(count, what)| format!("{what} became NO_DATA: {count}"))
    }
}

pub fn is_foreign_sid(frame: &Frame) -> bool {
    use FrameType::{GsmEfrSid, PdcEfrSid, TdmaEfrSid};
    matches!(frame.frame_type(), GsmEfrSid | TdmaEfrSid | PdcEfrSid)
}
