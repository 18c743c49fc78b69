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

#[cfg(test)]
mod tests {
    use test_support::{in_network_namespace, shell};

    use super::*;

    #[test]
    fn an_address_is_ours_only_while_an_interface_has_it_even_if_any_can_be_bound() {
        in_network_namespace(|| {
            shell(
                "ip link add lan up type veth peer name stub; ip link set stub up
                 ip address add 192.0.2.1/24 dev lan; ip address add 2001:db8::1/64 dev lan nodad",
            );
            for can_bind_any in [0, 1] {
                shell(&format!(
                    "echo {can_bind_any} | tee /proc/sys/net/ipv[46]/ip_nonlocal_bind"
                ));
                for (ip, rest) in [
                    ("192.0.2.10", "/24 dev lan"),
                    ("2001:db8::10", "/64 dev lan nodad"),
                ] {
                    let addresses = [ip, "127.0.0.1"].map(|it| it.parse().unwrap());
                    for (change, is_ours) in [("add", true), ("delete", false)] {
                        shell(&format!("ip address {change} {ip}{rest}"));
                        assert_eq!(has_all(&addresses), Some(is_ours), "{ip} {can_bind_any}");
                    }
                }
            }
        });
    }
}
