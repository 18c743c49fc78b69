//! An endpoint's audio: files, devices, and the conversions between them and a call.
//!
//! A media worker sees only ring buffers. Threads of their own read and write the files.

mod clip;
#[cfg(feature = "devices")]
mod device;
#[cfg(not(feature = "devices"))]
#[path = "device/absent.rs"]
mod device;
mod kind;
mod pcm;
mod plan;
mod player;
mod recorder;
mod recording;
mod remix;
mod reorder;
mod resample;
mod wav;

pub use plan::{AudioPlan, Input, OpenAudio, Output};
