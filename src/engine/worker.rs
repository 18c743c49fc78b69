//! One thread that runs the sockets and timers of many calls.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use mio::{Events, Poll, Token, Waker};
use slab::Slab;

use super::kernel::Rules;
use super::load::{self, LoadMeter};
use super::mailbox::{AnyTask, Command, TaskId};
use super::outbox::Outbox;
use super::pace::Pace;
use super::ports::MediaPorts;
use super::readiness;
use crate::media::{Component, Datagram, Event, Outlet, SocketId};

const COMMANDS: Token = Token(usize::MAX);
/// Two legs of two sockets. A token is a task's key times this, plus the socket.
const SOCKETS_PER_TASK: usize = 4;
/// The largest UDP payload, so that no datagram is cut short.
const MAX_DATAGRAM: usize = 65_535;

pub struct Sockets(pub Vec<MediaPorts>);

impl Outlet for Sockets {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        // A datagram that cannot go is lost like any other, and the peer's reports show it.
        let _ = self.0[socket.leg].sockets[socket.component as usize].send_to(octets, to);
    }
}

/// Sends at once, and remembers that it has.
struct Watched<'a>(&'a mut Sockets, &'a mut bool);

impl Outlet for Watched<'_> {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        *self.1 = true;
        self.0.send(socket, to, octets);
    }
}

pub struct Running {
    pub id: TaskId,
    pub task: Box<dyn AnyTask>,
    /// Before the sockets, so that the rules are gone when another task gets the ports.
    rules: Option<Box<Rules>>,
    pub sockets: Sockets,
    last_reads: [Instant; SOCKETS_PER_TASK],
    events: tokio::sync::mpsc::Sender<Event>,
    /// The one entry for this task in the heap that still counts.
    timer: Option<Instant>,
    span: tracing::Span,
}

impl Running {
    pub fn new(
        id: TaskId,
        task: Box<dyn AnyTask>,
        rules: Option<Box<Rules>>,
        legs: Vec<MediaPorts>,
        events: tokio::sync::mpsc::Sender<Event>,
    ) -> Self {
        assert!(legs.len() * 2 <= SOCKETS_PER_TASK);
        Self {
            id,
            task,
            rules,
            sockets: Sockets(legs),
            last_reads: [Instant::now(); SOCKETS_PER_TASK],
            events,
            timer: None,
            span: tracing::Span::current(),
        }
    }
}

pub struct Worker {
    poll: Poll,
    /// Kept open here too, since closing it would take back the wake-up that brings `Exit`.
    pub waker: Arc<Waker>,
    tasks: Slab<Running>,
    keys: HashMap<TaskId, usize>,
    timers: BinaryHeap<Reverse<(Instant, usize)>>,
    buffer: Vec<u8>,
    load: LoadMeter,
}

impl Worker {
    pub fn new(load: LoadMeter) -> io::Result<Self> {
        let poll = Poll::new()?;
        Ok(Self {
            waker: Arc::new(Waker::new(poll.registry(), COMMANDS)?),
            poll,
            tasks: Slab::new(),
            keys: HashMap::new(),
            timers: BinaryHeap::new(),
            buffer: vec![0; MAX_DATAGRAM],
            load,
        })
    }

    pub fn run(mut self, inbox: &mpsc::Receiver<Command>) {
        let mut ready = Events::with_capacity(1_024);
        let (mut pace, mut outbox) = (Pace::new(Instant::now()), Outbox::default());
        loop {
            let next_timer = self.timers.peek().map(|Reverse((due, _))| *due);
            let timeout = next_timer.map(|due| due.saturating_duration_since(Instant::now()));
            let timeout = timeout
                .into_iter()
                .chain(self.load.is_settling().then_some(load::WINDOW))
                .min();
            if let Err(error) = self.poll.poll(&mut ready, timeout)
                && error.kind() != io::ErrorKind::Interrupted
            {
                return tracing::error!("a media worker has failed: {error}");
            }
            let (began, mut has_commands, mut has_passed_on) = (Instant::now(), false, false);
            for event in &ready {
                match event.token() {
                    COMMANDS => has_commands = true,
                    token => self.read(token, &mut has_passed_on),
                }
            }
            // After the reads, so that a call's last packets count before it stops.
            if has_commands && !inbox.try_iter().all(|command| self.obey(command)) {
                return;
            }
            pace.on_reads(began, ready.iter().count(), has_passed_on);
            let (timers_until, next_round) = pace.plan(began);
            self.fire_timers(timers_until.max(Instant::now()), &mut outbox);
            let ended = Instant::now();
            self.load.on_round(began, ended);
            // A command cuts the rest short.
            if let Some(rest) = next_round.checked_duration_since(ended)
                && let Ok(command) = inbox.recv_timeout(rest)
                && !self.obey(command)
            {
                return;
            }
        }
    }

    /// Returns whether to go on.
    fn obey(&mut self, command: Command) -> bool {
        let now = Instant::now();
        match command {
            Command::Start(running) => self.start(running),
            Command::Apply(id, action) => {
                if let Some(&key) = self.keys.get(&id) {
                    self.drive(key, |r, _| action(&mut *r.task, now, &mut r.sockets));
                }
            }
            Command::Stop(id, reply) => {
                if let Some(&key) = self.keys.get(&id) {
                    self.drive(key, |running, _| {
                        running.rules = None;
                        running.task.on_close(now, &mut running.sockets);
                    });
                    if let Some((task, reply)) = self.remove(key).map(|it| it.task).zip(reply) {
                        let _ = reply.send(task);
                    }
                }
            }
            Command::Release(id, reply) => {
                if let Some(mut running) =
                    self.keys.get(&id).copied().and_then(|key| self.remove(key))
                {
                    for socket in running
                        .sockets
                        .0
                        .iter_mut()
                        .flat_map(|leg| &mut leg.sockets)
                    {
                        readiness::unwatch(self.poll.registry(), socket);
                    }
                    running.timer = None;
                    let _ = reply.send(running);
                }
            }
            Command::Ping(reply) => drop(reply.send(())),
            Command::Exit => return false,
        }
        true
    }

    fn start(&mut self, mut running: Running) {
        let key = self.tasks.vacant_key();
        let sockets = running
            .sockets
            .0
            .iter_mut()
            .flat_map(|leg| &mut leg.sockets);
        for (index, socket) in sockets.enumerate() {
            let token = Token(key * SOCKETS_PER_TASK + index);
            if let Err(error) = readiness::watch(self.poll.registry(), socket, token) {
                return tracing::error!(parent: &running.span, "cannot watch a media port: {error}");
            }
        }
        self.keys.insert(running.id, key);
        self.tasks.insert(running);
        self.drive(key, |_, _| {});
    }

    fn remove(&mut self, key: usize) -> Option<Running> {
        let running = self.tasks.try_remove(key)?;
        self.keys.remove(&running.id);
        Some(running)
    }

    fn read(&mut self, token: Token, has_sent: &mut bool) {
        let (key, index) = (token.0 / SOCKETS_PER_TASK, token.0 % SOCKETS_PER_TASK);
        let id = SocketId {
            leg: index / 2,
            component: [Component::Rtp, Component::Rtcp][index % 2],
        };

        self.drive(key, |running, buffer| {
            let now = Instant::now();
            let last_read = std::mem::replace(&mut running.last_reads[index], now);
            for _ in 0..readiness::reads(now - last_read) {
                match running.sockets.0[id.leg].sockets[index % 2].recv_from(buffer) {
                    Ok((length, from)) => {
                        let datagram = Datagram {
                            socket: id,
                            from,
                            octets: &mut buffer[..length],
                        };
                        let out = &mut Watched(&mut running.sockets, has_sent);
                        running.task.on_datagram(now, datagram, out);
                    }
                    Err(_) => break,
                }
            }
        });
    }

    fn fire_timers(&mut self, now: Instant, outbox: &mut Outbox) {
        while let Some(&Reverse((due, key))) = self.timers.peek().filter(|top| top.0.0 <= now) {
            self.timers.pop();
            if self.tasks.get(key).is_some_and(|r| r.timer == Some(due)) {
                self.load.on_timer(due.elapsed());
                self.drive(key, |running, _| {
                    running.timer = None;
                    outbox.sender = key;
                    running.task.on_timeout(now, outbox);
                });
            }
            if outbox.is_full() {
                self.flush(outbox);
            }
        }
        self.flush(outbox);
    }

    fn flush(&mut self, outbox: &mut Outbox) {
        outbox.flush(|key, socket, to, octets| {
            if let Some(running) = self.tasks.get_mut(key) {
                running.sockets.send(socket, to, octets);
            }
        });
    }

    /// Runs `step` on a task, then passes on its events and sets its timer. A panic ends it alone.
    fn drive(&mut self, key: usize, step: impl FnOnce(&mut Running, &mut [u8])) {
        let Some(running) = self.tasks.get_mut(key) else {
            return;
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            if let Some(rules) = &mut running.rules {
                rules.suspend(&mut *running.task, &mut self.buffer);
            }
            step(running, &mut self.buffer);
            let rules = running.rules.as_mut();
            let log_due = rules.and_then(|it| it.resume(&mut *running.task, &running.sockets.0));
            while let Some(event) = running.task.poll_event() {
                let _ = running.events.try_send(event);
            }
            log_due
                .into_iter()
                .fold(running.task.deadline(), Instant::min)
        }));
        match outcome {
            Ok(due) if running.timer.is_none_or(|timer| due < timer) => {
                running.timer = Some(due);
                self.timers.push(Reverse((due, key)));
            }
            Ok(_) => {}
            Err(_) => {
                tracing::error!(parent: &running.span, "a fault in its media has ended the call");
                self.remove(key);
            }
        }
    }
}
