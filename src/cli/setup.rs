//! Builds a phone and its SIP socket from a configuration.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread::available_parallelism;

use anyhow::{Context, Result, anyhow};
use tokio::sync::mpsc;

use crate::audio::{AudioPlan, CheckedAudio, FileNeeds, Input, Output, Sound};
use crate::config::Config;
use crate::engine::Engine;
use crate::media::{SendSettings, Settings};
use crate::phone::{AudioOpener, Phone};
use crate::sip::{Agent, IncomingCall, TransportSettings};

pub struct Audio {
    pub opener: AudioOpener,
    pub needs: FileNeeds,
}

impl From<CheckedAudio> for Audio {
    fn from(checked: CheckedAudio) -> Self {
        Self {
            needs: checked.needs.clone(),
            opener: Arc::new(move |codec| checked.open(codec)),
        }
    }
}

/// Tries the plan's files and devices now, to open them for each call.
pub fn audio(plan: AudioPlan, config: &Config) -> Result<Audio> {
    plan.check_on(Sound::new(config.audio.clone()))
        .map(Audio::from)
}

/// A device serves one call at a time.
pub fn call_limit(plan: &AudioPlan, configured: usize) -> usize {
    let uses_device = plan.input == Input::Microphone || plan.output == Output::Speaker;
    if uses_device { 1 } else { configured }
}

pub fn engine(config: &Config, max_calls: usize) -> Result<Engine> {
    for ip in config
        .rtp
        .interfaces()
        .0
        .iter()
        .map(|interface| interface.address)
        .filter(|_| !config.may_float())
    {
        UdpSocket::bind((ip, 0))
            .map_err(|error| anyhow!("cannot use {ip} for media: {error}; set `address` in [rtp] to one of this machine's"))?;
    }
    let cores = available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let workers = cores.min(NonZeroUsize::new(max_calls).unwrap_or(NonZeroUsize::MIN));
    let mut engine =
        Engine::start(config.rtp.ports, workers).context("cannot start the media threads")?;
    engine.dscp = config.rtp.dscp;
    Ok(engine)
}

pub fn send_settings(config: &Config) -> SendSettings {
    let media = &config.media;
    SendSettings {
        dtx: media.dtx,
        narrow_mode: media.amr.start_mode,
        wide_mode: media.amr_wb.start_mode,
        redundancy: media.redundancy.into(),
        adapt: media.adapt,
        request_on_loss: media.cmr_on_loss,
    }
}

pub fn phone(config: &Config, audio: Audio, max_calls: usize) -> Result<Phone> {
    phone_on(engine(config, max_calls)?, config, audio)
}

pub fn phone_on(engine: Engine, config: &Config, audio: Audio) -> Result<Phone> {
    let (media, send) = (&config.media, send_settings(config));
    let mut preferences = media.preferences();
    audio.needs.narrow(&mut preferences)?;
    Ok(Phone {
        engine,
        media_ip: config.rtp.address,
        advertised_ip: config.rtp.advertised_address,
        stun_server: config.media.stun_server.clone(),
        preferences,
        offers_preconditions: media.preconditions,
        settings: Settings {
            send,
            signalling_ip: None,
            silence_timeout: config.rtp.timeout(),
        },
        audio: audio.opener,
    })
}

/// `setting` names where the user chose `address`.
pub async fn listen(
    address: SocketAddr,
    max_calls: usize,
    transport: TransportSettings,
    setting: &str,
) -> Result<(Agent, mpsc::Receiver<IncomingCall>)> {
    Agent::bind_with(address, max_calls, transport)
        .await
        .map_err(|error| cannot_listen(address, &error, setting))
}

pub fn cannot_listen(address: SocketAddr, error: &io::Error, setting: &str) -> anyhow::Error {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => {
            "the port is in use; stop the program that has it, or choose another".to_owned()
        }
        ErrorKind::AddrNotAvailable => {
            "this machine has no such address; choose another".to_owned()
        }
        ErrorKind::PermissionDenied => {
            "the port needs privileges; choose one above 1023".to_owned()
        }
        _ => format!("{error}; choose another address"),
    };
    anyhow!("cannot listen on {address}: {cause} with {setting}")
}
