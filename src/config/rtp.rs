//! `[rtp]`: the media sockets.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::engine::PortRange;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct RtpConfig {
    /// Where media is bound and advertised. By default, the address that the call's SIP uses.
    pub address: Option<IpAddr>,
    pub ports: PortRange,
    /// A call ends when its peer has sent nothing for this long. 0 means never.
    timeout_seconds: u32,
}

impl Default for RtpConfig {
    fn default() -> Self {
        Self {
            address: None,
            ports: PortRange::default(),
            timeout_seconds: 60,
        }
    }
}

impl RtpConfig {
    pub fn timeout(&self) -> Option<Duration> {
        (self.timeout_seconds > 0).then(|| Duration::from_secs(self.timeout_seconds.into()))
    }

    pub(super) fn validate(&self) -> Result<()> {
        ensure!(
            self.address
                .is_none_or(|ip| !ip.is_unspecified() && !ip.is_multicast()),
            "`address` in [rtp] goes into SDP, so it must be one address of this machine; leave it out to use SIP's"
        );
        Ok(())
    }
}
