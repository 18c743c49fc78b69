//! From a captured packet to the datagram in it: link layers, IP, fragments and GTP-U.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::defrag::IpDefragPool;
use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, UdpSlice};

use super::container::Container;
use crate::audio::Stream;

/// The numbers of tcpdump.org's list of link types.
const LOOPBACK: [u16; 2] = [0, 108];
const ETHERNET: u16 = 1;
const RAW_IP: [u16; 5] = [12, 14, 101, 228, 229];
const LINUX_COOKED_V1: u16 = 113;
const LINUX_COOKED_V2: u16 = 276;

const GTP_U_PORT: u16 = 2152;
const MOST_TUNNELS: usize = 3;
/// After this many fragments, datagrams still incomplete are given up.
const MOST_FRAGMENTS: usize = 1024;

/// What a packet carries, inside any tunnel.
pub enum Found<'a> {
    Udp {
        time: Duration,
        source: SocketAddr,
        destination: SocketAddr,
        payload: &'a [u8],
    },
    /// The IP payload of another transport, in which there may be SIP.
    Other(&'a [u8]),
}

pub struct Datagrams {
    pub container: Container,
    fragments: Fragments,
    unknown_links: BTreeSet<u16>,
    partial_packets: u64,
}

#[derive(Default)]
struct Fragments {
    pool: IpDefragPool,
    count: usize,
}

impl Datagrams {
    pub fn new(stream: Stream) -> Self {
        Self {
            container: Container::new(stream),
            fragments: Fragments::default(),
            unknown_links: BTreeSet::new(),
            partial_packets: 0,
        }
    }

    /// Reads one packet, and calls `take` if it carries something. False at the end.
    pub fn next(&mut self, mut take: impl FnMut(Found) -> io::Result<()>) -> io::Result<bool> {
        let Some(record) = self.container.next()? else {
            return Ok(false);
        };
        let octets = record.octets;
        let after = |header: usize| octets.get(header..).unwrap_or_default();
        let typed = |type_at: usize, header| {
            let ether_type = EtherType(u16::from_be_bytes(*after(type_at).first_chunk()?));
            SlicedPacket::from_ether_type(ether_type, after(header)).ok()
        };
        let packet = match record.link_type {
            ETHERNET => typed(12, 14),
            LINUX_COOKED_V1 => typed(14, 16),
            LINUX_COOKED_V2 => typed(0, 20),
            link if RAW_IP.contains(&link) => SlicedPacket::from_ip(octets).ok(),
            link if LOOPBACK.contains(&link) => SlicedPacket::from_ip(after(4)).ok(),
            link => {
                self.unknown_links.insert(link);
                None
            }
        };
        match packet {
            Some(packet) => self.fragments.open(&packet, record.time, 0, &mut take)?,
            None => self.partial_packets += u64::from(record.is_partial),
        }
        Ok(true)
    }

    /// What could not be read.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let links = self.unknown_links.iter();
        let links = links.map(|link| format!("packets of link type {link} were skipped"));
        let count = self.partial_packets;
        links.chain((count > 0).then(|| {
            format!("packets cut short by the snapshot length: {count}; capture with `-s 0`")
        }))
    }
}

impl Fragments {
    fn open(
        &mut self,
        packet: &SlicedPacket,
        time: Duration,
        tunnels: usize,
        take: &mut dyn FnMut(Found) -> io::Result<()>,
    ) -> io::Result<()> {
        let (source, destination, ip): (IpAddr, IpAddr, _) = match &packet.net {
            Some(NetSlice::Ipv4(ip)) => (
                ip.header().source().into(),
                ip.header().destination().into(),
                ip.payload(),
            ),
            Some(NetSlice::Ipv6(ip)) => (
                ip.header().source().into(),
                ip.header().destination().into(),
                ip.payload(),
            ),
            _ => return Ok(()),
        };
        let whole = ip.fragmented.then(|| self.join(packet));
        let (protocol, octets) = match &whole {
            None => (ip.ip_number, ip.payload),
            Some(Some((protocol, octets))) => (*protocol, &octets[..]),
            Some(None) => return Ok(()),
        };
        let (IpNumber::UDP, Ok(udp)) = (protocol, UdpSlice::from_slice(octets)) else {
            return take(Found::Other(octets));
        };
        if [udp.source_port(), udp.destination_port()].contains(&GTP_U_PORT)
            && tunnels < MOST_TUNNELS
            && let Some(Ok(inner)) = gtp_payload(udp.payload()).map(SlicedPacket::from_ip)
        {
            return self.open(&inner, time, tunnels + 1, take);
        }
        take(Found::Udp {
            time,
            source: SocketAddr::new(source, udp.source_port()),
            destination: SocketAddr::new(destination, udp.destination_port()),
            payload: udp.payload(),
        })
    }

    fn join(&mut self, fragment: &SlicedPacket) -> Option<(IpNumber, Vec<u8>)> {
        if self.count == MOST_FRAGMENTS {
            *self = Self::default();
        }
        self.count += 1;
        let whole = self.pool.process_sliced_packet(fragment, (), ()).ok()??;
        Some((whole.ip_number, whole.payload))
    }
}

/// The user's packet in a G-PDU (TS 29.281 5.1, 5.2).
fn gtp_payload(octets: &[u8]) -> Option<&[u8]> {
    const HAS_EXTENSIONS: u8 = 0x04;
    let (&[flags @ 0x30..=0x37, 0xff, ..], rest) = octets.split_first_chunk::<8>()? else {
        return None;
    };
    if flags == 0x30 {
        return Some(rest);
    }
    let (&[.., mut next_type], mut rest) = rest.split_first_chunk::<4>()?;
    while flags & HAS_EXTENSIONS != 0 && next_type != 0 {
        let extension = rest.split_off(..4 * usize::from(*rest.first()?))?;
        next_type = *extension.last()?;
    }
    Some(rest)
}
