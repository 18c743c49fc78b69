//! Media sockets and the worker threads that run calls on them.
//!
//! A call lives on one worker, so its packets take no lock. The signalling side reaches it
//! through a [`Handle`].

mod handle;
#[cfg_attr(not(target_os = "linux"), path = "kernel/absent.rs")]
mod kernel;
mod load;
mod mailbox;
mod outbox;
mod pace;
mod ports;
mod readiness;
mod reflexive;
#[cfg(test)]
mod simulated;
mod worker;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub use handle::{Handle, Observer};
use kernel::{Kernel, Rules};
pub use load::Load;
use mailbox::{Command, Mailbox};
use ports::PortPool;
pub use ports::{BindError, MediaPorts, PortRange};
#[cfg(test)]
pub use simulated::SimulatedWorker;

use crate::media::Task;
use crate::telemetry::{Overload, Telemetry};

/// New calls are refused while a worker is busier than this.
const MAX_BUSY_SHARE: f32 = 0.85;
const PING_PATIENCE: Duration = Duration::from_secs(1);

/// The time, on the clock that a test can pause.
pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

/// The workers and the ports. Clones share them; the workers end with the last clone and call.
#[derive(Clone)]
pub struct Engine {
    workers: Arc<[Arc<Mailbox>]>,
    ports: Arc<PortPool>,
    kernel: Option<Arc<Kernel>>,
    /// The Differentiated Services code point of all media.
    pub dscp: u8,
    pub telemetry: Arc<Telemetry>,
    is_draining: Arc<AtomicBool>,
}

impl Engine {
    pub fn start(ports: PortRange, workers: NonZeroUsize) -> io::Result<Self> {
        let telemetry = Arc::<Telemetry>::default();
        let spawn = |index| Mailbox::spawn(index, telemetry.clone()).map(Arc::new);
        Ok(Self {
            workers: (0..workers.get()).map(spawn).collect::<io::Result<_>>()?,
            ports: Arc::new(PortPool::new(ports)),
            kernel: None,
            dscp: 0,
            telemetry,
            is_draining: Arc::default(),
        })
    }

    /// From now on, the kernel forwards the streams that tasks offload.
    pub fn forward_in_kernel(&mut self) -> anyhow::Result<()> {
        self.kernel = Some(Kernel::start(self.ports.range)?);
        Ok(())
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

    /// The share of its time that each worker works.
    pub fn busy_shares(&self) -> Vec<f32> {
        self.workers
            .iter()
            .map(|worker| worker.busy.get())
            .collect()
    }

    /// Whether every worker is still going round.
    pub async fn is_responsive(&self) -> bool {
        for worker in self.workers.iter() {
            let (reply, pong) = tokio::sync::oneshot::channel();
            worker.send(Command::Ping(reply));
            if !matches!(tokio::time::timeout(PING_PATIENCE, pong).await, Ok(Ok(()))) {
                return false;
            }
        }
        true
    }

    /// From now on, new calls are refused.
    pub fn drain(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }

    /// Why a new call would be refused now.
    pub fn refusal(&self) -> Option<Overload> {
        if self.is_draining.load(Ordering::Relaxed) {
            return Some(Overload::Draining);
        }
        self.workers
            .iter()
            .any(|worker| worker.busy.get() > MAX_BUSY_SHARE)
            .then_some(Overload::Busy)
    }

    /// Lets a new call in, or counts its refusal.
    pub fn admit(&self) -> Result<(), Overload> {
        self.refusal()
            .map_or(Ok(()), |refusal| Err(self.telemetry.refuse(refusal)))
    }

    /// Runs a task on the least loaded worker, with a pair of ports for each of its legs.
    pub fn run<T: Task + 'static>(&self, legs: Vec<MediaPorts>, task: T) -> Handle<T> {
        let rules = self.kernel.clone().map(Rules::new).map(Box::new);
        Handle::start(self.least_loaded().clone(), rules, legs, task)
    }

    /// Says what a task costs from now on. Only an answer tells that, so a task that has grown
    /// moves to another worker if that evens the load. Its observers must then be made anew.
    pub async fn set_load<T: Task + 'static>(&self, handle: &mut Handle<T>, load: Load) {
        let has_grown = load > handle.load();
        handle.set_load(load);
        let least = self.least_loaded();
        if has_grown && least.load() + load.0 < handle.worker_load() {
            handle.move_to(least.clone()).await;
        }
    }

    /// By the cost of its tasks, since a burst of calls is set up before any of it is measured.
    fn least_loaded(&self) -> &Arc<Mailbox> {
        let by_load = |one: &&Arc<Mailbox>, other: &&Arc<Mailbox>| {
            let by_measure = one.busy.get().total_cmp(&other.busy.get());
            one.load().cmp(&other.load()).then(by_measure)
        };
        self.workers
            .iter()
            .min_by(by_load)
            .expect("there is a worker")
    }
}

#[cfg(test)]
mod tests;
