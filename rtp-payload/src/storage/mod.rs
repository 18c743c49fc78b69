//! The storage format (section 5) of `.amr` and `.awb` files, read and written as a stream.
//!
//! ```
//! use amr_codec::{Band, Frame};
//! use amr_rtp_payload::storage::{Reader, Writer};
//!
//! let mut writer = Writer::new(Vec::new(), Band::Narrow, 1)?;
//! writer.write(&Frame::no_data(Band::Narrow))?;
//! let file = writer.finish()?;
//! assert_eq!(file, b"#!AMR\n\x7c");
//!
//! for frame in Reader::new(&file[..])? {
//!     assert_eq!(frame?, Frame::no_data(Band::Narrow));
//! }
//! # Ok::<(), amr_rtp_payload::storage::Error>(())
//! ```

mod reader;
mod writer;

use std::io;

use amr_codec::{Band, FrameType};

use crate::ChannelCountError;

pub use reader::Reader;
pub use writer::Writer;

/// Why a file cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The source or the sink failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file starts with none of the four magic numbers.
    #[error("not an AMR or AMR-WB storage file: it does not start with a #!AMR line")]
    NoMagic,
    /// There are no channels, or too many.
    #[error(transparent)]
    Channels(#[from] ChannelCountError),
    /// The file ends inside its header, a frame or a frame-block.
    #[error("the file is cut off: what starts at offset {offset} is not whole")]
    Truncated {
        /// Octets before the field or frame that is cut short or missing.
        offset: u64,
    },
    /// A frame's type is reserved or not allowed in a file, so its length is unknown.
    #[error("frame type {index} at offset {offset} is not allowed in this file")]
    ReservedFrameType {
        /// The number of the type.
        index: u8,
        /// Octets before the frame.
        offset: u64,
    },
    /// A frame to be written is of this band, and the file of the other.
    #[error("an {0} frame in a file of the other band")]
    WrongBand(Band),
    /// Files do not hold other codecs' SID frames (5.3).
    #[error("a storage file cannot hold {0:?} frames")]
    ForbiddenFrameType(FrameType),
}

const fn magic(band: Band, is_multichannel: bool) -> &'static [u8] {
    match (band, is_multichannel) {
        (Band::Narrow, false) => b"#!AMR\n",
        (Band::Wide, false) => b"#!AMR-WB\n",
        (Band::Narrow, true) => b"#!AMR_MC1.0\n",
        (Band::Wide, true) => b"#!AMR-WB_MC1.0\n",
    }
}
