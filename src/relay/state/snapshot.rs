//! The stored form of one call: two lines of JSON.
//!
//! The first line is the same in every version, so that any release can tell what it cannot read.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Moment;
use crate::media::SavedBridge;
use crate::relay::session::SavedSession;

/// It rises when an earlier release would misread what we write. A field that such a release can do
/// without needs no new version.
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    written: Moment,
    /// Of `written` in eight octets, most significant first, and then of the second line.
    crc32: u32,
}

/// `S` is the session, or a reference to it.
#[derive(Serialize, Deserialize)]
pub struct Snapshot<S = SavedSession> {
    pub session: S,
    /// In the order of the session's streams.
    pub bridges: Vec<SavedBridge>,
}

#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error("it is torn or damaged: {0}")]
    Damaged(String),
    #[error("it has expired: it was written {} s ago", .0.as_secs())]
    Expired(Duration),
    #[error("it is of version {0}, and this release reads up to {VERSION}")]
    LaterVersion(u32),
}

fn checksum(written: Moment, body: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(&written.0.to_be_bytes());
    crc.update(body);
    crc.sum()
}

impl<S: Serialize> Snapshot<S> {
    /// `written` must be no later than the moment at which its bridges were saved.
    pub fn encode(&self, written: Moment) -> Vec<u8> {
        let mut body = Vec::with_capacity(16 * 1024);
        serde_json::to_writer(&mut body, self).expect("its keys are text");
        let header = Header {
            version: VERSION,
            written,
            crc32: checksum(written, &body),
        };
        let header = serde_json::to_vec(&header).expect("its keys are text");
        [&header[..], b"\n", &body, b"\n"].concat()
    }
}

impl Snapshot {
    /// Gives when it was written, too.
    pub fn decode(octets: &[u8], expiry: Duration) -> Result<(Moment, Self), Unusable> {
        // serde's own message could quote a key.
        let unreadable = |part: &str, error: serde_json::Error| {
            Unusable::Damaged(format!(
                "its {part} cannot be read at column {}",
                error.column()
            ))
        };
        let (header, body) = octets.split_at(memchr::memchr(b'\n', octets).unwrap_or(octets.len()));
        let Header {
            version,
            written,
            crc32,
        } = serde_json::from_slice(header).map_err(|error| unreadable("header", error))?;
        let body = body.trim_ascii();
        match written.age().filter(|age| *age > expiry) {
            _ if version <= VERSION && checksum(written, body) != crc32 => {
                Err(Unusable::Damaged("its checksum is wrong".into()))
            }
            Some(age) => Err(Unusable::Expired(age)),
            None if version > VERSION => Err(Unusable::LaterVersion(version)),
            None => {
                let text = str::from_utf8(body)
                    .map_err(|_| Unusable::Damaged("it is not UTF-8".into()))?;
                Ok((
                    written,
                    serde_json::from_str(text).map_err(|error| unreadable("call", error))?,
                ))
            }
        }
    }
}
