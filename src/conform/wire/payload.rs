//! The payload of RFC 4867 4.3 and 4.4, one bit at a time.

use std::fmt;

use amr_codec::Band;

pub const SPEECH_LOST: u8 = 14;
pub const NO_DATA: u8 = 15;
pub const NO_REQUEST: u8 = 15;

/// All bits and class A bits of each mode, then of SID (RFC 4867 table 1, TS 26.201 table 2).
const NARROW: [(usize, usize); 9] = [
    (95, 42),
    (103, 49),
    (118, 55),
    (134, 58),
    (148, 61),
    (159, 75),
    (204, 65),
    (244, 81),
    (39, 39),
];
const WIDE: [(usize, usize); 10] = [
    (132, 54),
    (177, 64),
    (253, 72),
    (285, 72),
    (317, 72),
    (365, 72),
    (397, 72),
    (461, 72),
    (477, 72),
    (40, 40),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// FT.
    pub kind: u8,
    /// Q.
    pub is_good: bool,
    pub bits: Vec<bool>,
}

impl Frame {
    pub fn empty(kind: u8) -> Self {
        Self {
            kind,
            is_good: true,
            bits: Vec::new(),
        }
    }

    pub fn is_speech(&self) -> bool {
        self.bits.len() > 40
    }

    pub fn is_sid(&self) -> bool {
        !self.bits.is_empty() && !self.is_speech()
    }

    /// As in a storage file (5.3).
    pub fn stored(&self) -> Vec<u8> {
        [
            vec![self.kind << 3 | u8::from(self.is_good) << 2],
            octets_of(&self.bits),
        ]
        .concat()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Payload {
    pub cmr: u8,
    pub ill: u8,
    pub ilp: u8,
    pub frames: Vec<Frame>,
    /// Padding or reserved bits are ones.
    pub has_spare_bits_set: bool,
    pub has_wrong_crc: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub band: Band,
    pub is_aligned: bool,
    pub has_crc: bool,
    pub is_sorted: bool,
    pub interleaving: Option<usize>,
    pub channels: usize,
}

impl Layout {
    pub const fn plain(band: Band, is_aligned: bool) -> Self {
        Self {
            band,
            is_aligned,
            has_crc: false,
            is_sorted: false,
            interleaving: None,
            channels: 1,
        }
    }

    pub fn framing(self) -> &'static str {
        if self.is_aligned {
            "octet-aligned"
        } else {
            "bandwidth-efficient"
        }
    }

    /// `None` for a reserved frame type.
    fn sizes(self, kind: u8) -> Option<(usize, usize)> {
        match (self.band, kind) {
            (_, NO_DATA) | (Band::Wide, SPEECH_LOST) => Some((0, 0)),
            (Band::Narrow, _) => NARROW.get(usize::from(kind)).copied(),
            (Band::Wide, _) => WIDE.get(usize::from(kind)).copied(),
        }
    }

    fn crc(self, frame: &Frame) -> u8 {
        crc(frame
            .bits
            .iter()
            .take(self.sizes(frame.kind).unwrap_or_default().1))
    }

    /// For each bit of the speech data, the frame and the place in it that it comes from. A place
    /// past the frame's end is padding.
    fn order(self, lengths: &[usize]) -> Vec<(usize, usize)> {
        let mut order = Vec::new();
        for (frame, &length) in lengths.iter().enumerate() {
            let padded = if self.is_aligned {
                length.next_multiple_of(8)
            } else {
                length
            };
            order.extend((0..padded).map(|place| (frame, place)));
        }
        if self.is_sorted {
            order.sort_by_key(|&(_, place)| place / 8);
        }
        order
    }

    pub fn write(self, payload: &Payload) -> Vec<u8> {
        let spare = payload.has_spare_bits_set;
        let field =
            |value: u8, width: usize| (0..width).rev().map(move |bit| value >> bit & 1 == 1);
        let padding = |width: usize| vec![spare; if self.is_aligned { width } else { 0 }];
        let mut bits: Vec<bool> = field(payload.cmr, 4).chain(padding(4)).collect();
        if self.interleaving.is_some() {
            bits.extend(field(payload.ill, 4).chain(field(payload.ilp, 4)));
        }
        for (index, frame) in payload.frames.iter().enumerate() {
            bits.push(index + 1 < payload.frames.len());
            bits.extend(
                field(frame.kind, 4)
                    .chain([frame.is_good])
                    .chain(padding(2)),
            );
        }
        for frame in payload
            .frames
            .iter()
            .filter(|frame| self.has_crc && !frame.bits.is_empty())
        {
            bits.extend(field(self.crc(frame) ^ u8::from(payload.has_wrong_crc), 8));
        }
        let lengths: Vec<_> = payload
            .frames
            .iter()
            .map(|frame| frame.bits.len())
            .collect();
        for (frame, place) in self.order(&lengths) {
            bits.push(*payload.frames[frame].bits.get(place).unwrap_or(&spare));
        }
        bits.resize(bits.len().next_multiple_of(8), spare);
        octets_of(&bits)
    }

    pub fn read(self, octets: &[u8]) -> Result<Payload, String> {
        let bits = bits_of(octets);
        let mut rest = &bits[..];
        let mut take = |width: usize| {
            rest.split_off(..width)
                .ok_or("it ends inside its table of contents")
        };
        let padding = |width: usize| if self.is_aligned { width } else { 0 };
        let mut payload = Payload {
            cmr: number(take(4)?),
            ..Payload::default()
        };
        let mut spare = take(padding(4))?.to_vec();
        if self.interleaving.is_some() {
            (payload.ill, payload.ilp) = (number(take(4)?), number(take(4)?));
        }
        let (mut lengths, mut follows) = (Vec::new(), true);
        while follows {
            follows = take(1)?[0];
            let (kind, is_good) = (number(take(4)?), take(1)?[0]);
            spare.extend(take(padding(2))?);
            lengths.push(
                self.sizes(kind)
                    .ok_or(format!("frame type {kind} is reserved"))?
                    .0,
            );
            payload.frames.push(Frame {
                is_good,
                ..Frame::empty(kind)
            });
        }
        let mut crcs = Vec::new();
        for (index, _) in lengths
            .iter()
            .enumerate()
            .filter(|(_, length)| self.has_crc && **length > 0)
        {
            crcs.push((index, number(take(8)?)));
        }
        let due = (bits.len() - rest.len()
            + lengths
                .iter()
                .map(|length| length + padding(length.wrapping_neg() % 8))
                .sum::<usize>())
        .div_ceil(8);
        if due != octets.len() {
            return Err(format!(
                "it has {} octets, and its table of contents calls for {due}",
                octets.len()
            ));
        }
        let order = self.order(&lengths);
        spare.extend(&rest[order.len()..]);
        for ((frame, place), &bit) in order.into_iter().zip(rest) {
            if place < lengths[frame] {
                payload.frames[frame].bits.push(bit)
            } else {
                spare.push(bit)
            }
        }
        if !payload.frames.len().is_multiple_of(self.channels) || payload.ilp > payload.ill {
            return Err("its frame-blocks do not fit its channels or its interleaving".into());
        }
        payload.has_spare_bits_set = spare.contains(&true);
        payload.has_wrong_crc = crcs
            .iter()
            .any(|&(index, crc)| crc != self.crc(&payload.frames[index]));
        Ok(payload)
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.framing(), self.band)?;
        let options = [
            (self.has_crc, "CRCs"),
            (self.is_sorted, "robust sorting"),
            (self.interleaving.is_some(), "interleaving"),
            (self.channels > 1, "several channels"),
        ];
        options
            .iter()
            .filter(|(is_on, _)| *is_on)
            .try_for_each(|(_, option)| write!(f, " with {option}"))
    }
}

/// 4.4.2.1.
pub(super) fn crc<'a>(bits: impl Iterator<Item = &'a bool>) -> u8 {
    bits.fold(0, |register, &bit| {
        register >> 1
            ^ if (register & 1 == 1) != bit {
                0b1011_1000
            } else {
                0
            }
    })
}

/// Most significant bit first.
pub fn number(bits: &[bool]) -> u8 {
    bits.iter()
        .fold(0, |number, &bit| number << 1 | u8::from(bit))
}

pub fn bits_of(octets: &[u8]) -> Vec<bool> {
    (0..octets.len() * 8)
        .map(|place| octets[place / 8] << (place % 8) & 0x80 != 0)
        .collect()
}

pub fn octets_of(bits: &[bool]) -> Vec<u8> {
    bits.chunks(8)
        .map(|octet| number(octet) << (8 - octet.len()))
        .collect()
}
