//! The service of `[api]`.

use std::sync::Arc;

use anyhow::Result;
use tokio::net::TcpListener;
use tracing::{info, warn};

use super::Daemon;
use crate::cli::output::say;
use crate::cli::setup;
use crate::config::Config;
use crate::control::Folder;
use crate::control::api::{Backend, Server};
use crate::phone::softphone::Softphone;
use crate::relay::RelayedCalls;
use crate::trunk::Trunk;

const FOLDER_KEY: &str = "`folder` in [api]";

pub fn check(config: &Config) -> Result<()> {
    config
        .api
        .iter()
        .try_for_each(|api| Folder::open(api.folder.as_deref(), FOLDER_KEY).map(drop))
}

pub async fn start(
    daemon: &Daemon<'_>,
    softphone: Option<Arc<Softphone>>,
    relayed: RelayedCalls,
    trunk: Option<Arc<Trunk>>,
) -> Result<Option<Server>> {
    let Some(config) = &daemon.config.api else {
        return Ok(None);
    };
    let backend = Backend {
        engine: daemon.engine.clone(),
        softphone,
        relayed,
        relayed_recordings: Default::default(),
        trunk,
        sound: daemon.sound.clone(),
        folder: Folder::open(config.folder.as_deref(), FOLDER_KEY)?,
    };
    let listener = TcpListener::bind(config.listen).await;
    let listener = listener
        .map_err(|error| setup::cannot_listen(config.listen, &error, "`listen` in [api]"))?;
    let address = listener.local_addr()?;
    let server = Server::start(listener, config, backend)?;
    say(format_args!("http://{address}"));
    info!(%address, "listening for the API; `amrd ctl page` prints the link to its page");
    if !address.ip().is_loopback() {
        warn!(
            "the API is plain HTTP, so its token can be read on the network; put a TLS proxy before it"
        );
    }
    Ok(Some(server))
}
