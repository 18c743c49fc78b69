//! Why the octets of an interface or serial format are not a frame.

/// What is wrong with the frame at the start of some octets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The octets end before the frame does.
    #[error("the frame is cut off")]
    Truncated,
    /// A field has a value that the format does not define in this band.
    #[error("{field} cannot be {value:#x}")]
    BadValue {
        /// The field's name in the specification.
        field: &'static str,
        /// What it holds.
        value: u16,
    },
}

impl FrameError {
    pub(crate) fn bad_value(field: &'static str, value: impl Into<u16>) -> Self {
        let value = value.into();
        Self::BadValue { field, value }
    }
}
