//! The top Via of a request: where its responses go (18.2, RFC 3581).

use std::net::SocketAddr;

use rsipstack::sip::{Host, typed::Via};

use super::address::parameter;
use crate::sip::transport::DEFAULT_PORT;

/// The Via as a response must carry it, and where that response goes.
///
/// A response goes to the source's IP alone: `maddr` and a forged `received` could aim it elsewhere.
pub fn stamp(via: &str, source: SocketAddr) -> Option<(String, SocketAddr)> {
    let mut parts = via.split(';');
    let protocol_and_host = parts.next()?;
    let sent_by = Via::parse(protocol_and_host).ok()?.uri.host_with_port;
    let wants_rport = parameter(via, "rport").is_some();

    let mut stamped = protocol_and_host.to_owned();
    for part in parts {
        let name = part.split('=').next().unwrap_or_default().trim();
        if !name.eq_ignore_ascii_case("rport") && !name.eq_ignore_ascii_case("received") {
            stamped += &format!(";{part}");
        }
    }
    if wants_rport || sent_by.host != Host::IpAddr(source.ip()) {
        stamped += &format!(";received={}", source.ip());
    }
    let mut destination = source;
    if wants_rport {
        stamped += &format!(";rport={}", source.port());
    } else {
        destination.set_port(sent_by.port.map_or(DEFAULT_PORT, |port| port.0));
    }
    Some((stamped, destination))
}
