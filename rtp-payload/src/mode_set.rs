//! The modes that a session may use (8.1).

use std::fmt;

use amr_codec::{Band, Mode};

use crate::FmtpError;

/// Some of one band's modes, and at least one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ModeSet {
    band: Band,
    /// Bit n stands for mode n.
    members: u16,
}

impl ModeSet {
    /// Every mode of the band.
    pub const fn all(band: Band) -> Self {
        let members = (2 << band.highest_mode().index()) - 1;
        Self { band, members }
    }

    /// The set of these modes, unless there are none or they are of both bands.
    pub fn from_modes(modes: impl IntoIterator<Item = Mode>) -> Option<Self> {
        let mut modes = modes.into_iter().peekable();
        let band = modes.peek()?.band();
        let members = modes.try_fold(0, |members, mode| {
            (mode.band() == band).then_some(members | 1 << mode.index())
        })?;
        Some(Self { band, members })
    }

    /// Reads the value of a `mode-set` parameter, such as `0,2,4,7`.
    pub fn parse(band: Band, text: &str) -> Result<Self, FmtpError> {
        let modes: Option<Vec<_>> = text
            .split(',')
            .map(str::trim)
            .filter(|index| !index.is_empty())
            .map(|index| band.mode(index.parse().ok()?))
            .collect();
        modes
            .and_then(Self::from_modes)
            .ok_or_else(|| FmtpError::bad_value("mode-set", text))
    }

    /// The band of its modes.
    pub const fn band(self) -> Band {
        self.band
    }

    /// Whether the mode is in the set.
    pub fn contains(self, mode: Mode) -> bool {
        mode.band() == self.band && self.members >> mode.index() & 1 == 1
    }

    /// Its modes, from the lowest rate up.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Mode> + Clone {
        self.band.modes().filter(move |&mode| self.contains(mode))
    }

    /// Its mode with the lowest rate.
    pub fn lowest(self) -> Mode {
        self.iter().next().expect("a mode set is never empty")
    }

    /// Its mode with the highest rate.
    pub fn highest(self) -> Mode {
        self.iter().next_back().expect("a mode set is never empty")
    }

    /// The modes in both sets, if there are any.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let members = self.members & other.members;
        (self.band == other.band && members != 0).then_some(Self { members, ..self })
    }
}

/// As the value of a `mode-set` parameter.
impl fmt::Display for ModeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.lowest().index())?;
        let mut others = self.iter().skip(1);
        others.try_for_each(|mode| write!(f, ",{}", mode.index()))
    }
}

impl fmt::Debug for ModeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} modes {self}", self.band)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wide(text: &str) -> ModeSet {
        ModeSet::parse(Band::Wide, text).unwrap()
    }

    #[test]
    fn a_set_may_have_holes() {
        let set = wide("8, 1,2,2");
        assert_eq!(set.to_string(), "1,2,8");
        assert_eq!((set.lowest().index(), set.highest().index()), (1, 8));
        assert!(!set.contains(Band::Narrow.mode(1).unwrap()));
        assert_eq!(wide("0,1,2,3,4,5,6,7,8"), ModeSet::all(Band::Wide));
    }

    #[test]
    fn a_set_is_never_empty_or_of_two_bands() {
        assert_eq!(wide("0,1,2").intersection(wide("2,8")), Some(wide("2")));
        assert_eq!(wide("0,1").intersection(wide("2,8")), None);
        assert_eq!(wide("0").intersection(ModeSet::all(Band::Narrow)), None);
        assert_eq!(ModeSet::from_modes([]), None);
        let mixed = [Band::Narrow, Band::Wide].map(Band::lowest_mode);
        assert_eq!(ModeSet::from_modes(mixed), None);
        assert!(ModeSet::parse(Band::Narrow, "7,8").is_err());
    }
}
