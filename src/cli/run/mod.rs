//! `amrd run` and `amrd check`. The daemon is the services that its configuration turns on.

mod api;
mod softphone;
mod supervision;

use std::path::PathBuf;

use anyhow::{Context, Result};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use self::supervision::{Parting, Signals, Supervisor};
use super::output::say;
use super::{logging, relaying};
use crate::audio::Sound;
use crate::config::{Config, LogLevel};
use crate::engine::Engine;
use crate::relay::state::Keeper;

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
    let (config, _) = load(args)?;
    config.trunk_transport()?;
    config.redis_store()?;
    relaying::play_folder(&config)?;
    softphone::check(&config)?;
    api::check(&config)?;
    say(format_args!("{} is valid", args.config.display()));
    Ok(())
}

/// Each service prints its address as it starts to listen.
pub async fn run(args: Args) -> Result<()> {
    let (config, log) = load(&args)?;
    let mut signals = Signals::listen()?;
    let mut daemon = Daemon {
        config: &config,
        engine: relaying::engine(&config)?,
        sound: Sound::new(config.audio.clone()),
        stop: CancellationToken::new(),
        services: JoinSet::new(),
    };
    if let Some(path) = &config.service.call_records {
        let kept = daemon.engine.telemetry.keep_records(path);
        kept.with_context(|| {
            format!(
                "cannot write {}, the `call-records` in [service]",
                path.display()
            )
        })?;
    }
    let relay = relaying::relay(&config, daemon.engine.clone());
    let keeper = (config.state_settings()?).map(|settings| Keeper::new(relay.clone(), settings));
    let trunk = relaying::start(&config, &relay, &daemon.stop, &mut daemon.services).await?;
    let softphone = softphone::start(&mut daemon).await?;
    // It outlives the others, so that a front end hears the calls end.
    let api = api::start(
        &daemon,
        softphone.clone(),
        relay.calls.clone(),
        trunk.clone(),
    )
    .await?;
    softphone::register(&config, softphone.as_ref())?;
    // Last of what can fail, since a daemon that has taken the calls up must not drop them.
    let mut keeping = match keeper {
        Some(keeper) => Some(keeper.start().await),
        None => None,
    };
    if daemon.services.is_empty() {
        warn!("no service that carries calls is on; add a [sip], [ng] or [trunk] section");
    }
    let supervisor = Supervisor {
        path: &args.config,
        first: &config,
        log,
        engine: daemon.engine.clone(),
        trunk,
        softphone,
    };
    let parting = supervisor.run(&mut signals).await;
    tokio::spawn(signals.exit_on_interrupt());
    if let Some(keeping) = keeping.take_if(|_| parting == Parting::KeepCalls) {
        keeping.stop().await;
    }
    daemon.stop.cancel();
    daemon.services.join_all().await;
    if let Some(keeping) = keeping {
        keeping.stop().await;
    }
    if let Some(api) = api {
        api.finish().await;
    }
    daemon.engine.telemetry.flush();
    info!("stopped");
    Ok(())
}

fn load(args: &Args) -> Result<(Config, logging::Log)> {
    let config = Config::load(&args.config)?;
    config
        .check_listeners()
        .with_context(|| args.config.display().to_string())?;
    let log = logging::start(
        config.log.level.unwrap_or(LogLevel::Info),
        config.log.format,
    );
    Ok((config, log))
}
