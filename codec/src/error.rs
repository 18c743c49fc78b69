//! What a caller can get wrong. No PCM and no frame content is an error.

use crate::{Band, FrameType};

/// An argument that does not fit the band.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text names no mode of the band.
    #[error("{text:?} is not a mode of {band}: give 0 to {}, or one of {}", band.highest_mode().index(), rates(*band))]
    UnknownMode {
        /// The band asked for.
        band: Band,
        /// The text given.
        text: String,
    },
    /// A mode or frame of one band was given to the other.
    #[error("expected {expected} but found {found}")]
    WrongBand {
        /// The band of the encoder or decoder.
        expected: Band,
        /// The band of the mode or frame.
        found: Band,
    },
    /// The PCM is not 20 ms long.
    #[error("an {band} frame is {} samples, not {found}", band.frame_samples())]
    WrongSampleCount {
        /// The band of the encoder or decoder.
        band: Band,
        /// The samples given.
        found: usize,
    },
    /// The band has no such frame type.
    #[error("{band} has no frame type {frame_type:?}")]
    NoSuchFrameType {
        /// The band asked for.
        band: Band,
        /// The type asked for.
        frame_type: FrameType,
    },
    /// The octets are not as many as the frame type takes.
    #[error("this frame type takes {expected} octets, not {found}")]
    WrongOctetCount {
        /// The octets of the frame type.
        expected: usize,
        /// The octets given.
        found: usize,
    },
}

fn rates(band: Band) -> String {
    let rates: Vec<_> = band.modes().map(|mode| mode.to_string()).collect();
    rates.join(", ")
}
