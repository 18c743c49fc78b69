//! The RTP payload (section 4): a header, a table of contents, CRCs if agreed, and the frames.

mod error;
mod format;
mod header;
mod pack;
mod sorting;
mod unpack;

pub use error::{PackError, UnpackError};
pub use format::Format;
pub use header::{Header, Interleave};
pub use unpack::{Frames, Payload};
