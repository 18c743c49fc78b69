//! Runs one session against the sockets and the clock. A fault here ends this call alone.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::{Instant, sleep_until, timeout};

use super::agent::{CallKey, Letter, Shared};
use super::message::Message;
use super::session::Session;
use super::transaction::LIFETIME;
use super::transport::{Destination, Flow, Protocol, Transmit, resolve};
use super::{Call, Command, Event};

const MAILBOX: usize = 32;
const EVENTS: usize = 32;
const LOOKUP_LIMIT: Duration = Duration::from_secs(2);

struct CallTask {
    shared: Arc<Shared>,
    key: CallKey,
    session: Session,
    mailbox: mpsc::Receiver<Letter>,
    commands: mpsc::UnboundedReceiver<Command>,
    /// The user still holds the [`Call`].
    attended: bool,
    events: mpsc::Sender<Event>,
    /// Its place under the limit on calls, given back when it ends.
    slot: Option<OwnedSemaphorePermit>,
    last_lookup: Option<(Destination, SocketAddr)>,
    /// What brought the latest request, and takes the responses (18.2.2).
    return_flow: Flow,
}

pub fn spawn(shared: &Arc<Shared>, session: Session, slot: OwnedSemaphorePermit) -> Call {
    let (post, mailbox) = mpsc::channel(MAILBOX);
    let (command_sender, commands) = mpsc::unbounded_channel();
    let (events, event_receiver) = mpsc::channel(EVENTS);
    let dialog = session.dialog();
    let local_ip = dialog.local_address.ip();
    let key = (dialog.call_id.clone(), dialog.local_tag.clone());
    shared.mailboxes().insert(key.clone(), post);
    let task = CallTask {
        return_flow: dialog.flow(),
        shared: shared.clone(),
        key,
        session,
        mailbox,
        commands,
        attended: true,
        events,
        slot: Some(slot),
        last_lookup: None,
    };
    tokio::spawn(shared.stopped.clone().run_until_cancelled_owned(task.run()));
    Call {
        commands: command_sender,
        events: event_receiver,
        local_ip,
    }
}

impl CallTask {
    async fn run(mut self) {
        self.flush().await;
        while self.session.is_live() {
            self.step().await;
        }
        let shared = self.shared.clone();
        if let Ok(_lingering) = shared.linger_slots.try_acquire() {
            let absorb = async {
                while self.session.deadline().is_some() {
                    self.step().await;
                }
            };
            let _ = timeout(LIFETIME, absorb).await;
        }
    }

    async fn step(&mut self) {
        let deadline = self.session.deadline();
        tokio::select! {
            Some((message, flow)) = self.mailbox.recv() => {
                if matches!(message, Message::Request(_)) {
                    self.return_flow = flow;
                }
                self.session.on_message(message, Instant::now());
            }
            command = self.commands.recv(), if self.attended => {
                self.attended = command.is_some();
                self.session.on_command(command.unwrap_or(Command::HangUp), Instant::now());
            }
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                self.session.on_timer(Instant::now());
            }
        }
        self.flush().await;
    }

    /// Messages go before events, so that a user who exits on an event leaves nothing unsent.
    async fn flush(&mut self) {
        if !self.session.is_live() {
            self.slot = None;
        }
        for transmit in self.session.take_transmits() {
            let flow = self.flow_for(&transmit).await;
            if self
                .shared
                .transport
                .send(&transmit.text, &flow)
                .await
                .is_err()
            {
                self.session.on_send_failure();
            }
        }
        for event in self.session.take_events() {
            // Progress is the one event that a peer can cause without limit.
            if !matches!(event, Event::Progress { .. }) || self.events.capacity() > EVENTS / 2 {
                let _ = self.events.try_send(event);
            }
        }
    }

    /// A call that began on a connection stays on it for as long as that lasts.
    async fn flow_for(&mut self, transmit: &Transmit) -> Flow {
        let dialog = self.session.dialog();
        let is_response = transmit.text.starts_with("SIP/");
        let mut flow = if is_response {
            self.return_flow.clone()
        } else {
            dialog.flow()
        };
        // Those that we opened can be opened again; the peer's came from a port that takes none.
        let is_ours = matches!(flow.protocol, Protocol::Tls(_))
            || (dialog.is_caller && flow == dialog.flow());
        let is_open = self.shared.transport.connections.find(&flow).is_some();
        if !(flow.protocol.is_reliable() && (is_open || is_ours)) {
            flow.peer = self.address_of(transmit.destination.clone()).await;
        }
        flow
    }

    /// A name that does not resolve falls back to where the call came from or went.
    async fn address_of(&mut self, destination: Destination) -> SocketAddr {
        match (&destination, &self.last_lookup) {
            (Destination::Address(address), _) => return *address,
            (_, Some((name, address))) if *name == destination => return *address,
            _ => {}
        }
        let dialog = self.session.dialog();
        let lookup = timeout(
            LOOKUP_LIMIT,
            resolve(&destination, Some(dialog.local_address.ip())),
        );
        let address = lookup
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or(dialog.peer);
        self.last_lookup = Some((destination, address));
        address
    }
}

impl Drop for CallTask {
    fn drop(&mut self) {
        self.shared.mailboxes().remove(&self.key);
    }
}
