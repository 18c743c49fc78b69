//! Whole calls in virtual time.

mod captures;
mod receiving;
mod reports;
mod rig;
mod sending;

pub use rig::Wire;
