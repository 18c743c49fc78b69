//! What stands for the devices in a build without them.

use anyhow::{Result, anyhow};

use crate::media::{PcmFormat, PcmSink, PcmSource};

pub enum Device {}

impl Device {
    pub fn microphone(_: PcmFormat) -> Result<(Self, Box<dyn PcmSource>)> {
        Err(absent())
    }

    pub fn speaker(_: PcmFormat) -> Result<(Self, Box<dyn PcmSink>)> {
        Err(absent())
    }

    pub fn finish(self) -> Result<()> {
        match self {}
    }
}

fn absent() -> anyhow::Error {
    anyhow!(
        "this amrd was built without sound devices; use --play, --record or --echo, \
         or build it with the `devices` feature"
    )
}
