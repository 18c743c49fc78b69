//! Interface Formats 1 and 2 (TS 26.101, TS 26.201, G.722.2 annex E).

use amr_codec::{Band, Frame, FrameType};

use crate::{Cmr, FrameError, bits, crc};

/// IF1's header, auxiliary information and CRC, in a frame that has bits.
const IF1_HEADER: usize = 3;
const LONGEST: usize = IF1_HEADER + Frame::MAX_OCTETS;
const FQI: u8 = 0x08;

/// A layout of one frame, padded with zeros to an octet. A file is such frames end to end.
///
/// Frame Type, FQI and Mode Request are the payload's FT, Q and CMR:
///
/// ```
/// use amr_codec::Band;
/// use amr_rtp_payload::{Format, Header, Interface};
///
/// let if1 = [0x8b, 0x40, 0x57, 0, 0, 0, 0, 0x0c];
/// let read = Interface::If1.unpack(Band::Narrow, &if1)?;
///
/// let (format, mut packet) = (Format::octet_aligned(Band::Narrow), [0; 1500]);
/// let length = format.pack(Header::new(read.request), &[read.frame], &mut packet)?;
/// assert_eq!(packet[..length], [0x20, 0x44, 0, 0, 0, 0, 0x0c]);
///
/// let (payload, mut back) = (format.unpack(&packet[..length])?, Vec::new());
/// for frame in payload.frames() {
///     Interface::If1.pack(&frame, payload.header().cmr, &mut back);
/// }
/// assert_eq!(back, if1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Interface {
    /// The generic frame, with a mode request and a CRC.
    If1,
    /// The compact frame of annex A.
    If2,
}

/// What [`Interface::unpack`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InterfaceFrame {
    /// Its quality is FQI, cleared by a wrong CRC.
    pub frame: Frame,
    /// [`Cmr::NONE`] in IF2, and in a frame with no bits.
    pub request: Cmr,
    /// The octets that it took.
    pub length: usize,
    /// Whether its CRC is right, if it has one.
    pub passes_crc: Option<bool>,
    /// Whether all its spare and padding bits are zero.
    pub has_zero_padding: bool,
}

impl Interface {
    /// Appends a frame. Without a request for one of the band's modes, IF1 asks for the highest.
    ///
    /// AMR's IF2 has no FQI, so there a bad frame becomes NO_DATA.
    #[inline]
    pub fn pack(self, frame: &Frame, request: Cmr, output: &mut Vec<u8>) {
        match (self, frame.band()) {
            (Self::If1, _) => pack_if1(frame, request, output),
            (Self::If2, Band::Narrow) if !frame.is_good() => {
                pack_if2(&Frame::no_data(Band::Narrow), output);
            }
            (Self::If2, _) => pack_if2(frame, output),
        }
    }

    /// Reads the frame at the start of `octets`.
    #[inline]
    pub fn unpack(self, band: Band, octets: &[u8]) -> Result<InterfaceFrame, FrameError> {
        let first = *octets.first().ok_or(FrameError::Truncated)?;
        let index = match (self, band) {
            (Self::If2, Band::Narrow) => first & 0x0f,
            _ => first >> 4,
        };
        let frame_type =
            FrameType::from_index(band, index).ok_or(FrameError::bad_value("Frame Type", index))?;
        let length = match (self, frame_type.bit_count(band)) {
            (Self::If1, 0) => 1,
            (Self::If1, bits) => IF1_HEADER + bits.div_ceil(8),
            (Self::If2, bits) => (if2_header_bits(band) + bits).div_ceil(8),
        };
        let octets = octets.get(..length).ok_or(FrameError::Truncated)?;
        Ok(match self {
            Self::If1 => unpack_if1(band, frame_type, octets),
            Self::If2 => unpack_if2(band, frame_type, octets),
        })
    }
}

#[inline]
fn pack_if1(frame: &Frame, request: Cmr, output: &mut Vec<u8>) {
    let (band, frame_type) = (frame.band(), frame.frame_type());
    let is_good = frame.is_good() || has_fixed_fqi(band, frame_type);
    let header = frame_type.index(band) << 4 | if is_good { FQI } else { 0 };
    if frame.octets().is_empty() {
        return output.push(header);
    }
    let indication = mode_indication(frame);
    let request = request.mode(band).unwrap_or(band.highest_mode()).index();
    output.extend(match band {
        Band::Narrow => [header | indication, request << 5],
        Band::Wide => [header, indication << 4 | request],
    });
    output.push(crc::in_if1(band, frame_type, frame.octets()));
    output.extend_from_slice(frame.octets());
}

#[inline]
fn unpack_if1(band: Band, frame_type: FrameType, octets: &[u8]) -> InterfaceFrame {
    let core = octets.get(IF1_HEADER..).unwrap_or_default();
    let frame = Frame::new(band, frame_type, core).expect("the type gave the length");
    let (request, spare) = match (band, octets) {
        (Band::Narrow, [_, auxiliary, ..]) => (Cmr::from_bits(auxiliary >> 5), auxiliary & 0x1f),
        (Band::Wide, [header, auxiliary, ..]) => (Cmr::from_bits(*auxiliary), header & 0x07),
        _ => (Cmr::NONE, octets[0] & 0x07),
    };
    let passes_crc = (octets.get(2)).map(|&found| found == crc::in_if1(band, frame_type, core));
    let is_good = octets[0] & FQI != 0 || has_fixed_fqi(band, frame_type);
    InterfaceFrame {
        frame: frame.with_quality(is_good && passes_crc != Some(false)),
        request,
        length: octets.len(),
        passes_crc,
        has_zero_padding: spare == 0 && frame.octets().last() == core.last(),
    }
}

/// TS 26.101 gives NO_DATA an FQI of 1 in table 1c, and none in table 7.
fn has_fixed_fqi(band: Band, frame_type: FrameType) -> bool {
    band == Band::Narrow && frame_type == FrameType::NoData
}

fn mode_indication(frame: &Frame) -> u8 {
    match frame.frame_type() {
        FrameType::Speech(mode) => mode.index(),
        // The modes that equal those codecs (TS 26.101 table 1a, 4.4).
        FrameType::GsmEfrSid => 7,
        FrameType::TdmaEfrSid => 4,
        FrameType::PdcEfrSid => 3,
        _ => frame.sid_mode().map_or(0, |mode| mode.index()),
    }
}

fn if2_header_bits(band: Band) -> usize {
    match band {
        Band::Narrow => 4,
        Band::Wide => 5,
    }
}

/// AMR fills octets from the least significant bit, so its frame is built as a mirror image.
#[inline]
fn pack_if2(frame: &Frame, output: &mut Vec<u8>) {
    let (band, frame_type) = (frame.band(), frame.frame_type());
    let (index, bits) = (frame_type.index(band), frame_type.bit_count(band));
    let header = match band {
        Band::Narrow => index.reverse_bits() >> 4,
        Band::Wide => index << 1 | u8::from(frame.is_good()),
    };
    let mut octets = [0; LONGEST];
    let mut writer = bits::Writer::new(&mut octets);
    writer.put_field(header, if2_header_bits(band));
    writer.put(frame.octets(), bits);
    let octets = &octets[..(if2_header_bits(band) + bits).div_ceil(8)];
    match band {
        Band::Narrow => output.extend(octets.iter().map(|octet| octet.reverse_bits())),
        Band::Wide => output.extend_from_slice(octets),
    }
}

#[inline]
fn unpack_if2(band: Band, frame_type: FrameType, octets: &[u8]) -> InterfaceFrame {
    let mut mirrored = [0; LONGEST];
    let (ordered, is_good) = match band {
        Band::Narrow => {
            for (to, from) in mirrored.iter_mut().zip(octets) {
                *to = from.reverse_bits();
            }
            (&mirrored[..octets.len()], true)
        }
        Band::Wide => (octets, octets[0] & FQI != 0),
    };
    let core = &mut [0; Frame::MAX_OCTETS][..frame_type.octet_count(band)];
    bits::read(ordered, if2_header_bits(band), core);
    let frame = Frame::new(band, frame_type, core).expect("the type gave the length");
    let end = if2_header_bits(band) + frame_type.bit_count(band);
    InterfaceFrame {
        frame: frame.with_quality(is_good),
        request: Cmr::NONE,
        length: octets.len(),
        passes_crc: None,
        has_zero_padding: bits::field(ordered, end, 8) == 0,
    }
}
