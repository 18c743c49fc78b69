//! The ways in which other programs drive the daemon.

pub mod api;
pub mod ng;
