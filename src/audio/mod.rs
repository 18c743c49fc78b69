//! An endpoint's audio: files, devices, and the conversions between them and a call.
//!
//! A media worker sees only ring buffers. Threads of their own read and write the files.

mod clip;
mod conference;
#[cfg(feature = "devices")]
mod device;
#[cfg(not(feature = "devices"))]
#[path = "device/absent.rs"]
mod device;
pub mod frames;
mod kind;
mod mode_file;
mod needs;
mod open;
mod pcm;
mod peeked;
mod pipe;
mod plan;
mod played_frames;
mod player;
mod prompt;
mod recorder;
mod recording;
mod remix;
mod reorder;
mod resample;
mod sound;
mod tone;
mod wav;

pub use clip::demo_clip;
pub use conference::{Conference, LocalParty};
pub use device::{has_device, list_devices};
pub use kind::{FileKind, Signature};
pub use mode_file::ModeFile;
pub use needs::FileNeeds;
pub use open::OpenAudio;
pub use pcm::{Converter, PcmReader};
pub use peeked::{Damage, Peeked, Stream};
pub use pipe::Pipe;
pub use plan::{AudioPlan, CheckedAudio, Input, Output};
pub use prompt::read_prompt;
pub use reorder::{ReorderWindow, Slot};
pub use sound::{Role, Sound, SoundSettings, Volume};
pub use tone::Tone;
pub use wav::WavWriter;
