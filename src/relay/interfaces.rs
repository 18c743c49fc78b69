//! Which of our addresses faces each side of a call.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// One name may have an address of each family.
    pub name: String,
    pub address: IpAddr,
    /// What SDP says, which differs behind NAT.
    pub advertised: IpAddr,
}

/// What a controller asks of a call's addresses. Arrays are indexed by side.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Placement {
    pub names: [Option<String>; 2],
    /// The family towards a side that has not yet given an address.
    pub wants_ipv6: Option<bool>,
    /// Where each side's SIP reaches us, which serves if no interface is configured.
    pub signalling: [Option<IpAddr>; 2],
    /// The TOS octet, in the place of the configured DSCP.
    pub tos: Option<u8>,
}

impl Placement {
    /// Whether `other` asks for anything that differs from this.
    pub fn is_changed_by(&self, other: &Self) -> bool {
        // A re-offer from the callee names the interfaces the other way round.
        let is_new = |name: &Option<String>| name.is_some() && !self.names.contains(name);
        other.names.iter().any(is_new)
            || other.tos.is_some_and(|tos| Some(tos) != self.tos)
            || (other.wants_ipv6.is_some() && self.wants_ipv6.is_none())
    }
}

/// The first is the default.
pub struct Interfaces(pub Vec<Interface>);

impl Interfaces {
    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|interface| interface.name == name)
    }

    pub fn is_dual_stack(&self) -> bool {
        let is_twin = |first: &Interface, other: &Interface| {
            other.name == first.name && other.address.is_ipv6() != first.address.is_ipv6()
        };
        (self.0.first()).is_some_and(|first| self.0.iter().any(|other| is_twin(first, other)))
    }

    /// Our interface towards `side`, for an offer from `offerer` at `offered_ip`.
    pub fn choose(
        &self,
        placement: &Placement,
        side: usize,
        offerer: usize,
        offered_ip: IpAddr,
    ) -> Result<Interface, Error> {
        let must_be_ipv6 = if side == offerer {
            Some(offered_ip.is_ipv6())
        } else {
            placement.wants_ipv6
        };
        let is_ipv6 = must_be_ipv6.unwrap_or(offered_ip.is_ipv6());
        let Some(default) = self.0.first() else {
            let loopback = if is_ipv6 {
                Ipv6Addr::LOCALHOST.into()
            } else {
                Ipv4Addr::LOCALHOST.into()
            };
            let address = placement.signalling[side]
                .filter(|ip| ip.is_ipv6() == is_ipv6)
                .unwrap_or(loopback);
            return Ok(Interface {
                name: String::new(),
                address,
                advertised: address,
            });
        };
        let name = placement.names[side].as_ref().unwrap_or(&default.name);
        let named = self.0.iter().filter(|interface| interface.name == *name);
        let nearest = named.min_by_key(|interface| interface.address.is_ipv6() != is_ipv6);
        let fitting = nearest.filter(|i| must_be_ipv6.is_none() || i.address.is_ipv6() == is_ipv6);
        fitting.cloned().ok_or_else(|| {
            let family = if is_ipv6 { "IPv6" } else { "IPv4" };
            Error::Interface(format!("the interface {name:?} has no {family} address"))
        })
    }
}
