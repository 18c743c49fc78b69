//! The media of a call, with no socket, thread or clock: packets and `now` go in; packets, events
//! and the next deadline come out.

mod bridge;
mod codecs;
mod convert;
mod digits;
mod endpoint;
mod leg;
mod offload;
mod packet_decoder;
mod placed;
mod port;
mod prompt;
mod quality;
mod receive;
mod recent;
mod resumption;
mod send;
mod sequence;
mod stats;
mod task;
#[cfg(test)]
mod tests;
mod timestamps;
mod waveform;
mod wire;

use std::time::Duration;

use amr_rtp_payload::MAX_CHANNELS;
pub use bridge::{
    Bridge, BridgeStats, DigitError, Monitor, Muting, PacketSink, PlayError, Playback, Press,
    PressSink, Rules, SavedBridge, Subscriber, Way,
};
pub use convert::Converter;
pub use digits::{Digit, Key};
pub use endpoint::{Endpoint, Settings};
pub use leg::{Packet, Srtp, SrtpContexts};
pub use offload::{Offload, Outline};
pub use placed::{PlacedFrame, block_stride, placed_frames, slot_span};
pub use port::{AudioPorts, FrameSink, FrameSource, PcmFormat, PcmSink, PcmSource, Source, Supply};
pub use prompt::{Encoding, Prompt, PromptAudio};
pub use quality::{INTERVAL_FRAMES, MosEstimate, Quality, Rating, Sample, score_of};
pub use receive::frame_worth;
pub use resumption::{Outdated, Resumption};
pub use send::SendSettings;
pub use sequence::SequenceCount;
pub use stats::{Drops, FrameCounts, LegStats, ModeCounts, Stats};
#[cfg(any(test, fuzzing))]
pub use task::Nowhere;
pub use task::{Component, Datagram, Event, Outlet, SocketId, Task};
pub use timestamps::{Stamp, Tolerance, Unwrapper};
pub use wire::{ClockRate, Sequence, Ssrc, Timestamp};

/// The length of a frame, and the period of every media clock.
pub const FRAME: Duration = Duration::from_millis(20);

/// On hold a peer may well send nothing, so it is given this many times as long to be silent.
pub const HOLD_TIMEOUTS: u32 = 60;

/// The most samples in 20 ms of one channel. Audio is at most wideband, whatever its RTP clock.
const MAX_FRAME_SAMPLES: usize = 320;
/// The most samples in 20 ms of a stream.
const MAX_BLOCK_SAMPLES: usize = MAX_FRAME_SAMPLES * MAX_CHANNELS;
/// A worker further behind than this, as after a suspend, skips ahead rather than send a burst.
const MAX_CATCH_UP: Duration = Duration::from_secs(1);

/// The whole frames in a time.
fn frames_in(time: Duration) -> i64 {
    time.as_millis() as i64 / FRAME.as_millis() as i64
}
