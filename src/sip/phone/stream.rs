//! A call's media and audio: ports first, then running from the first agreement on.

use std::future::pending;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use anyhow::{Context, Result};
use tokio::task::spawn_blocking;

use super::Phone;
use crate::audio::OpenAudio;
use crate::engine::{Handle, MediaPorts};
use crate::media::{Endpoint, Event, Stats};
use crate::negotiate::Agreed;

pub const MEDIA_FAULT: &str = "the call's media stopped on an internal fault";

pub struct Stream {
    phone: Phone,
    /// Until the media starts.
    ports: Option<MediaPorts>,
    running: Option<Running>,
}

struct Running {
    endpoint: Handle<Endpoint>,
    audio: OpenAudio,
    agreed: Agreed,
}

impl Stream {
    /// Takes a pair of ports, and gives the address for SDP.
    pub fn bind(phone: Phone, ip: IpAddr) -> Result<(Self, SocketAddr)> {
        let ports = phone.engine.bind(ip)?;
        let address = ports.address();
        Ok((
            Self {
                phone,
                ports: Some(ports),
                running: None,
            },
            address,
        ))
    }

    /// Starts the media or changes it. Gives `false` if `agreed` is nothing new.
    pub async fn apply(&mut self, agreed: &Agreed) -> Result<bool> {
        match &mut self.running {
            None => self.start(agreed.clone()).await?,
            Some(running) if running.agreed == *agreed => return Ok(false),
            Some(running) => {
                running.audio.check(&agreed.send.codec)?;
                running.agreed = agreed.clone();
                let agreed = agreed.clone();
                let change = running
                    .endpoint
                    .with(move |endpoint, now, out| endpoint.renegotiate(&agreed, now, out));
                change.await.context(MEDIA_FAULT)?;
            }
        }
        Ok(true)
    }

    async fn start(&mut self, agreed: Agreed) -> Result<()> {
        let ports = self.ports.take().context(MEDIA_FAULT)?;
        let codec = agreed.send.codec;
        let open = self.phone.audio.clone();
        let (audio_ports, audio) = spawn_blocking(move || open(&codec)).await??;
        let endpoint = Endpoint::new(&agreed, self.phone.settings, audio_ports, Instant::now());
        let endpoint = self.phone.engine.run(vec![ports], endpoint);
        self.running = Some(Running {
            endpoint,
            audio,
            agreed,
        });
        Ok(())
    }

    /// Safe to cancel.
    pub async fn next_event(&mut self) -> Result<Event> {
        match &mut self.running {
            Some(running) => running.endpoint.next_event().await.context(MEDIA_FAULT),
            None => pending().await,
        }
    }

    /// Gives the figures, if the media ran to the end, and whether the audio is whole.
    pub async fn stop(self) -> (Option<Stats>, Result<()>) {
        let Some(Running {
            endpoint, audio, ..
        }) = self.running
        else {
            return (None, Ok(()));
        };
        let stats = endpoint.stop().await.map(|endpoint| endpoint.stats());
        let finished = spawn_blocking(move || audio.finish()).await;
        (stats, finished.unwrap_or_else(|panic| Err(panic.into())))
    }
}
