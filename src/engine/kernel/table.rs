//! The memory that the workers share with the program. `forward.c` has the same layout.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, Ordering};
use std::{io, ptr, slice};

use rustix::mm::{MapFlags, ProtFlags, mmap};
use rustix::net::AddressFamily;

use super::routes::Route;
use crate::media::{Offload, Sequence};

/// The most packets that the kernel forwards before the worker has counted them.
pub const LOG_LENGTH: u16 = 64;

// An array pads its entries to eight octets.
#[repr(C, align(8))]
pub struct Settings {
    /// The RTP port of rule 0.
    pub first_port: AtomicU16,
    /// It goes up when a route may have changed, and so stops every rule made before.
    pub routes_version: AtomicU16,
}

/// For the RTP that comes to one port. The worker writes it only while its gate is shut.
#[repr(C)]
pub struct Rule {
    gate: AtomicU64,
    pub ssrc: AtomicU32,
    pub routes_version: AtomicU16,
    pub sequence_shift: AtomicU16,
    entry: [AtomicU32; 10],
    exit: [AtomicU32; 18],
    /// A mask and a value each.
    pub patterns: [[AtomicU64; 2]; Offload::PATTERNS],
    /// Indexed by the low bits of the sequence number.
    pub log: [Record; LOG_LENGTH as usize],
}

/// A packet that the kernel has forwarded.
#[repr(C)]
pub struct Record {
    pub outline: AtomicU64,
    pub timestamp: AtomicU32,
    /// On the monotonic clock, modulo 2^32.
    pub arrival_us: AtomicU32,
}

/// How a packet leaves: as the socket would have sent it.
pub struct Exit {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub route: Route,
    pub priority: u32,
    pub tos: u8,
    pub ttl: u8,
}

// From the bottom, a gate holds the next sequence number, the first that may not pass, and the
// times that it has been shut. The program moves the first on by compare-and-swap. So a packet
// either passes before the worker shuts the gate, and is in the log, or goes to the socket.
impl Rule {
    pub fn open(&self, next: Sequence, packets: u32) {
        let times_shut = self.gate.load(Ordering::Relaxed) >> 32;
        let end = next.plus(packets.min(LOG_LENGTH.into()).into());
        let gate = times_shut << 32 | u64::from(end.0) << 16 | u64::from(next.0);
        self.gate.store(gate, Ordering::Release);
    }

    /// Gives the number of the first packet that has not passed.
    pub fn shut(&self) -> Sequence {
        let times_shut = self.gate.load(Ordering::Relaxed) >> 32;
        Sequence(self.gate.swap((times_shut + 1) << 32, Ordering::AcqRel) as u16)
    }

    pub fn set_entry(&self, from: SocketAddr, to: SocketAddr) {
        write(&self.entry, &[&flow(from, to)]);
    }

    pub fn set_exit(&self, exit: &Exit) {
        let route = exit.route;
        let family = match route.next_hop {
            IpAddr::V4(_) => AddressFamily::INET,
            IpAddr::V6(_) => AddressFamily::INET6,
        };
        let [mtu_0, mtu_1] = route.mtu.to_ne_bytes();
        let sending = [
            route.interface,
            exit.priority,
            u32::from_ne_bytes([mtu_0, mtu_1, exit.tos, exit.ttl]),
        ];
        let (flow, next_hop) = (flow(exit.from, exit.to), words(route.next_hop));
        let parts = [&flow[..], &[family.as_raw().into()], &next_hop, &sending];
        write(&self.exit, &parts);
    }
}

fn write(target: &[AtomicU32], parts: &[&[u32]]) {
    for (target, word) in target.iter().zip(parts.iter().copied().flatten()) {
        target.store(*word, Ordering::Relaxed);
    }
}

/// The IP version, the two ports and the two addresses.
fn flow(from: SocketAddr, to: SocketAddr) -> [u32; 10] {
    let mut flow = [if from.is_ipv4() { 4 } else { 6 }; 10];
    flow[1] = (u32::from(from.port()) << 16 | u32::from(to.port())).to_be();
    flow[2..6].copy_from_slice(&words(from.ip()));
    flow[6..].copy_from_slice(&words(to.ip()));
    flow
}

/// In network order. An IPv4 address is followed by zeros, which add nothing to a checksum.
fn words(ip: IpAddr) -> [u32; 4] {
    let bits = match ip {
        IpAddr::V4(ip) => u128::from(ip.to_bits()) << 96,
        IpAddr::V6(ip) => ip.to_bits(),
    };
    [96, 64, 32, 0].map(|shift| ((bits >> shift) as u32).to_be())
}

/// A type that is made of atomic integers alone. This module has the only two.
pub trait Atomic: Sync + 'static {}
impl Atomic for Settings {}
impl Atomic for Rule {}

/// Maps the entries of an eBPF array for as long as the process lives. A worker then reads and
/// writes them with no system call.
// aya has no safe view of memory that the kernel writes too.
#[allow(unsafe_code)]
pub fn map<T: Atomic>(array: BorrowedFd<'_>, entries: usize) -> io::Result<&'static [T]> {
    let (length, access) = (entries * size_of::<T>(), ProtFlags::READ | ProtFlags::WRITE);
    // SAFETY: The kernel picks a free, page-aligned address, and refuses a length beyond the
    // array's. The mapping is never removed, and it keeps the array alive. `T` is all atomic
    // integers, so any bits are valid in it, and they may change under a shared reference.
    unsafe {
        let start = mmap(ptr::null_mut(), length, access, MapFlags::SHARED, array, 0)?;
        Ok(slice::from_raw_parts(start.cast(), entries))
    }
}
