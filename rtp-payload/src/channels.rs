//! How many channels a stream or a file may have.

/// The most channels that have a defined order (RFC 3551 4.1).
pub const MAX_CHANNELS: usize = 6;

/// A channel count outside 1 to [`MAX_CHANNELS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} channels, where 1 to {MAX_CHANNELS} are allowed")]
pub struct ChannelCountError(usize);

pub(crate) fn checked(channels: usize) -> Result<u8, ChannelCountError> {
    match channels {
        1..=MAX_CHANNELS => Ok(channels as u8),
        _ => Err(ChannelCountError(channels)),
    }
}
