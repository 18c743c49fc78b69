//! What a relay's controller asks of one offer or answer.

use std::net::IpAddr;
use std::time::Duration;

use super::CodecRules;
use crate::negotiate::{SrtpPolicy, Suite};

/// "Onward" is towards the side that the description goes to; "back" is towards its author.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub codecs: CodecRules,
    /// Onward, such as `RTP/SAVP`. By default, what that side last used, or else the author's.
    pub protocol: Option<String>,
    /// Whether keys go onward in a plain RTP offer (RFC 8643). By default, if the author's did.
    pub offer_keys: Option<bool>,
    /// What we take of an offerer's keys. By default all in RTP/SAVP, and optional ones if the
    /// answerer takes ours.
    pub srtp_back: Option<SrtpPolicy>,
    pub excluded_suites: Vec<Suite>,
    /// Whether rtcp-mux is offered onward, and accepted back. By default both follow the peers.
    pub offer_mux: Option<bool>,
    pub accept_mux: Option<bool>,
    /// The packets that we send onward and back. By default, what each side asks for.
    pub ptime: Option<Duration>,
    pub ptime_back: Option<Duration>,
    /// Stands for the address in the description, for an author behind NAT.
    pub author_ip: Option<IpAddr>,
    /// Stands for our own address.
    pub advertised_ip: Option<IpAddr>,
    pub omit_rtcp_attribute: bool,
    /// A back-to-back agent cannot pass preconditions on (RFC 3312).
    pub omit_preconditions: bool,
    pub replace: Replace,
}

/// The session's lines that we take over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Replace {
    /// The address in `o=`.
    pub origin: bool,
    /// These stay as first sent to that side.
    pub username: bool,
    pub session_id: bool,
    pub session_name: bool,
    /// The version rises by one for each change.
    pub version: bool,
    /// A hold by `c=0.0.0.0` becomes one by direction alone.
    pub zero_address: bool,
}
