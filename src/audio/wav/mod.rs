//! The WAV container.

mod header;
mod writer;

pub use header::{Header, WavError};
pub use writer::WavWriter;

/// `wFormatTag` of integer PCM.
const TAG_PCM: u16 = 1;
