//! The default microphone and speaker, through cpal.
//!
//! A callback only moves samples through a ring. The media worker's end of the ring converts rate
//! and channels, and follows the device's clock.

mod cushion;
mod microphone;
mod speaker;
mod stream;

use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow, bail};

use self::microphone::Microphone;
use self::speaker::Speaker;
use crate::media::{PcmFormat, PcmSink, PcmSource};

/// The error that stopped a stream.
type Failure = Arc<OnceLock<cpal::Error>>;

/// A running device. It stops when dropped.
pub struct Device {
    role: &'static str,
    stream: cpal::Stream,
    failure: Failure,
}

impl Device {
    pub fn microphone(format: PcmFormat) -> Result<(Self, Box<dyn PcmSource>)> {
        let (device, ring, native) = Self::open("microphone", stream::capture)?;
        Ok((device, Box::new(Microphone::new(ring, native, format)?)))
    }

    pub fn speaker(format: PcmFormat) -> Result<(Self, Box<dyn PcmSink>)> {
        let (device, ring, native) = Self::open("speaker", stream::playback)?;
        Ok((device, Box::new(Speaker::new(ring, native, format)?)))
    }

    fn open<Ring>(
        role: &'static str,
        start: fn(&Failure) -> Result<stream::Started<Ring>>,
    ) -> Result<(Self, Ring, PcmFormat)> {
        // ALSA would print a screenful of its own about a missing card.
        #[cfg(target_os = "linux")]
        let _ = alsa::Output::local_error_handler();
        let failure = Failure::default();
        let (stream, ring, native) = start(&failure).map_err(|error| {
            anyhow!(
                "cannot open the {role}: {error}; connect one, or use --play, --record or --echo"
            )
        })?;
        tracing::debug!(native.rate, native.channels, "opened the {role}");
        let device = Self {
            role,
            stream,
            failure,
        };
        Ok((device, ring, native))
    }

    pub fn finish(self) -> Result<()> {
        drop(self.stream);
        if let Some(error) = self.failure.get() {
            bail!("the {} failed during the call: {error}", self.role);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
