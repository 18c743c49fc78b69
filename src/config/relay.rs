//! `[relay]` and `[ng]`: what all relayed calls share, and the proxy's control of them.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct RelayConfig {
    /// Of ng and the trunk together.
    pub max_calls: usize,
    /// By default, as many as this machine is measured to carry.
    pub max_transcoded_calls: Option<usize>,
    /// Without it, nothing can be recorded.
    pub record_folder: Option<PathBuf>,
    pub kernel_forwarding: bool,
    /// Without it, `play media` takes only blobs.
    pub play_folder: Option<PathBuf>,
}

impl Default for RelayConfig {
    fn default() -> Self {
        Self {
            max_calls: 4_000,
            max_transcoded_calls: None,
            record_folder: None,
            kernel_forwarding: false,
            play_folder: None,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct NgConfig {
    pub listen: SocketAddr,
    allow: Vec<Network>,
    /// Where each digit is reported, over UDP.
    pub dtmf_log_dest: Option<SocketAddr>,
    /// Blocked digits go there too, for a service that takes card numbers.
    pub dtmf_log_blocked: bool,
}

impl Default for NgConfig {
    fn default() -> Self {
        let loopback = ["127.0.0.0/8", "::1"].map(|text| Network::try_from(text.to_owned()));
        Self {
            listen: (Ipv4Addr::LOCALHOST, 2223).into(),
            allow: loopback.into_iter().flatten().collect(),
            dtmf_log_dest: None,
            dtmf_log_blocked: false,
        }
    }
}

impl NgConfig {
    pub fn allowed(&self) -> Vec<IpNet> {
        self.allow.iter().map(|network| network.0).collect()
    }
}

/// One address, or a network with its prefix length.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Network(pub IpNet);

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let network = text
            .parse()
            .ok()
            .or(text.parse::<IpAddr>().ok().map(IpNet::from));
        network.map(Self).ok_or(format!(
            "{text:?} is not an address, or a network like \"192.0.2.0/24\""
        ))
    }
}
