//! What other threads ask of a worker, and their way to it.

use std::any::Any;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use std::{io, thread};

use mio::Waker;
use tokio::sync::oneshot;

use super::kernel::Rules;
use super::load::{BusyShare, LoadMeter};
use super::ports::MediaPorts;
use super::worker::{Running, Worker};
use crate::media::{Event, Outlet, Task};
use crate::telemetry::Telemetry;

pub trait AnyTask: Task + Any {}
impl<T: Task + Any> AnyTask for T {}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TaskId(u64);

type Action = Box<dyn FnOnce(&mut dyn AnyTask, Instant, &mut dyn Outlet) + Send>;

pub enum Command {
    Start(Running),
    Apply(TaskId, Action),
    Stop(TaskId, Option<oneshot::Sender<Box<dyn AnyTask>>>),
    /// Gives a task up, still running, for another worker to start.
    Release(TaskId, oneshot::Sender<Running>),
    Ping(oneshot::Sender<()>),
    Exit,
}

/// The other threads' way to a worker. Dropping it ends the worker.
pub struct Mailbox {
    commands: mpsc::Sender<Command>,
    waker: Arc<Waker>,
    /// The sum of its tasks' loads.
    pub load: AtomicUsize,
    pub busy: Arc<BusyShare>,
}

impl Mailbox {
    pub fn spawn(index: usize, telemetry: Arc<Telemetry>) -> io::Result<Self> {
        let (commands, inbox) = mpsc::channel();
        let busy = Arc::<BusyShare>::default();
        let worker = Worker::new(LoadMeter::new(busy.clone(), telemetry))?;
        let waker = worker.waker.clone();
        (thread::Builder::new().name(format!("media-{index}")))
            .spawn(move || worker.run(&inbox))?;
        Ok(Self::new(commands, waker, busy))
    }

    pub fn new(commands: mpsc::Sender<Command>, waker: Arc<Waker>, busy: Arc<BusyShare>) -> Self {
        let load = AtomicUsize::new(0);
        Self {
            commands,
            waker,
            load,
            busy,
        }
    }

    pub fn load(&self) -> usize {
        self.load.load(Ordering::Relaxed)
    }

    pub fn start(
        &self,
        rules: Option<Box<Rules>>,
        legs: Vec<MediaPorts>,
        task: Box<dyn AnyTask>,
        events: tokio::sync::mpsc::Sender<Event>,
    ) -> TaskId {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = TaskId(NEXT_ID.fetch_add(1, Ordering::Relaxed));
        self.send(Command::Start(Running::new(id, task, rules, legs, events)));
        id
    }

    /// If the worker is gone the command is dropped, and its reply channel says so.
    pub fn send(&self, command: Command) {
        if self.commands.send(command).is_ok()
            && let Err(error) = self.waker.wake()
        {
            tracing::error!("cannot wake a media worker: {error}");
        }
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        self.send(Command::Exit);
    }
}
