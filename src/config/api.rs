//! `[api]`: the HTTP API and its page.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::sip::Secret;

const MIN_TOKEN_LENGTH: usize = 16;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct ApiConfig {
    pub listen: SocketAddr,
    /// Without it, each start makes a new one.
    pub token: Option<Secret>,
    /// The only place that the API plays from and records to.
    pub folder: Option<PathBuf>,
    /// Web pages from elsewhere that may use the API, given the token.
    pub origins: Vec<String>,
}

impl Default for ApiConfig {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8867).into(),
            token: None,
            folder: None,
            origins: Vec::new(),
        }
    }
}

impl ApiConfig {
    pub(super) fn validate(&self) -> Result<()> {
        let is_fit = |token: &str| {
            token.len() >= MIN_TOKEN_LENGTH && token.chars().all(|c| c.is_ascii_graphic())
        };
        ensure!(
            self.token
                .as_ref()
                .is_none_or(|token| is_fit(token.expose())),
            "`token` in [api] must be {MIN_TOKEN_LENGTH} or more ASCII characters with no space; leave it out to have one made"
        );
        let is_origin = |origin: &String| {
            origin
                .split_once("://")
                .is_some_and(|(_, host)| !host.contains(['/', '*']))
        };
        ensure!(
            self.origins.iter().all(is_origin),
            "each of `origins` in [api] is a scheme and a host, such as http://localhost:5173"
        );
        Ok(())
    }
}
