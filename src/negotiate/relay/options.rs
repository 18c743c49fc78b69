//! What a relay's controller asks of one offer or answer.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{CodecRules, Replace};
use crate::negotiate::{HashFunction, Latching, SrtpPolicy, Suite};

/// "Onward" is towards the side that the description goes to; "back" is towards its author.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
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
    pub transport: TransportRules,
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
    /// Preconditions (RFC 3312) are not passed on: we meet each side's on its own leg.
    pub meets_preconditions: bool,
    /// Our first offer onward starts them.
    pub starts_preconditions: bool,
    /// An answer takes all the directions that were offered, whatever its author takes. This is for
    /// one that must stand although another callee may get the call.
    pub answers_every_direction: bool,
    pub replace: Replace,
    /// How the author's real address is found.
    pub latching: Latching,
    /// The author's direction attributes go on as they are, and none of ours.
    pub keeps_direction: bool,
    /// `a=rtcp` gives our address as well as our port.
    pub full_rtcp_attribute: bool,
    /// Forget the protocol and the codecs that the other side has used so far.
    pub reset: bool,
    /// An attribute for each section, by which a description of ours is known again.
    pub mark: Option<String>,
}

/// Whether a description has our ICE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum IceRule {
    /// An answer takes it. An offer has it for a side that uses it, or in passing WebRTC on.
    #[default]
    Usual,
    Remove,
    /// An offer has it if its author's had.
    AsAuthor,
    Force,
}

/// What is asked of ICE and DTLS.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct TransportRules {
    pub ice: IceRule,
    /// The answer to this offer has no ICE.
    pub rejects_ice: bool,
    /// Whether we are a lite agent onward and back. By default, as before.
    pub lite: Option<bool>,
    pub lite_back: Option<bool>,
    pub trickles: bool,
    /// DTLS is not offered, and is taken only if there are no other keys.
    pub avoids_dtls: bool,
    /// A side that uses DTLS keeps its protocol, whatever protocol is asked for.
    pub keeps_dtls: bool,
    /// We would be the DTLS server: in this answer, and in the answer to this offer.
    pub is_passive: bool,
    pub is_passive_back: bool,
    pub hash: HashFunction,
    /// An offer of rtcp-mux names no port for RTCP.
    pub requires_mux: bool,
    pub generates_mid: bool,
}
