//! Why a payload cannot be written or read.

use amr_codec::{Band, FrameType};

use super::{Format, Interleave};

/// Why frames cannot be packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PackError {
    /// There are no frames, or more than [`Format::MAX_FRAMES`].
    #[error("{0} frames, where a payload holds 1 to {max}", max = Format::MAX_FRAMES)]
    FrameCount(usize),
    /// The count of frames is not a multiple of the channels.
    #[error("{0} frames are not whole frame-blocks")]
    PartialBlock(usize),
    /// A frame is of this band, and the format of the other.
    #[error("an {0} frame in a payload of the other band")]
    WrongBand(Band),
    /// The payload does not carry other codecs' SID frames (4.3.2).
    #[error("RFC 4867 does not carry {0:?} frames")]
    ForbiddenFrameType(FrameType),
    /// The header's interleaving is missing, unwanted or out of range.
    #[error("the interleaving fields {0:?} do not suit the format")]
    Interleave(Option<Interleave>),
    /// The buffer is smaller than this many octets.
    #[error("the payload needs a buffer of {0} octets")]
    BufferTooSmall(usize),
}

/// Why a payload is to be dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UnpackError {
    /// It ends before its table of contents does.
    #[error("the payload ends inside its header or table of contents")]
    Truncated,
    /// It lists this frame type, which is reserved or not carried (4.3.2).
    #[error("frame type {0} is not allowed in a payload of this band")]
    ReservedFrameType(u8),
    /// Its length disagrees with its table of contents (4.5.1).
    #[error("the payload has {found} octets, but its table of contents makes {expected}")]
    WrongLength {
        /// Octets that the table of contents calls for.
        expected: usize,
        /// Octets in the payload.
        found: usize,
    },
    /// The count of frames is not a multiple of the channels.
    #[error("{0} frames are not whole frame-blocks")]
    PartialBlock(usize),
    /// ILP is above ILL (4.4.1).
    #[error("interleaving index {} is above the length {}", .0.index, .0.length)]
    Interleave(Interleave),
    /// It lists more than [`Format::MAX_FRAMES`].
    #[error("the payload lists more than {} frames", Format::MAX_FRAMES)]
    TooManyFrames,
}
