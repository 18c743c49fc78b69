//! A stream whose start can be looked at before it is read, even from a pipe.

use std::io::{self, BufReader, Cursor, Read};

use super::kind::Signature;

/// Enough for 34 frames of the longest format.
const HEAD_OCTETS: usize = 32 * 1024;

pub type Stream = Box<dyn Read + Send>;

pub struct Peeked {
    head: Vec<u8>,
    rest: Stream,
}

impl Peeked {
    pub fn new(mut rest: Stream) -> io::Result<Self> {
        let mut head = Vec::new();
        rest.by_ref()
            .take(HEAD_OCTETS as u64)
            .read_to_end(&mut head)?;
        Ok(Self { head, rest })
    }

    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// Whether the head is all that there is.
    pub fn is_whole(&self) -> bool {
        self.head.len() < HEAD_OCTETS
    }

    pub fn signature(&self) -> Option<Signature> {
        Signature::of(&self.head)
    }

    /// All of it from the start, buffered.
    pub fn into_stream(self) -> Stream {
        let rest = BufReader::with_capacity(2 * HEAD_OCTETS, self.rest);
        Box::new(Cursor::new(self.head).chain(rest))
    }
}

/// The place where a file stops making sense. All before it is whole.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize)]
#[error("{cause} at offset {offset}")]
pub struct Damage {
    pub offset: u64,
    pub cause: String,
}

impl Damage {
    pub fn cut_off(offset: u64) -> Self {
        let cause = "cut off".into();
        Self { offset, cause }
    }

    pub fn corrupt(offset: u64, detail: impl std::fmt::Display) -> Self {
        let cause = format!("damaged ({detail})");
        Self { offset, cause }
    }
}
