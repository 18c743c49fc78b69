//! Loopback ports that no other test will take.

use std::fs;
use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::{Range, RangeInclusive};

use crate::wait_until;

/// Below both the kernel's ephemeral ports and amrd's usual media ports.
const POOL: Range<u16> = 6_016..12_000;
const BLOCK: u16 = 16;

/// Fourteen free UDP ports in a row, the first even, reserved until this process ends.
pub fn free_udp_ports() -> RangeInclusive<u16> {
    let is_free = |port| UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    for first in POOL.step_by(BLOCK.into()) {
        // A TCP listener on the block's last port is a lock that other test processes see.
        let Ok(lock) = TcpListener::bind((Ipv4Addr::LOCALHOST, first + BLOCK - 1)) else {
            continue;
        };
        let ports = first..=first + BLOCK - 3;
        if ports.clone().all(is_free) {
            std::mem::forget(lock);
            return ports;
        }
    }
    panic!("no UDP ports are free in {POOL:?}");
}

/// An even UDP port that is free, as is the next.
pub fn free_udp_port() -> u16 {
    *free_udp_ports().start()
}

/// Waits until something has bound UDP `port`, without competing for it.
#[track_caller]
pub fn wait_for_udp_listener(port: u16) {
    let suffix = format!(":{port:04X}");
    wait_until(&format!("a listener on UDP port {port}"), || {
        let table = fs::read_to_string("/proc/net/udp").expect("Linux lists its sockets");
        let mut locals = table
            .lines()
            .filter_map(|row| row.split_whitespace().nth(1));
        locals.any(|local| local.ends_with(&suffix))
    });
}
