//! The traffic that IPsec policies govern. The program would send it in the clear, so it gets none.

use std::io;
use std::net::SocketAddr;

use ipnet::IpNet;
use rustix::net::AddressFamily;
use rustix::net::netlink::XFRM;

use super::netlink::{Netlink, attribute, u16_at};
use super::routes::{UDP, address};

const XFRM_MSG_GETPOLICY: u16 = 0x15;
const XFRMGRP_POLICY: u32 = 8;
const XFRMA_TMPL: u16 = 5;
const XFRM_POLICY_OUT: u8 = 1;
const XFRM_POLICY_ALLOW: u8 = 0;
/// The length of `xfrm_userpolicy_info`, and where its `dir` and `action` are.
const POLICY_HEADER: usize = 168;
const DIRECTION: usize = 160;
const ACTION: usize = 161;

/// The sources and destinations of one policy: `xfrm_selector` in <linux/xfrm.h>.
pub struct Selector {
    from: End,
    to: End,
}

struct End {
    network: IpNet,
    port: u16,
    port_mask: u16,
}

impl Selector {
    pub fn covers(&self, from: SocketAddr, to: SocketAddr) -> bool {
        let is_in = |end: &End, address: SocketAddr| {
            end.network.contains(&address.ip()) && (address.port() ^ end.port) & end.port_mask == 0
        };
        is_in(&self.from, from) && is_in(&self.to, to)
    }

    /// `None` unless the policy would encrypt or block some UDP that we send.
    fn read(policy: &[u8]) -> Option<Self> {
        let (header, attributes) = policy.split_first_chunk::<POLICY_HEADER>()?;
        let is_ipv4 = u16_at(header, 40)? == AddressFamily::INET.as_raw();
        let (prefixes, protocol) = (&header[42..44], header[44]);
        // The destination comes first in each pair of fields.
        let end = |index: usize| {
            let ip = address(&header[16 * index..][..if is_ipv4 { 4 } else { 16 }])?;
            Some(End {
                network: IpNet::new(ip, prefixes[index]).ok()?,
                port: u16::from_be(u16_at(header, 32 + 4 * index)?),
                port_mask: u16::from_be(u16_at(header, 34 + 4 * index)?),
            })
        };
        let is_bypass =
            header[ACTION] == XFRM_POLICY_ALLOW && attribute(attributes, XFRMA_TMPL).is_none();
        let (to, from) = (end(0)?, end(1)?);
        let applies = header[DIRECTION] == XFRM_POLICY_OUT && [0, UDP].contains(&protocol);
        (applies && !is_bypass).then_some(Self { from, to })
    }
}

/// A socket that hears of changes to the policies. `None` if this kernel has no IPsec.
pub fn news() -> io::Result<Option<Netlink>> {
    match Netlink::open(Some(XFRM), XFRMGRP_POLICY) {
        Err(error)
            if error.raw_os_error() == Some(rustix::io::Errno::PROTONOSUPPORT.raw_os_error()) =>
        {
            Ok(None)
        }
        opened => opened.map(Some),
    }
}

pub fn selectors() -> io::Result<Vec<Selector>> {
    let mut all = Vec::new();
    let keep = |policy: &[u8]| all.extend(Selector::read(policy));
    Netlink::open(Some(XFRM), 0)?.dump(XFRM_MSG_GETPOLICY, &[], keep)?;
    Ok(all)
}
