//! The rules of one task, which are suspended whenever its worker touches it.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};
use socket2::SockRef;

use super::Kernel;
use super::table::{Exit, LOG_LENGTH, Rule};
use crate::engine::MediaPorts;
use crate::media::{
    Component, Datagram, Offload, Outline, Sequence, SocketId, Ssrc, Task, Timestamp,
};

/// A log holds more than this of a stream with 20 ms in a packet. A faster stream fills it, and its
/// next packet wakes the worker.
const LOG_TIME: Duration = Duration::from_secs(1);
/// Logs are read on ticks this far apart, so that one wake-up serves many.
const TICK: Duration = Duration::from_millis(50);

/// One moment as an `Instant`, and as the program's clock reads it.
static EPOCH: LazyLock<(Instant, Duration)> = LazyLock::new(|| {
    let reading = clock_gettime(ClockId::Monotonic).try_into();
    (Instant::now(), reading.expect("the clock is past zero"))
});

pub struct Rules {
    kernel: Arc<Kernel>,
    /// Indexed by the leg that packets come from.
    directions: [Direction; 2],
}

#[derive(Default)]
struct Direction {
    open: Option<OpenRule>,
    /// The last look-up of a route, and whether it gave the rule an exit.
    looked_up: Option<(Lookup, bool)>,
}

/// Dropping it shuts the gate.
struct OpenRule {
    rule: &'static Rule,
    source: SocketAddr,
    first: (Ssrc, Sequence),
    opened: Instant,
}

#[derive(Clone, Copy, PartialEq)]
struct Lookup {
    destination: SocketAddr,
    routes_version: u16,
}

impl Rules {
    pub fn new(kernel: Arc<Kernel>) -> Self {
        let directions = Default::default();
        Self { kernel, directions }
    }

    /// Takes the streams out of the kernel, and tells the task of all that was forwarded there.
    pub fn suspend(&mut self, task: &mut dyn Task, buffer: &mut [u8]) {
        for (leg, direction) in self.directions.iter_mut().enumerate() {
            if let Some(open) = direction.open.take() {
                open.replay(leg, task, buffer);
            }
        }
    }

    /// Gives the kernel the streams that the task offers. If it has any, gives when to suspend them.
    pub fn resume(&mut self, task: &mut dyn Task, legs: &[MediaPorts]) -> Option<Instant> {
        let (epoch, now) = (EPOCH.0, Instant::now());
        for (leg, direction) in self.directions.iter_mut().enumerate() {
            if let Some(offload) = task.offload(leg, now) {
                direction.open(&self.kernel, &offload, [&legs[leg], &legs[1 - leg]], now);
            }
        }
        self.directions.iter().any(|it| it.open.is_some()).then(|| {
            let past_tick = (now - epoch).as_micros() as u64 % TICK.as_micros() as u64;
            epoch + Duration::from_micros((now - epoch + LOG_TIME).as_micros() as u64 - past_tick)
        })
    }
}

impl Direction {
    fn open(
        &mut self,
        kernel: &Kernel,
        offload: &Offload,
        [near, far]: [&MediaPorts; 2],
        now: Instant,
    ) {
        let rule = kernel.rule(near.address().port());
        let lookup = Lookup {
            destination: offload.destination,
            routes_version: kernel.settings.routes_version.load(Acquire),
        };
        if self.looked_up.is_none_or(|(last, _)| last != lookup) {
            let exit = find_exit(kernel, far, offload.destination).inspect(|it| rule.set_exit(it));
            rule.routes_version.store(lookup.routes_version, Relaxed);
            self.looked_up = Some((lookup, exit.is_some()));
        }
        if self.looked_up != Some((lookup, true)) {
            return;
        }
        let (ssrc, sequence) = offload.next;
        rule.ssrc.store(ssrc.0, Relaxed);
        rule.sequence_shift.store(offload.sequence_shift, Relaxed);
        rule.set_entry(offload.source, near.address());
        for ([mask, value], pattern) in rule.patterns.iter().zip(offload.patterns) {
            mask.store(pattern.mask, Relaxed);
            value.store(pattern.value, Relaxed);
        }
        rule.open(sequence, offload.packets);
        self.open = Some(OpenRule {
            rule,
            source: offload.source,
            first: offload.next,
            opened: now,
        });
    }
}

fn find_exit(kernel: &Kernel, ports: &MediaPorts, to: SocketAddr) -> Option<Exit> {
    let (from, socket) = (ports.address(), SockRef::from(&ports.sockets[0]));
    let (tos, ttl) = match from {
        SocketAddr::V4(_) => (socket.tos_v4(), socket.ttl_v4()),
        SocketAddr::V6(_) => (socket.tclass_v6(), socket.unicast_hops_v6()),
    };
    let octet = |option: io::Result<u32>| u8::try_from(option.ok()?).ok();
    let tos = octet(tos)?;
    Some(Exit {
        from,
        to,
        route: kernel.routes.find(from, to, tos)?,
        priority: socket.priority().ok()?,
        tos,
        ttl: octet(ttl)?,
    })
}

impl OpenRule {
    fn replay(self, leg: usize, task: &mut dyn Task, buffer: &mut [u8]) {
        let ((ssrc, first), component) = (self.first, Component::Rtp);
        let opened_us = (EPOCH.1 + (self.opened - EPOCH.0)).as_micros() as u32;
        for sequence in (0..self.rule.shut().since(first)).map(|index| first.plus(index)) {
            let record = &self.rule.log[usize::from(sequence.0 % LOG_LENGTH)];
            let waited_us = record.arrival_us.load(Relaxed).wrapping_sub(opened_us);
            let timestamp = Timestamp(record.timestamp.load(Relaxed));
            let outline = Outline(record.outline.load(Relaxed));
            let datagram = Datagram {
                socket: SocketId { leg, component },
                from: self.source,
                octets: outline.rebuild((ssrc, sequence), timestamp, buffer),
            };
            let waited = Duration::from_micros(waited_us.cast_signed().max(0) as u64);
            task.on_offloaded(self.opened + waited, datagram);
        }
    }
}

impl Drop for OpenRule {
    fn drop(&mut self) {
        self.rule.shut();
    }
}
