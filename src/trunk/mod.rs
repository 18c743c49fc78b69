//! The trunk: a back-to-back user agent (B2BUA) between listed peers, with a relay in the media path.
//!
//! A call has two legs, each with its own dialog and its own offer and answer. Side 0 is the
//! caller's leg, and side 1 the callee's.

mod call;
mod directory;
mod headers;
mod health;
mod monitor;
mod number;
mod peer;
mod privacy;
mod rejection;
mod routing;

use std::sync::{Arc, Mutex};

use tokio::sync::mpsc::Receiver;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use self::call::B2buaCall;
use self::directory::Directory;
pub use self::headers::HeaderRules;
pub use self::health::{Health, PeerStatus};
use self::monitor::Monitors;
pub use self::number::Rewrite;
pub use self::peer::{DtmfMethod, Limits, Location, Peer, Source};
use self::rejection::Rejection;
pub use self::routing::{Route, Routing};
use crate::relay::Relay;
use crate::relay::state::{Order, Orders};
use crate::sip::{Agent, Authenticator, Command, Denial, Flow, Headers, IncomingCall, Status};
use crate::sync::lock;

const REALM: &str = "amrd";

pub struct Trunk {
    agent: Arc<Agent>,
    routing: Mutex<Arc<Routing>>,
    relay: Arc<Relay>,
    authenticator: Authenticator,
    monitors: Monitors,
    directory: Directory,
    /// Cancelled while the calls are not this node's.
    leaving: Mutex<CancellationToken>,
}

impl Trunk {
    pub fn new(agent: Agent, routing: Routing, relay: Arc<Relay>) -> Arc<Self> {
        let agent = Arc::new(agent);
        let leaving = CancellationToken::new();
        if relay.is_standing_by() {
            leaving.cancel();
        }
        let trunk = Arc::new(Self {
            leaving: leaving.into(),
            monitors: Monitors::new(agent.clone()),
            agent,
            routing: Mutex::default(),
            relay,
            authenticator: Authenticator::new(REALM),
            directory: Directory::default(),
        });
        trunk.set_routing(routing);
        trunk
    }

    /// Calls in progress keep the peers that they began with. A peer that keeps its name keeps its
    /// count of calls, and if it stays where it is, its health and its registration.
    pub fn set_routing(&self, mut routing: Routing) {
        routing.take_states_from(&self.routing());
        if !self.leaving().is_cancelled() {
            self.monitors.follow(&routing.peers);
        }
        *lock(&self.routing) = Arc::new(routing);
    }

    fn routing(&self) -> Arc<Routing> {
        lock(&self.routing).clone()
    }

    fn leaving(&self) -> CancellationToken {
        lock(&self.leaving).clone()
    }

    /// In the order of their names.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.routing().peers.iter().map(|it| it.status()).collect()
    }

    /// Ends both legs of a call. Gives whether there is such a call.
    pub fn hang_up(&self, id: u64) -> bool {
        self.directory.hang_up(id)
    }

    /// Carries calls until `stop`, then hangs them up and unregisters.
    pub async fn serve(
        self: Arc<Self>,
        mut incoming: Receiver<IncomingCall>,
        mut orders: Orders,
        stop: CancellationToken,
    ) {
        if !self.leaving().is_cancelled() {
            self.start_admitting().await;
        }
        let mut calls = JoinSet::new();
        loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => break,
                order = orders.next() => self.obey(order, &mut calls, &stop).await,
                Some(call) = incoming.recv() => {
                    while calls.try_join_next().is_some() {}
                    calls.spawn(self.clone().carry(call, stop.clone()));
                }
            }
        }
        drop(incoming);
        let hanging_up = async { while calls.join_next().await.is_some() {} };
        tokio::join!(hanging_up, self.monitors.stop());
    }

    async fn start_admitting(self: &Arc<Self>) {
        // Until its name is looked up, a peer would be taken for a stranger.
        monitor::first_lookups(&self.routing().peers).await;
        let trunk = Arc::downgrade(self);
        self.agent.admit_by(Box::new(move |flow, headers| {
            let trunk = trunk.upgrade();
            trunk.map_or(Status::SERVICE_UNAVAILABLE, |it| {
                it.availability(flow, headers)
            })
        }));
    }

    /// A standby neither hears its peers, nor probes them, nor registers with them.
    async fn obey(
        self: &Arc<Self>,
        order: Order,
        calls: &mut JoinSet<()>,
        stop: &CancellationToken,
    ) {
        match order {
            Order::Resume(resumed) => {
                let was_standing_by = self.leaving().is_cancelled();
                if was_standing_by {
                    *lock(&self.leaving) = CancellationToken::new();
                }
                for call in resumed {
                    if let Some(call) = B2buaCall::resume(self.clone(), call, stop.clone()).await {
                        calls.spawn(call.run());
                    }
                }
                if was_standing_by {
                    self.agent.set_listening(true);
                    self.monitors.follow(&self.routing().peers);
                    self.start_admitting().await;
                }
            }
            Order::Leave(_) => {
                self.agent.set_listening(false);
                self.leaving().cancel();
                self.monitors.abandon();
                while calls.join_next().await.is_some() {}
            }
        }
    }

    fn peer_at(&self, flow: &Flow, headers: &Headers) -> Option<Arc<Peer>> {
        // SDP could name our SIP port as a peer's, and so have the relay send it a stranger's words.
        let is_relayed = !flow.protocol.is_reliable() && self.relay.engine.is_media_port(flow.peer);
        let peer = self.routing().peer_at(flow, headers.via_port());
        peer.filter(|_| !is_relayed)
    }

    /// What an INVITE would get now, its number aside.
    fn availability(&self, flow: &Flow, headers: &Headers) -> Status {
        match self.peer_at(flow, headers) {
            None => Status::FORBIDDEN,
            Some(peer) if peer.is_full() || !self.relay.has_room() => Status::SERVICE_UNAVAILABLE,
            Some(_) => Status::OK,
        }
    }

    async fn carry(self: Arc<Self>, incoming: IncomingCall, stop: CancellationToken) {
        let Some(caller) = self.peer_at(&incoming.flow, &incoming.extras.headers) else {
            let why = "this address is not a listed peer";
            return Rejection::new(Status::FORBIDDEN, why).refuse(&incoming);
        };
        if let Some(credentials) = caller.credentials.clone() {
            match caller
                .is_challenged
                .then(|| self.authenticator.admit(&incoming, &credentials))
            {
                Some(Err(Denial::Challenged)) => return,
                Some(Err(Denial::WrongPassword)) => {
                    return warn!(peer = caller.name, "refused a call: wrong password");
                }
                _ => incoming.call.send(Command::UseCredentials {
                    credentials,
                    realm: None,
                }),
            }
        }
        if let Some(call) = B2buaCall::open(self, incoming, caller, stop) {
            call.run().await;
        }
    }
}
