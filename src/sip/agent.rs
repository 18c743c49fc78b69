//! A user agent on one port: it places calls and hands over those that come in.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, mpsc, watch};
use tokio::time::Instant;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::exchange::Exchange;
use super::message::{Message, Method};
use super::router::Router;
use super::session::Session;
use super::transport::Transport;
use super::{
    Call, DialogHandle, Extras, Flow, Headers, IncomingCall, Locator, Profile, Replaces, SavedCall,
    Status, TransportSettings, UnsolicitedSummary, Uri, call_task,
};
use crate::sync::lock;

/// How many ended calls may stay to absorb retransmissions. Past that they are forgotten at once.
const MAX_LINGERING: usize = 1024;
/// How many incoming calls may wait for the user to take them.
const BACKLOG: usize = 256;

/// A Call-ID and our tag.
pub(super) type DialogKey = (String, String);

/// What a dialog's task is sent.
#[expect(clippy::large_enum_variant, reason = "nearly all are messages")]
pub(super) enum Input {
    Message(Message),
    /// The call that replaces this one has been accepted.
    Replaced,
}

/// The way to the task of a call, a registration or a subscription.
#[derive(Clone)]
pub(super) struct Mailbox {
    pub sender: mpsc::Sender<Input>,
    /// A call's dialog, and its place under the limit on calls.
    pub call: Option<(DialogHandle, Weak<OwnedSemaphorePermit>)>,
}

/// The status that an INVITE over this flow, with these headers, would get now: 200 if it would be
/// taken, and 403 if its sender is a stranger.
pub type Admission = Box<dyn Fn(&Flow, &Headers) -> Status + Send + Sync>;

/// What the agent, its router and its calls' tasks share.
pub(super) struct Shared {
    pub transport: Transport,
    pub call_slots: Arc<Semaphore>,
    pub linger_slots: Semaphore,
    pub stopped: CancellationToken,
    pub summaries: broadcast::Sender<UnsolicitedSummary>,
    pub admission: OnceLock<Admission>,
    pub is_listening: watch::Sender<bool>,
    mailboxes: Mutex<HashMap<DialogKey, Mailbox>>,
}

impl Shared {
    pub fn mailboxes(&self) -> MutexGuard<'_, HashMap<DialogKey, Mailbox>> {
        lock(&self.mailboxes)
    }
}

/// A call to place.
pub struct Invitation {
    pub target: Uri,
    /// The URI in To, if not the target.
    pub to: Option<Uri>,
    /// Where the INVITE goes: the target's address, or a proxy's.
    pub flow: Flow,
    /// Where it goes next, one by one, after a 503, silence or a failure to send (RFC 3263 4.3).
    pub alternatives: Vec<Flow>,
    /// How long each server may take to send any response. By default that is 4 s, and 32 s for the last.
    pub patience: Option<Duration>,
    pub offer: Option<String>,
    pub extras: Extras,
    pub profile: Profile,
    /// Whether a 300, 301 or 302 is followed rather than taken as a refusal.
    pub follows_redirects: bool,
    /// The callee's call that this one is to replace.
    pub replaces: Option<Replaces>,
}

impl Invitation {
    /// With the default profile.
    pub fn new(target: impl Into<Uri>, flow: Flow, offer: Option<String>) -> Self {
        Self {
            target: target.into(),
            to: None,
            flow,
            alternatives: Vec::new(),
            patience: None,
            offer,
            extras: Extras::default(),
            profile: Profile::default(),
            follows_redirects: false,
            replaces: None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("the limit on calls is reached")]
    TooManyCalls,
    #[error("there is no route to the peer: {0}")]
    NoRoute(io::Error),
    #[error("a sips: URI can be called only over TLS")]
    NotSecure,
}

/// Dropping it closes the sockets and drops its calls without a word: hang them up first.
pub struct Agent {
    shared: Arc<Shared>,
    _stop: DropGuard,
}

impl Agent {
    /// [`Self::bind_with`], with the default settings.
    pub async fn bind(
        address: SocketAddr,
        max_calls: usize,
    ) -> io::Result<(Self, mpsc::Receiver<IncomingCall>)> {
        Self::bind_with(address, max_calls, TransportSettings::default()).await
    }

    /// Listens on `address`, over UDP and TCP. An INVITE gets 486 while `max_calls` are in progress, or if the
    /// receiver of incoming calls has been dropped.
    pub async fn bind_with(
        address: SocketAddr,
        max_calls: usize,
        settings: TransportSettings,
    ) -> io::Result<(Self, mpsc::Receiver<IncomingCall>)> {
        let stopped = CancellationToken::new();
        let is_listening = watch::Sender::new(!settings.starts_paused);
        let (transport, inbox) = Transport::bind(address, settings, &stopped).await?;
        let shared = Arc::new(Shared {
            transport,
            call_slots: Arc::new(Semaphore::new(max_calls.min(Semaphore::MAX_PERMITS))),
            linger_slots: Semaphore::new(MAX_LINGERING),
            stopped: stopped.clone(),
            summaries: broadcast::Sender::new(BACKLOG),
            admission: OnceLock::new(),
            is_listening,
            mailboxes: Mutex::default(),
        });
        let (arrivals, incoming) = mpsc::channel(BACKLOG);
        let router = Router::new(shared.clone(), arrivals);
        tokio::spawn(stopped.clone().run_until_cancelled_owned(router.run(inbox)));
        Ok((
            Self {
                shared,
                _stop: stopped.drop_guard(),
            },
            incoming,
        ))
    }

    /// The address bound, with the port that the system chose for port 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.shared.transport.bound()
    }

    /// Our address as `peer` reaches it; never a wildcard.
    pub fn address_towards(&self, peer: SocketAddr) -> Result<SocketAddr, CallError> {
        self.shared
            .transport
            .address_towards(peer)
            .map_err(CallError::NoRoute)
    }

    /// Our address as Via gives it over `flow`, which differs behind NAT.
    pub fn advertised_address(&self, flow: &Flow) -> Result<SocketAddr, CallError> {
        let hop = self.shared.transport.hop(flow);
        hop.map(|hop| hop.sent_by).map_err(CallError::NoRoute)
    }

    /// Has `admission` answer OPTIONS (11.2). A stranger's INVITE is then refused with no state
    /// kept, and the limit on the rate of other calls is the user's.
    pub fn admit_by(&self, admission: Admission) {
        self.shared.admission.get_or_init(|| admission);
    }

    /// Sends OPTIONS, and gives the final status. Safe to cancel.
    pub async fn probe(&self, target: Uri, flow: &Flow) -> anyhow::Result<Status> {
        let mut exchange = Exchange::new(self.shared());
        let mut dialog = exchange.dialog(target, flow, &Profile::default())?;
        let options = dialog.first_request(Method::Options, None);
        Ok(exchange.ask(options).await?.status)
    }

    /// Listens for TLS too, with the identity in its settings. Gives the address bound.
    pub async fn listen_tls(&self, address: SocketAddr) -> io::Result<SocketAddr> {
        (self
            .shared
            .transport
            .listen_tls(address, &self.shared.stopped))
        .await
    }

    pub fn locator(&self) -> Locator {
        self.shared.transport.settings.locator
    }

    /// While nobody listens to these, a NOTIFY outside any subscription gets 481.
    pub fn unsolicited_summaries(&self) -> broadcast::Receiver<UnsolicitedSummary> {
        self.shared.summaries.subscribe()
    }

    /// The first of `flows` that we have a route to and that takes a connection if it needs one,
    /// and those after it.
    pub async fn reach(&self, flows: Vec<Flow>) -> anyhow::Result<(Flow, Vec<Flow>)> {
        let mut cause = "there is no address to try".to_owned();
        let mut flows = flows.into_iter();
        while let Some(flow) = flows.next() {
            let (peer, protocol) = (flow.peer, flow.protocol.name());
            match self.shared.transport.open(&flow).await {
                Ok(_) => return Ok((flow, flows.collect())),
                Err(error) => cause = format!("cannot reach {peer} over {protocol}: {error}"),
            }
        }
        anyhow::bail!(cause)
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    /// While it does not listen, messages wait. A request in a call that is on its way here would
    /// otherwise get 481, which ends that call.
    pub fn set_listening(&self, is_listening: bool) {
        self.shared.is_listening.send_replace(is_listening);
    }

    /// Goes on with a call that was saved `age` ago.
    pub fn resume(&self, saved: SavedCall, age: Duration) -> Result<Call, CallError> {
        let (slot, session) = (self.slot()?, Session::resume(saved, age, Instant::now()));
        Ok(call_task::spawn(&self.shared, session, slot, None))
    }

    fn slot(&self) -> Result<Arc<OwnedSemaphorePermit>, CallError> {
        let slot = self.shared.call_slots.clone().try_acquire_owned();
        slot.map(Arc::new).map_err(|_| CallError::TooManyCalls)
    }

    /// Sends the INVITE.
    pub fn call(&self, invitation: Invitation) -> Result<Call, CallError> {
        if invitation.target.is_secure() && !invitation.flow.protocol.is_secure() {
            return Err(CallError::NotSecure);
        }
        let slot = self.slot()?;
        let hop = self.shared.transport.hop(&invitation.flow);
        let hop = hop.map_err(CallError::NoRoute)?;
        let session = Session::outgoing(invitation, hop, Instant::now());
        Ok(call_task::spawn(&self.shared, session, slot, None))
    }
}
