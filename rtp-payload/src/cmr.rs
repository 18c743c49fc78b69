//! The Codec Mode Request (4.3.1).

use amr_codec::{Band, Mode};

/// The four bits with which a receiver asks the sender for a mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cmr(u8);

impl Cmr {
    /// No request: the value 15.
    pub const NONE: Self = Self(15);

    /// Asks for this mode.
    pub const fn request(mode: Mode) -> Self {
        Self(mode.index())
    }

    /// From the low four bits. Reserved values are kept, so that a relay can pass them on.
    pub const fn from_bits(bits: u8) -> Self {
        Self(bits & 0x0f)
    }

    /// Its value on the wire.
    pub const fn bits(self) -> u8 {
        self.0
    }

    /// The mode asked for. `None` for [`Cmr::NONE`] and for reserved values.
    pub const fn mode(self, band: Band) -> Option<Mode> {
        band.mode(self.0)
    }
}

impl Default for Cmr {
    fn default() -> Self {
        Self::NONE
    }
}
