//! A peer as it is configured: where it is, what it may do, and what it is offered.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use super::HeaderRules;
use super::health::PeerState;
use crate::negotiate::relay::{CodecRules, CodecSpec, IceRule, Options, Replace, TransportRules};
use crate::negotiate::{Latching, SrtpPolicy};
use crate::sip::{Account, Credentials, Flow, Protocol, SipUri};

#[derive(Debug)]
pub struct Peer {
    pub name: String,
    /// As it was written, for people.
    pub address: String,
    /// `None` for a peer that only calls us.
    pub location: Option<Location>,
    /// Where it may call from, besides the servers that its host name leads to.
    pub sources: Vec<Source>,
    pub protocol: Protocol,
    /// The host in the Request-URI and To of our calls to it.
    pub domain: String,
    /// The host and the user in their From. By default, our address and the caller's number.
    pub from_domain: Option<String>,
    pub from_user: Option<String>,
    pub credentials: Option<Credentials>,
    /// Its calls must prove the credentials.
    pub is_challenged: bool,
    /// It is in our trust domain (RFC 3325 2).
    pub is_trusted: bool,
    pub headers: HeaderRules,
    pub limits: Limits,
    pub codecs: Vec<CodecSpec>,
    pub srtp: SrtpPolicy,
    /// It is offered ICE. Any peer's offer of ICE is taken.
    pub ice: bool,
    pub ptime: Option<Duration>,
    pub interface: Option<String>,
    pub dtmf: DtmfMethod,
    /// Our offers to it start QoS preconditions.
    pub wants_preconditions: bool,
    /// Every call from it or to it is recorded.
    pub is_recorded: bool,
    pub state: Arc<PeerState>,
}

/// How a peer is found and kept in touch with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub uri: SipUri,
    /// Its one server, if `uri` has an IP address.
    pub fixed: Option<Flow>,
    /// With none, it is probed only while it is down.
    pub probe_interval: Option<Duration>,
    pub account: Option<Account>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    pub network: IpNet,
    pub port: Option<u16>,
}

/// Both count its calls and ours together.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub calls: Option<usize>,
    pub calls_a_second: Option<NonZeroU32>,
}

/// How digits are sent to a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DtmfMethod {
    /// In the way that the other peer sent them.
    #[default]
    AsReceived,
    Rfc4733,
    Info,
}

impl Peer {
    /// For a description of this peer's, whose SIP is at `ip`, on its way to `other`. The codecs that
    /// both have come first, so that the call can be forwarded, and then the rest of `other`'s.
    pub fn options_towards(&self, ip: IpAddr, other: &Self) -> Options {
        let events = CodecSpec::named("telephone-event");
        let shared = other.codecs.iter().cloned().chain([events.clone()]);
        let added = other.codecs.iter().flat_map(CodecSpec::in_both_framings);
        let protocol = match other.srtp {
            SrtpPolicy::Required => "RTP/SAVP",
            SrtpPolicy::Dtls => "UDP/TLS/RTP/SAVPF",
            _ => "RTP/AVP",
        };
        Options {
            codecs: CodecRules {
                only: self.codecs.clone(),
                mask: vec![CodecSpec::named("all")],
                except: shared.collect(),
                transcode: added.chain([events]).collect(),
                set: self.codecs.clone(),
                adds_events: other.dtmf == DtmfMethod::Rfc4733,
                ..CodecRules::default()
            },
            protocol: Some(protocol.to_owned()),
            offer_keys: Some(other.srtp != SrtpPolicy::Off),
            srtp_back: Some(self.srtp),
            transport: TransportRules {
                ice: if other.ice {
                    IceRule::Force
                } else {
                    IceRule::Usual
                },
                keeps_dtls: true,
                trickles: true,
                ..TransportRules::default()
            },
            ptime: other.ptime,
            ptime_back: self.ptime,
            ..Self::answer_options(ip)
        }
    }

    /// The same, for an offer of our own where this peer has made none.
    pub fn options_without_offer(&self, ip: IpAddr, other: &Self) -> Options {
        let mut options = self.options_towards(ip, other);
        let rules = &mut options.codecs;
        let ours: Vec<_> = self
            .codecs
            .iter()
            .flat_map(CodecSpec::in_both_framings)
            .collect();
        rules.transcode.sort_by_key(|codec| !ours.contains(codec));
        (rules.only, rules.except, rules.adds_events) = (Vec::new(), Vec::new(), true);
        options
    }

    /// For the answer of a peer whose SIP is at `ip`.
    pub fn answer_options(ip: IpAddr) -> Options {
        Options {
            meets_preconditions: true,
            replace: Replace::ALL,
            latching: Latching {
                signalling_ip: Some(ip),
                ..Latching::default()
            },
            ..Options::default()
        }
    }
}
