//! The two codecs of the family.

use std::fmt;

use crate::{Error, Mode};

/// AMR or AMR-WB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Band {
    /// AMR: 8 kHz, eight modes from 4.75 to 12.2 kbit/s.
    Narrow,
    /// AMR-WB: 16 kHz, nine modes from 6.6 to 23.85 kbit/s.
    Wide,
}

impl Band {
    /// Samples a second, which is also the RTP clock rate.
    pub const fn sample_rate(self) -> u32 {
        match self {
            Self::Narrow => 8_000,
            Self::Wide => 16_000,
        }
    }

    /// Samples in one frame of 20 ms.
    pub const fn frame_samples(self) -> usize {
        self.sample_rate() as usize / 50
    }

    /// The mode with this index, if the band has one.
    pub const fn mode(self, index: u8) -> Option<Mode> {
        if index <= self.highest_mode().index() {
            Some(Mode::new(self, index))
        } else {
            None
        }
    }

    /// Every mode, from the lowest rate up.
    pub fn modes(self) -> impl DoubleEndedIterator<Item = Mode> + Clone {
        (0..=self.highest_mode().index()).map(move |index| Mode::new(self, index))
    }

    /// The mode with the lowest rate.
    pub const fn lowest_mode(self) -> Mode {
        Mode::new(self, 0)
    }

    /// The mode with the highest rate.
    pub const fn highest_mode(self) -> Mode {
        match self {
            Self::Narrow => Mode::new(self, 7),
            Self::Wide => Mode::new(self, 8),
        }
    }

    /// Reads a mode written as an index (`2`), a rate in kbit/s (`12.65`) or a name (`MR122`).
    pub fn parse_mode(self, text: &str) -> Result<Mode, Error> {
        let text = text.trim();
        self.modes()
            .find(|mode| mode.is_written_as(text))
            .ok_or_else(|| Error::UnknownMode {
                band: self,
                text: text.to_owned(),
            })
    }

    pub(crate) fn check_band(self, found: Band) -> Result<(), Error> {
        if found == self {
            return Ok(());
        }
        Err(Error::WrongBand {
            expected: self,
            found,
        })
    }

    pub(crate) fn check_samples(self, pcm: &[i16]) -> Result<(), Error> {
        if pcm.len() == self.frame_samples() {
            return Ok(());
        }
        Err(Error::WrongSampleCount {
            band: self,
            found: pcm.len(),
        })
    }
}

/// The encoding name of RFC 4867: `AMR` or `AMR-WB`.
impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Narrow => "AMR",
            Self::Wide => "AMR-WB",
        })
    }
}
