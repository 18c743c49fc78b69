//! A worker for tests, with no thread and no network: the test carries its datagrams, and tokio's
//! paused clock is its time.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::mailbox::{AnyTask, Command, Mailbox, TaskId};
use super::ports::{MediaPorts, PortPool};
use super::{Engine, now};
use crate::media::{Component, Datagram, Outlet, SocketId};

/// A datagram's source, destination and octets.
pub type Sent = (SocketAddr, SocketAddr, Vec<u8>);

pub struct SimulatedWorker {
    inbox: mpsc::Receiver<Command>,
    tasks: BTreeMap<TaskId, (Box<dyn AnyTask>, Vec<MediaPorts>)>,
    /// What tasks have sent to addresses that are not theirs.
    pub sent: Vec<Sent>,
}

struct Wire<'a>(&'a [MediaPorts], &'a mut Vec<Sent>);

impl Outlet for Wire<'_> {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        let mut from = self.0[socket.leg].address();
        from.set_port(from.port() + socket.component as u16);
        self.1.push((from, to, octets.to_vec()));
    }
}

impl Engine {
    pub fn simulated() -> (Self, SimulatedWorker) {
        let (commands, inbox) = mpsc::channel();
        let poll = mio::Poll::new().unwrap();
        let waker = mio::Waker::new(poll.registry(), mio::Token(0)).unwrap();
        let engine = Self {
            workers: Arc::new([Arc::new(Mailbox::new(
                commands,
                Arc::new(waker),
                Arc::default(),
            ))]),
            ports: Arc::new(PortPool::new(Default::default())),
            kernel: None,
            dscp: 0,
            telemetry: Arc::default(),
            is_draining: Arc::default(),
        };
        let (tasks, sent) = Default::default();
        (engine, SimulatedWorker { inbox, tasks, sent })
    }
}

impl SimulatedWorker {
    /// Runs something that waits for nothing but this worker.
    pub fn complete<T>(&mut self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(tokio::task::unconstrained(future));
        loop {
            let polled = future
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()));
            while let Ok(command) = self.inbox.try_recv() {
                self.obey(command);
            }
            if let Poll::Ready(output) = polled {
                return output;
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Start(running) => {
                self.tasks
                    .insert(running.id, (running.task, running.sockets.0));
            }
            Command::Apply(id, action) => {
                let (task, ports) = self.tasks.get_mut(&id).unwrap();
                action(&mut **task, now(), &mut Wire(ports, &mut self.sent));
            }
            Command::Stop(id, reply) => {
                if let Some(((task, _), reply)) = self.tasks.remove(&id).zip(reply) {
                    drop(reply.send(task));
                }
            }
            Command::Ping(reply) => drop(reply.send(())),
            Command::Release(..) | Command::Exit => {}
        }
    }

    /// Gives a datagram to the task that has its destination, and so on for what that sends.
    pub fn deliver(&mut self, (from, to, mut octets): Sent) {
        let rtp = SocketAddr::new(to.ip(), to.port() & !1);
        let component = [Component::Rtp, Component::Rtcp][usize::from(to.port() & 1)];
        let mut onward = Vec::new();
        let found = self.tasks.values_mut().find_map(|(task, ports)| {
            Some((
                ports.iter().position(|it| it.address() == rtp)?,
                task,
                &*ports,
            ))
        });
        let Some((leg, task, ports)) = found else {
            return self.sent.push((from, to, octets));
        };
        let (socket, octets) = (SocketId { leg, component }, &mut octets);
        task.on_datagram(
            now(),
            Datagram {
                socket,
                from,
                octets,
            },
            &mut Wire(ports, &mut onward),
        );
        onward.into_iter().for_each(|sent| self.deliver(sent));
    }

    /// Moves the clock on, and does what is then due.
    pub fn advance(&mut self, time: Duration) {
        // The clock moves at the first poll.
        let _ = pin!(tokio::time::advance(time)).poll(&mut Context::from_waker(Waker::noop()));
        let (mut onward, now) = (Vec::new(), now());
        for (task, ports) in self
            .tasks
            .values_mut()
            .filter(|(task, _)| task.deadline() <= now)
        {
            task.on_timeout(now, &mut Wire(ports, &mut onward));
        }
        onward.into_iter().for_each(|sent| self.deliver(sent));
    }

    pub fn tasks(&self) -> usize {
        self.tasks.len()
    }
}
