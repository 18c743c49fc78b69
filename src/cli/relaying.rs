//! Starts the daemon's two relay services: the ng protocol and the trunk.

use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::output::say;
use super::setup;
use crate::config::{Config, NgConfig};
use crate::control::Folder;
use crate::control::ng::{NgService, Prompts};
use crate::engine::Engine;
use crate::relay::{Relay, RelaySettings};
use crate::telemetry::Kind;
use crate::trunk::Trunk;

/// The daemon's engine, with the kernel's part of it if that is asked for.
pub fn engine(config: &Config) -> Result<Engine> {
    let mut engine = setup::engine(config, usize::MAX)?;
    if config.relay.kernel_forwarding {
        let started = engine.forward_in_kernel();
        started.context("cannot use `kernel-forwarding` in [relay]")?;
        info!("forwarding in the kernel");
    }
    Ok(engine)
}

pub fn relay(config: &Config, engine: Engine) -> Arc<Relay> {
    // Four sockets a call, and some to spare.
    let needed = (config.relay.max_calls as u64)
        .saturating_mul(4)
        .saturating_add(256);
    let is_relay = config.ng.is_some() || config.trunk.is_some();
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(limit) if limit < needed && is_relay => warn!(
            "only {limit} files may be open, and {} calls need {needed}; raise LimitNOFILE or `ulimit -n`, or lower `max-calls` in [relay]",
            config.relay.max_calls
        ),
        Ok(_) => {}
        Err(error) => warn!("cannot raise the limit on open files: {error}"),
    }
    let settings = RelaySettings {
        interfaces: config.rtp.interfaces(),
        send: setup::send_settings(config),
        max_calls: config.relay.max_calls,
        max_transcoded_calls: config.relay.max_transcoded_calls,
        timeout: config.rtp.timeout(),
        record_folder: config.relay.record_folder.clone(),
    };
    let relay = Relay::new(engine, settings);
    if is_relay {
        info!(
            "relaying up to {} calls, {} of them transcoded",
            config.relay.max_calls, relay.max_transcoded_calls
        );
    }
    relay
}

pub fn play_folder(config: &Config) -> Result<Folder> {
    let path = config.relay.play_folder.as_deref();
    Folder::open(path, "`play-folder` in [relay]")
}

pub fn bind_ng(config: &Config, ng: &NgConfig, relay: Arc<Relay>) -> Result<NgService> {
    let prompts = Prompts::start(play_folder(config)?, setup::send_settings(config).dtx)?;
    let service = NgService::bind(ng, config.may_float(), relay, prompts);
    service.map_err(|error| setup::cannot_listen(ng.listen, &error, "`listen` in [ng]"))
}

/// Binds those that are configured, and adds them to `services`. Gives the trunk, for reloading.
pub async fn start(
    config: &Config,
    relay: &Arc<Relay>,
    stop: &CancellationToken,
    services: &mut JoinSet<()>,
) -> Result<Option<Arc<Trunk>>> {
    if let Some(ng) = &config.ng {
        let service = bind_ng(config, ng, relay.clone())?;
        let address = service.local_addr()?;
        say(address);
        info!(%address, "listening for ng");
        services.spawn(service.serve(stop.clone()));
    }
    if let Some(trunk) = &config.trunk {
        // Two for each call, and room to refuse one past the limit with 503 rather than 486.
        let dialogs = config.relay.max_calls.saturating_mul(2).saturating_add(256);
        let transport = config.trunk_transport()?;
        let (agent, incoming) =
            setup::listen(trunk.listen, dialogs, transport, "`listen` in [trunk]").await?;
        if let Some(port) = trunk.tls_port {
            let address = (trunk.listen.ip(), port).into();
            let bound = agent.listen_tls(address).await;
            let address = bound
                .map_err(|error| setup::cannot_listen(address, &error, "`tls-port` in [trunk]"))?;
            info!(%address, "listening for the trunk's SIP over TLS");
        }
        say(agent.local_addr());
        info!(address = %agent.local_addr(), "listening for the trunk's SIP");
        let trunk = Trunk::new(
            agent,
            trunk.routing(&config.rtp.interfaces())?,
            relay.clone(),
        );
        services.spawn(
            trunk
                .clone()
                .serve(incoming, relay.orders(Kind::Trunk), stop.clone()),
        );
        return Ok(Some(trunk));
    }
    Ok(None)
}
