//! What the tests of every amrd crate share.

mod audio;
mod daemon;
mod data;
pub mod flows;
mod host;
mod likeness;
#[path = "../../../src/conform/likeness/mod.rs"]
mod measure;
mod namespace;
mod pair;
mod peer;
mod ports;
mod process;
mod redis;
mod relay;
mod seeded;
mod sipp;
mod speech;
mod tone;
mod usage;
mod wire;

pub use audio::Audio;
pub use daemon::Daemon;
pub use data::shared_data;
pub use host::{Host, shell};
pub use likeness::{Likeness, assert_same_speech, likeness};
pub use namespace::{
    enter_network_namespace, in_network_namespace, in_network_namespace_as_root,
    run_again_in_the_kernel,
};
pub use pair::{Node, Pair};
pub use peer::{c_library, peer};
pub use ports::{free_udp_port, free_udp_ports, wait_for_udp_listener};
pub use process::{PATIENCE, Process, wait_until};
pub use redis::Redis;
pub use relay::Relay;
pub use seeded::{reseed, seeded, seeded_generator, test_seed};
pub use sipp::sipp;
pub use speech::{demo_speech, read_speech, synthetic_speech};
pub use tone::wait_for_pitches;
pub use wire::{audio_address, audio_sdp, rtp_packet};
