//! The ways in which other programs drive the daemon.

pub mod api;
mod folder;
pub mod ng;

pub use folder::Folder;
