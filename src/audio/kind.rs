//! What a file's name says that it holds.

use std::path::Path;

use amr_codec::Band;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Wav,
    /// 16-bit little-endian PCM in the call's format, with no header.
    Raw,
    /// The storage format of RFC 4867 5.
    Storage(Band),
}

impl FileKind {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "wav" => Some(Self::Wav),
            "raw" | "pcm" | "inp" | "out" => Some(Self::Raw),
            "amr" => Some(Self::Storage(Band::Narrow)),
            "awb" => Some(Self::Storage(Band::Wide)),
            _ => None,
        }
    }
}
