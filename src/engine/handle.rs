//! The signalling side's hold on a running task.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::sync::{mpsc, oneshot};

use super::Load;
use super::kernel::Rules;
use super::mailbox::{AnyTask, Command, Mailbox, TaskId};
use super::ports::MediaPorts;
use crate::media::{Event, Outlet, Task};

/// Events that may wait for the signalling side. Later ones are dropped.
const EVENT_BACKLOG: usize = 64;

/// Dropping it ends the task. Its methods give `None` if the task has ended by a fault.
pub struct Handle<T> {
    worker: Arc<Mailbox>,
    id: TaskId,
    load: Load,
    events: mpsc::Receiver<Event>,
    task: PhantomData<fn() -> T>,
}

impl<T: Task + 'static> Handle<T> {
    pub(super) fn start(
        worker: Arc<Mailbox>,
        rules: Option<Box<Rules>>,
        legs: Vec<MediaPorts>,
        task: T,
    ) -> Self {
        let (sender, events) = mpsc::channel(EVENT_BACKLOG);
        worker.load.fetch_add(Load::LEAST.0, Ordering::Relaxed);
        Self {
            id: worker.start(rules, legs, Box::new(task), sender),
            load: Load::LEAST,
            worker,
            events,
            task: PhantomData,
        }
    }

    pub(super) fn load(&self) -> Load {
        self.load
    }

    pub(super) fn worker_load(&self) -> usize {
        self.worker.load()
    }

    pub(super) fn set_load(&mut self, load: Load) {
        self.worker.load.fetch_add(load.0, Ordering::Relaxed);
        self.worker
            .load
            .fetch_sub(std::mem::replace(&mut self.load, load).0, Ordering::Relaxed);
    }

    /// The sockets stay open, so no packet is lost.
    pub(super) async fn move_to(&mut self, worker: Arc<Mailbox>) {
        let (reply, released) = oneshot::channel();
        self.worker.send(Command::Release(self.id, reply));
        if let Ok(running) = released.await {
            worker.send(Command::Start(running));
            worker.load.fetch_add(self.load.0, Ordering::Relaxed);
            std::mem::replace(&mut self.worker, worker)
                .load
                .fetch_sub(self.load.0, Ordering::Relaxed);
        }
    }

    /// Runs `action` on the task, on its worker.
    pub async fn with<R: Send + 'static>(
        &self,
        action: impl FnOnce(&mut T, Instant, &mut dyn Outlet) -> R + Send + 'static,
    ) -> Option<R> {
        self.observer().ask(action).await
    }

    pub fn observer(&self) -> Observer<T> {
        Observer {
            worker: Arc::downgrade(&self.worker),
            id: self.id,
            task: PhantomData,
        }
    }

    pub async fn next_event(&mut self) -> Option<Event> {
        self.events.recv().await
    }

    /// The same, for one who waits on several tasks.
    pub fn poll_event(&mut self, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.events.poll_recv(context)
    }

    /// Closes the task, gives its ports back, and returns it.
    pub async fn stop(self) -> Option<T> {
        let (reply, result) = oneshot::channel();
        self.worker.send(Command::Stop(self.id, Some(reply)));
        let task: Box<dyn Any> = result.await.ok()?;
        task.downcast().ok().map(|task| *task)
    }
}

impl<T> Drop for Handle<T> {
    fn drop(&mut self) {
        self.worker.load.fetch_sub(self.load.0, Ordering::Relaxed);
        self.worker.send(Command::Stop(self.id, None));
    }
}

/// A way to read a task that does not keep it running.
pub struct Observer<T> {
    worker: Weak<Mailbox>,
    id: TaskId,
    task: PhantomData<fn() -> T>,
}

impl<T: Task + 'static> Observer<T> {
    /// Asks at once; the future only waits for the answer.
    pub fn read<R: Send + 'static>(
        &self,
        read: fn(&T) -> R,
    ) -> impl Future<Output = Option<R>> + use<T, R> {
        self.ask(move |task, _, _| read(task))
    }

    /// The same, for what changes the task.
    pub fn ask<R: Send + 'static, A>(
        &self,
        action: A,
    ) -> impl Future<Output = Option<R>> + use<T, R, A>
    where
        A: FnOnce(&mut T, Instant, &mut dyn Outlet) -> R + Send + 'static,
    {
        let (reply, result) = oneshot::channel();
        let action = move |task: &mut dyn AnyTask, now, out: &mut dyn Outlet| {
            let task = (task as &mut dyn Any).downcast_mut();
            // The asker may have stopped waiting.
            let _ = reply.send(action(task.expect("the handle has its type"), now, out));
        };
        if let Some(worker) = self.worker.upgrade() {
            worker.send(Command::Apply(self.id, Box::new(action)));
        }
        async { result.await.ok() }
    }
}
