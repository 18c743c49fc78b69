//! The speech that the demo sends.

/// A 16 kHz WAV file of six seconds, with a pause long enough to show DTX. `make clip` makes it.
pub fn demo_clip() -> &'static [u8] {
    include_bytes!("demo.wav")
}
