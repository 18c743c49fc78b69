//! The configuration file. Every key has a default, and an unknown key is an error.

mod accounts;
mod api;
mod media;
mod relay;
mod rtp;
mod service;
mod sip;
#[cfg(test)]
mod tests;
mod trunk;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;

pub use self::accounts::{AccountConfig, check_account_id};
pub use self::api::ApiConfig;
pub use self::media::{MediaConfig, Ptime};
use self::relay::{NgConfig, RelayConfig};
use self::rtp::RtpConfig;
use self::service::{LogConfig, ServiceConfig};
pub use self::service::{LogFormat, LogLevel};
pub use self::sip::{AnswerConfig, SipConfig};
use self::trunk::TrunkConfig;
use crate::audio::SoundSettings;
use crate::sip::Account;

const MAX_FILE_OCTETS: u64 = 4 << 20;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub rtp: RtpConfig,
    /// Off when absent.
    pub sip: Option<SipConfig>,
    pub ng: Option<NgConfig>,
    pub trunk: Option<TrunkConfig>,
    pub relay: RelayConfig,
    accounts: BTreeMap<String, AccountConfig>,
    /// Off when absent.
    pub api: Option<ApiConfig>,
    pub audio: SoundSettings,
    pub media: MediaConfig,
    pub log: LogConfig,
    pub service: ServiceConfig,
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
            .chain(&mut config.service.call_records);
        for named in config
            .sip
            .iter_mut()
            .flat_map(SipConfig::paths)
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

    /// All that a reload cannot change, as text to compare.
    pub fn fixed_part(&self) -> String {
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
            self.trunk.as_ref().map(|trunk| trunk.listen),
            self.log.format,
        );
        format!(
            "{:?}",
            (rtp, sip, ng, relay, api, audio, media, service, rest)
        )
    }

    fn parse(text: &str) -> Result<Self> {
        let config: Self = toml::from_str(text).map_err(|error| anyhow!(describe(&error, text)))?;
        config.rtp.validate()?;
        config.media.validate()?;
        if let Some(trunk) = &config.trunk {
            trunk.routing(&config.rtp.interfaces())?;
        }
        config.sip.iter().try_for_each(SipConfig::validate)?;
        config.api.iter().try_for_each(ApiConfig::validate)?;
        ensure!(
            config.accounts()?.is_empty() || config.sip.is_some(),
            "[accounts] needs a [sip] section"
        );
        Ok(config)
    }
}

/// Takes UTF-8 with or without a byte order mark, and the UTF-16 that Windows tools write.
pub fn read_text(path: &Path) -> Result<String> {
    let mut octets = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_OCTETS + 1).read_to_end(&mut octets))
        .map_err(|error| anyhow!("{error}; check its name and permissions"))?;
    ensure!(
        octets.len() as u64 <= MAX_FILE_OCTETS,
        "it is over 4 MiB; name a TOML file"
    );
    let utf_16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = rest.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).ok()
    };
    let text = match &octets[..] {
        [0xFF, 0xFE, rest @ ..] => utf_16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf_16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    };
    text.ok_or_else(|| anyhow!("it is not UTF-8 text; save it as UTF-8"))
}

/// One line that gives the place and the key.
pub fn describe(error: &toml::de::Error, text: &str) -> String {
    let message = error
        .message()
        .replace("unknown field", "unknown key")
        .replace('\n', "; ");
    let Some(before) = error.span().and_then(|span| text.get(..span.start)) else {
        return message;
    };
    let line = before.matches('\n').count() + 1;
    match before
        .rsplit('\n')
        .next()
        .and_then(|start| start.split_once('='))
    {
        Some((key, _)) => format!("line {line}, key `{}`: {message}", key.trim()),
        None => format!("line {line}: {message}"),
    }
}
