//! Whole calls in virtual time.

mod captures;
mod congestion;
mod digits;
mod opus;
mod playout;
mod quality;
mod receiving;
mod reports;
mod resuming;
pub mod rig;
mod sending;
mod webrtc;
