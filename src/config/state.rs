//! `[state]`: where relayed calls are kept, so that they outlive the process.

use std::fs;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use redis::{ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, TlsCertificates};
use serde::Deserialize;

use super::Config;
use crate::relay::state::{FolderStore, RedisSettings, RedisStore, StateSettings};
use crate::sip::{Secret, TlsIdentity, Trust};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct StateConfig {
    folder: Option<PathBuf>,
    /// A URL, which may hold a password.
    redis: Option<Secret>,
    password: Option<Secret>,
    ca_file: Option<PathBuf>,
    certificate_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
    /// By default, the first media address.
    name: Option<String>,
    expiry_seconds: NonZeroU32,
}

impl Default for StateConfig {
    fn default() -> Self {
        Self {
            folder: None,
            redis: None,
            password: None,
            ca_file: None,
            certificate_file: None,
            key_file: None,
            name: None,
            expiry_seconds: NonZeroU32::new(3_600).expect("it is not zero"),
        }
    }
}

impl StateConfig {
    pub(super) fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [
            &mut self.folder,
            &mut self.ca_file,
            &mut self.certificate_file,
            &mut self.key_file,
        ]
        .into_iter()
        .flatten()
    }

    pub(super) fn validate(&self) -> Result<()> {
        ensure!(
            self.folder.is_some() != self.redis.is_some(),
            "[state] needs either `folder` or `redis`"
        );
        let server = self.server()?;
        ensure!(
            server.is_some() || (self.password.is_none() && self.name.is_none()),
            "`password` and `name` in [state] need `redis`"
        );
        let is_tls = server.is_some_and(|it| matches!(it.addr(), ConnectionAddr::TcpTls { .. }));
        ensure!(
            is_tls || (self.ca_file.is_none() && self.certificate_file.is_none()),
            "`ca-file` and `certificate-file` in [state] need a `redis` that begins with rediss://"
        );
        ensure!(
            self.certificate_file.is_some() || self.key_file.is_none(),
            "`key-file` in [state] needs `certificate-file`"
        );
        Ok(())
    }

    fn server(&self) -> Result<Option<ConnectionInfo>> {
        let Some(url) = &self.redis else {
            return Ok(None);
        };
        let server = url.expose().into_connection_info().map_err(|_| {
            anyhow!("`redis` in [state] must be a URL like redis://192.0.2.5:6379/0, or rediss:// for TLS")
        })?;
        ensure!(
            !matches!(server.addr(), ConnectionAddr::TcpTls { insecure: true, .. }),
            "`redis` in [state] cannot be #insecure; name the server's authority in `ca-file`"
        );
        let mut login = server.redis_settings().clone().set_skip_set_lib_name();
        if let Some(password) = &self.password {
            login = login.set_password(password.expose());
        }
        Ok(Some(server.set_redis_settings(login)))
    }

    /// SIP's readers try each file first, since their errors say what is wrong with it.
    fn certificates(&self) -> Result<TlsCertificates> {
        let trust = |file: &Path| Trust::from_file(file).and_then(|_| Ok(fs::read(file)?));
        let identity = |file: &Path| -> Result<_> {
            let key = self.key_file.as_deref().unwrap_or(file);
            TlsIdentity::from_files(file, key)?;
            Ok(ClientTlsConfig {
                client_cert: fs::read(file)?,
                client_key: fs::read(key)?,
            })
        };
        Ok(TlsCertificates {
            root_cert: self
                .ca_file
                .as_deref()
                .map(trust)
                .transpose()
                .context("`ca-file` in [state]")?,
            client_tls: self
                .certificate_file
                .as_deref()
                .map(identity)
                .transpose()
                .context("`certificate-file` in [state]")?,
        })
    }

    fn expiry(&self) -> Duration {
        Duration::from_secs(self.expiry_seconds.get().into())
    }
}

impl Config {
    /// With Redis, this node may be a standby that does not have its addresses yet.
    pub fn may_float(&self) -> bool {
        self.state.as_ref().is_some_and(|it| it.redis.is_some())
    }

    /// The addresses that peers reach the calls at.
    fn call_addresses(&self) -> Vec<IpAddr> {
        let media = self.rtp.interfaces().0.into_iter().map(|it| it.address);
        let sip = self.trunk.iter().map(|it| it.listen.ip());
        let mut all = Vec::from_iter(media.chain(sip).filter(|ip| !ip.is_unspecified()));
        all.dedup();
        all
    }

    /// It reads the certificates that `[state]` names, and connects to nothing.
    pub fn redis_store(&self) -> Result<Option<RedisStore>> {
        let Some(state) = &self.state else {
            return Ok(None);
        };
        let address = || {
            self.call_addresses()
                .first()
                .map_or("default".into(), IpAddr::to_string)
        };
        let open = |server| {
            let settings = RedisSettings {
                server,
                certificates: state.certificates()?,
                name: state.name.clone().unwrap_or_else(address),
                expiry: state.expiry(),
            };
            RedisStore::new(settings).context("`redis` in [state]")
        };
        state.server()?.map(open).transpose()
    }

    /// Opens the store, if there is one.
    pub fn state_settings(&self) -> Result<Option<StateSettings>> {
        let Some(state) = &self.state else {
            return Ok(None);
        };
        let (expiry, floating) = (
            state.expiry(),
            self.may_float().then(|| self.call_addresses()),
        );
        let Some(path) = &state.folder else {
            return Ok(self.redis_store()?.map(|it| StateSettings {
                store: Box::new(it),
                expiry,
                floating,
            }));
        };
        let store = FolderStore::open(path)
            .with_context(|| format!("cannot use {}, the `folder` in [state]", path.display()))?;
        Ok(Some(StateSettings {
            store: Box::new(store),
            expiry,
            floating,
        }))
    }
}
