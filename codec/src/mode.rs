//! The 17 bit rates.

use std::fmt;

use crate::Band;

/// Bits in a speech frame, by mode (TS 26.101 table 2, TS 26.201 table 2).
const NARROW_BITS: [u16; 8] = [95, 103, 118, 134, 148, 159, 204, 244];
const WIDE_BITS: [u16; 9] = [132, 177, 253, 285, 317, 365, 397, 461, 477];

/// One bit rate of one band. Modes of a band are ordered by rate. [`Band::mode`] makes one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mode {
    band: Band,
    index: u8,
}

impl Mode {
    pub(crate) const fn new(band: Band, index: u8) -> Self {
        Self { band, index }
    }

    /// The band that this mode belongs to.
    pub const fn band(self) -> Band {
        self.band
    }

    /// Its number in frame types, mode-sets and mode requests.
    pub const fn index(self) -> u8 {
        self.index
    }

    /// Bits in one speech frame.
    pub const fn frame_bits(self) -> usize {
        match self.band {
            Band::Narrow => NARROW_BITS[self.index as usize] as usize,
            Band::Wide => WIDE_BITS[self.index as usize] as usize,
        }
    }

    /// Bits a second.
    pub const fn bit_rate(self) -> u32 {
        self.frame_bits() as u32 * 50
    }

    fn kilobits(self) -> f64 {
        f64::from(self.bit_rate()) / 1000.0
    }

    pub(crate) fn is_written_as(self, text: &str) -> bool {
        let name = format!("MR{self}").replace('.', "");
        let is_rate = text.contains('.') && text.parse() == Ok(self.kilobits());
        is_rate || text.parse() == Ok(self.index) || text.eq_ignore_ascii_case(&name)
    }
}

/// The rate in kbit/s, such as `12.65`.
impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kilobits().fmt(f)
    }
}

impl fmt::Debug for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {self}", self.band)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_those_of_the_standards() {
        let rates = |band: Band| band.modes().map(|m| m.to_string()).collect::<Vec<_>>();
        assert_eq!(
            rates(Band::Narrow).join(" "),
            "4.75 5.15 5.9 6.7 7.4 7.95 10.2 12.2"
        );
        assert_eq!(
            rates(Band::Wide).join(" "),
            "6.6 8.85 12.65 14.25 15.85 18.25 19.85 23.05 23.85"
        );
    }

    #[test]
    fn a_mode_is_an_index_a_rate_or_a_name() {
        for text in ["7", "12.2", "12.20", " MR122 ", "mr122"] {
            assert_eq!(Band::Narrow.parse_mode(text).map(Mode::index), Ok(7));
        }
        let error = Band::Narrow.parse_mode("12.65").unwrap_err();
        assert!(error.to_string().contains("0 to 7"), "{error}");
        assert!(Band::Narrow.parse_mode("8").is_err());
    }
}
