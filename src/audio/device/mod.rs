//! Microphones and speakers, through cpal.
//!
//! A callback only moves samples through a ring. The media worker's end of the ring converts rate
//! and channels, follows the device's clock and cancels echo. A thread for each headset opens
//! devices and hands them to the worker, so a call outlives any of them.

mod canceller;
mod catalogue;
mod cushion;
mod headset;
mod keeper;
mod microphone;
mod pace;
mod speaker;
mod stream;

use anyhow::{Result, anyhow};

pub use self::catalogue::list_devices;
pub use self::headset::Headset;
use self::pace::Pace;
use super::sound::Role;

/// Opens a device and closes it again.
pub fn try_out(role: Role, id: Option<&str>) -> Result<()> {
    let opened = match role {
        Role::Microphone => stream::capture(id, Pace::Easy).map(drop),
        Role::Speaker => stream::playback(id, Pace::Easy).map(drop),
    };
    opened.map_err(|error| {
        anyhow!("cannot open the {role}: {error}; connect one, or use --play, --record or --echo")
    })
}

#[cfg(test)]
mod tests;
