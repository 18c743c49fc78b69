//! Whether this machine has an address that floats between two.

use std::io;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};

/// The discard service's. Nothing is sent to it.
const ANY_PORT: u16 = 9;

/// Binding alone proves nothing where `ip_nonlocal_bind` is set, as it often is beside keepalived.
/// But IPv4 finds no route from an address that is not ours, and IPv6 reaches one that is ours from
/// that same address.
fn probe(ip: IpAddr) -> io::Result<bool> {
    let mut socket = UdpSocket::bind((ip, 0))?;
    if ip.is_ipv6() {
        socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?;
    }
    socket.connect((ip, ANY_PORT))?;
    Ok(socket.local_addr()?.ip() == ip)
}

/// `None` if that cannot be told now, as for want of a descriptor.
pub fn has_all(addresses: &[IpAddr]) -> Option<bool> {
    use io::ErrorKind::*;
    addresses.iter().try_fold(true, |has, &ip| match probe(ip) {
        Ok(is_ours) => Some(has && is_ours),
        Err(error) => matches!(
            error.kind(),
            AddrNotAvailable | NetworkUnreachable | HostUnreachable | InvalidInput
        )
        .then_some(false),
    })
}
