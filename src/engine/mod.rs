//! Media sockets and the worker threads that run calls on them.
//!
//! A call lives on one worker, so its packets take no lock. The signalling side reaches it
//! through a [`Handle`].

mod handle;
mod pace;
mod ports;
mod readiness;
mod worker;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::sync::Arc;

pub use handle::{Handle, Observer};
use ports::PortPool;
pub use ports::{BindError, MediaPorts, PortRange};
use worker::WorkerHandle;

use crate::media::Task;

/// The workers and the ports. Clones share them; the workers end with the last clone and call.
#[derive(Clone)]
pub struct Engine {
    workers: Arc<[Arc<WorkerHandle>]>,
    ports: Arc<PortPool>,
    /// The Differentiated Services code point of all media.
    pub dscp: u8,
}

impl Engine {
    pub fn start(ports: PortRange, workers: NonZeroUsize) -> io::Result<Self> {
        let spawn = |index| WorkerHandle::spawn(index).map(Arc::new);
        Ok(Self {
            workers: (0..workers.get()).map(spawn).collect::<io::Result<_>>()?,
            ports: Arc::new(PortPool::new(ports)),
            dscp: 0,
        })
    }

    /// Binds an even port for RTP and the next for RTCP.
    pub fn bind(&self, ip: IpAddr) -> Result<MediaPorts, BindError> {
        self.ports
            .bind(ip, None)
            .inspect(|ports| ports.set_tos(self.dscp << 2))
    }

    /// Binds a pair that was given back, if nobody has taken it since.
    pub fn bind_again(&self, address: SocketAddr) -> Result<MediaPorts, BindError> {
        self.ports
            .bind(address.ip(), Some(address.port()))
            .inspect(|ports| ports.set_tos(self.dscp << 2))
    }

    pub fn is_media_port(&self, address: SocketAddr) -> bool {
        self.ports.has_lent(address)
    }

    /// Runs a task on the least busy worker, with a pair of ports for each of its legs.
    pub fn run<T: Task + 'static>(&self, legs: Vec<MediaPorts>, task: T) -> Handle<T> {
        // Each running task's handle holds its worker, so the count of holders is the load.
        let worker = self.workers.iter().min_by_key(|w| Arc::strong_count(w));
        Handle::start(worker.expect("there is a worker").clone(), legs, task)
    }
}

#[cfg(test)]
mod tests;
