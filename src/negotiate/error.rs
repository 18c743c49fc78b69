//! Why an offer or an answer is refused.

/// Text from the peer appears in these only quoted and escaped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It is not a session description: SIP 400.
    #[error("malformed SDP: {0}")]
    Malformed(String),
    /// It is one, but has no stream that we can carry: SIP 488.
    #[error("no media in common: {0}")]
    NothingInCommon(String),
}

impl Error {
    pub fn sip_status(&self) -> u16 {
        match self {
            Self::Malformed(_) => 400,
            Self::NothingInCommon(_) => 488,
        }
    }

    pub(super) fn malformed(cause: impl Into<String>) -> Self {
        Self::Malformed(cause.into())
    }

    pub(super) fn nothing_in_common(cause: impl Into<String>) -> Self {
        Self::NothingInCommon(cause.into())
    }
}

/// The start of a peer's text, safe to put in a log line.
pub(super) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(80).collect::<String>())
}
