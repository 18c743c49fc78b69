//! The signalling that sets up a call with a target.

mod ng;
mod sip;

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use anyhow::Result;
use tokio::runtime::Handle;

use super::check::Outcome;
use crate::sip::SipUri;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Endpoint,
    Relay,
}

pub trait Target: Send + Sync {
    fn role(&self) -> Role;
    /// Our address as the target reaches it, and the target's own.
    fn path(&self) -> (IpAddr, SocketAddr);
    fn open(&self) -> Outcome<Box<dyn Session + '_>>;
}

/// One call, which ends when this is dropped. A refusal is `Stop::NotSupported`.
pub trait Session {
    /// An endpoint gives its answer, or its own offer if `sdp` is `None`. A relay gives the offer
    /// for the far end, with `transcode` as its only codec if there is one.
    fn offer(&mut self, sdp: Option<&str>, transcode: Option<&str>) -> Outcome<String>;
    /// Answers the target's offer. A relay gives the answer for the near end.
    fn answer(&mut self, sdp: &str) -> Outcome<String>;
}

#[derive(Clone, Debug)]
pub enum Address {
    Sip(SipUri),
    Ng(SocketAddr),
}

impl Address {
    pub fn role(&self) -> Role {
        match self {
            Self::Sip(_) => Role::Endpoint,
            Self::Ng(_) => Role::Relay,
        }
    }

    /// Blocks, so it is called from outside `runtime`.
    pub fn connect(&self, runtime: &Handle) -> Result<Box<dyn Target>> {
        Ok(match self {
            Self::Sip(uri) => Box::new(runtime.block_on(sip::Endpoint::locate(uri))?),
            Self::Ng(address) => Box::new(ng::Relay::ping(*address)?),
        })
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some(("ng", address)) => address
                .parse()
                .map(Self::Ng)
                .map_err(|_| "write a relay as ng:IP:PORT".into()),
            Some(("sip" | "sips", _)) => text
                .parse()
                .map(Self::Sip)
                .map_err(|error| format!("{error}")),
            _ => Err("write sip:USER@HOST:PORT for an endpoint, or ng:IP:PORT for a relay".into()),
        }
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sip(uri) => write!(f, "{uri}"),
            Self::Ng(address) => write!(f, "ng:{address}"),
        }
    }
}
