//! Each digit as a datagram of JSON, in the shape that the proxies' rtpengine modules read.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::SystemTime;

use serde_json::json;

use super::branches::Branch;
use crate::media::Press;

pub struct DigitLog {
    /// A call may name another.
    pub destination: Option<SocketAddr>,
    pub takes_blocked: bool,
}

impl DigitLog {
    pub fn write(&self, call_id: &str, branch: &Branch, press: Press) {
        // A blocked digit goes only where the configuration says.
        let destination = match press.is_blocked {
            true => self.destination.filter(|_| self.takes_blocked),
            false => branch.dtmf_log_dest.or(self.destination),
        };
        let Some(destination) = destination else {
            return;
        };
        let tags = [0, 1].map(|side| branch.tag(side));
        let report = json!({
            "callid": call_id,
            "source_tag": tags[press.side].unwrap_or_default(),
            "source_label": branch.tags.labels[press.side].as_deref().unwrap_or_default(),
            "tags": tags.iter().flatten().collect::<Vec<_>>(),
            "type": "DTMF",
            "timestamp": SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
            "source_ip": press.source.unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            "event": press.key.digit.code(),
            "duration": press.key.duration.as_millis() as u64,
            "volume": press.key.volume,
        });
        if let Err(error) = send(report.to_string().as_bytes(), destination) {
            let call = branch.session.id();
            tracing::warn!(call, "cannot report a digit to {destination}: {error}");
        }
    }
}

/// Digits are rare, so no socket is kept open for them.
fn send(octets: &[u8], to: SocketAddr) -> io::Result<()> {
    let any = match to {
        SocketAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.set_nonblocking(true)?;
    socket.send_to(octets, to).map(drop)
}
