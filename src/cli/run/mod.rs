//! `amrd run` and `amrd check`. The daemon is the services that its configuration turns on.

mod api;
mod softphone;

use std::path::PathBuf;

use anyhow::Result;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::output::say;
use super::signals::Signals;
use super::{logging, relaying, setup};
use crate::audio::Sound;
use crate::config::{Config, LogLevel};
use crate::engine::Engine;

#[derive(clap::Args)]
pub struct Args {
    /// The TOML file; config/softphone.toml is an example
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

/// What the services share.
struct Daemon<'a> {
    config: &'a Config,
    engine: Engine,
    sound: Sound,
    /// Each service that carries calls ends them when this fires, and then returns.
    stop: CancellationToken,
    services: JoinSet<()>,
}

/// Tries the files and devices that the configuration names, too.
pub fn check(args: &Args) -> Result<()> {
    let config = load(args)?;
    softphone::check(&config)?;
    api::check(&config)?;
    say(format_args!("{} is valid", args.config.display()));
    Ok(())
}

/// Each service prints its address as it starts to listen.
pub async fn run(args: Args) -> Result<()> {
    let config = load(&args)?;
    let mut daemon = Daemon {
        config: &config,
        engine: setup::engine(&config, usize::MAX)?,
        sound: Sound::new(config.audio.clone()),
        stop: Signals::listen()?.stop,
        services: JoinSet::new(),
    };
    let relay = relaying::relay(&config, daemon.engine.clone());
    relaying::start(&config, &relay, &daemon.stop, &mut daemon.services).await?;
    let softphone = softphone::start(&mut daemon).await?;
    // It outlives the others, so that a front end hears the calls end.
    let api = api::start(&daemon, softphone.clone(), relay.calls.clone()).await?;
    softphone::register(&config, softphone.as_ref())?;
    if daemon.services.is_empty() {
        warn!("no service that carries calls is on; add a [sip], [ng] or [trunk] section");
    }
    daemon.stop.cancelled().await;
    daemon.services.join_all().await;
    drop(api);
    info!("stopped");
    Ok(())
}

fn load(args: &Args) -> Result<Config> {
    let config = Config::load(&args.config)?;
    logging::start(config.log.level.unwrap_or(LogLevel::Info));
    Ok(config)
}
