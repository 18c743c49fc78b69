//! The configuration file. Every key has a default, and an unknown key is an error.

mod accounts;
mod api;
mod listeners;
mod media;
mod relay;
mod rtp;
mod service;
mod sip;
mod state;
#[cfg(test)]
mod tests;
mod text;
mod trunk;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;

pub use self::accounts::{AccountConfig, check_account_id};
pub use self::api::ApiConfig;
pub use self::media::{MediaConfig, Ptime};
pub use self::relay::NgConfig;
use self::relay::RelayConfig;
use self::rtp::RtpConfig;
use self::service::{LogConfig, ServiceConfig};
pub use self::service::{LogFormat, LogLevel};
pub use self::sip::{AnswerConfig, SipConfig};
use self::state::StateConfig;
pub use self::text::{describe, read_text};
use self::trunk::TrunkConfig;
use crate::audio::SoundSettings;
use crate::sip::{Account, TransportSettings};

/// A service whose section is absent is off.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub rtp: RtpConfig,
    pub sip: Option<SipConfig>,
    pub ng: Option<NgConfig>,
    pub trunk: Option<TrunkConfig>,
    pub relay: RelayConfig,
    accounts: BTreeMap<String, AccountConfig>,
    pub api: Option<ApiConfig>,
    pub audio: SoundSettings,
    pub media: MediaConfig,
    pub log: LogConfig,
    pub service: ServiceConfig,
    pub state: Option<StateConfig>,
}

impl Config {
    /// Reads and validates a file. Paths in it count from its own folder.
    pub fn load(path: &Path) -> Result<Self> {
        let shown = path.display();
        let text = read_text(path).map_err(|error| anyhow!("cannot read {shown}: {error}"))?;
        let mut config = Self::parse(&text).map_err(|error| anyhow!("{shown}: {error:#}"))?;
        let folders = config
            .api
            .iter_mut()
            .flat_map(|api| &mut api.folder)
            .chain(&mut config.relay.record_folder)
            .chain(&mut config.relay.play_folder)
            .chain(&mut config.service.call_records);
        for named in config
            .sip
            .iter_mut()
            .flat_map(SipConfig::paths)
            .chain(config.trunk.iter_mut().flat_map(TrunkConfig::paths))
            .chain(config.state.iter_mut().flat_map(StateConfig::paths))
            .chain(folders)
        {
            *named = path.parent().unwrap_or(path).join(&named);
        }
        Ok(config)
    }

    pub fn accounts(&self) -> Result<Vec<(&str, Account)>> {
        let accounts = self.accounts.iter().map(|(id, config)| {
            check_account_id(id).map_err(|error| anyhow!("[accounts.{id}]: {error}"))?;
            let account = config
                .account()
                .map_err(|(key, error)| anyhow!("`{key}` in [accounts.{id}]: {error}"))?;
            Ok((id.as_str(), account))
        });
        accounts.collect()
    }

    /// For the phone's SIP. It reads the certificates that `[sip]` names.
    pub fn phone_transport(&self) -> Result<TransportSettings> {
        let settings = self.sip.as_ref().map(SipConfig::transport).transpose()?;
        Ok(TransportSettings {
            advertised: self.rtp.advertised_addresses(),
            ..settings.unwrap_or_default()
        })
    }

    /// The same for the trunk's.
    pub fn trunk_transport(&self) -> Result<TransportSettings> {
        let settings = self
            .trunk
            .as_ref()
            .map(TrunkConfig::transport)
            .transpose()?;
        Ok(TransportSettings {
            may_float: self.may_float(),
            starts_paused: self.state.is_some(),
            advertised: self.rtp.advertised_addresses(),
            ..settings.unwrap_or_default()
        })
    }

    /// All that a reload cannot change.
    pub fn fixed_part(&self) -> impl PartialEq + use<> {
        let Self {
            rtp,
            sip,
            ng,
            relay,
            api,
            audio,
            media,
            service,
            ..
        } = self;
        let rest = (
            self.trunk.as_ref().map(TrunkConfig::fixed_part),
            self.log.format,
            &self.state,
        );
        let text = format!(
            "{:?}",
            (rtp, sip, ng, relay, api, audio, media, service, rest)
        );
        // The text hides secrets.
        (text, api.as_ref().and_then(|api| api.token.clone()))
    }

    fn parse(text: &str) -> Result<Self> {
        let config: Self = toml::from_str(text).map_err(|error| anyhow!(describe(&error, text)))?;
        config
            .validate()
            .map_err(|error| anyhow!(text::locate(&format!("{error:#}"), text)))?;
        Ok(config)
    }

    fn validate(&self) -> Result<()> {
        self.rtp.validate()?;
        self.media.validate()?;
        if let Some(trunk) = &self.trunk {
            let peers = trunk.routing(&self.rtp.interfaces())?.peers;
            if let Some(peer) = peers.iter().find(|peer| peer.is_recorded) {
                ensure!(
                    self.relay.record_folder.is_some(),
                    "[trunk.peers.{}]: `record` needs `record-folder` in [relay]",
                    peer.name
                );
            }
        }
        self.sip.iter().try_for_each(SipConfig::validate)?;
        self.api.iter().try_for_each(ApiConfig::validate)?;
        self.state.iter().try_for_each(StateConfig::validate)?;
        ensure!(
            self.accounts()?.is_empty() || self.sip.is_some(),
            "[accounts] needs a [sip] section"
        );
        Ok(())
    }
}
