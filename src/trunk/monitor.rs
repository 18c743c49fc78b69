//! Keeps in touch with each peer: looks its name up, probes it with OPTIONS, and registers with it.

use std::collections::HashMap;
use std::future::pending;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::{Health, Location, Peer};
use crate::sip::{Agent, Registrant, RegistrationState};
use crate::sync::lock;

const LOOKUP_PERIOD: Duration = Duration::from_secs(60);
const LOOKUP_RETRY: Duration = Duration::from_secs(5);
/// How long the first calls wait for the peers' names.
const FIRST_LOOKUP_LIMIT: Duration = Duration::from_secs(3);
/// Three transmissions over UDP.
const PROBE_LIMIT: Duration = Duration::from_secs(2);
const PROBE_PAUSE_WHILE_DOWN: Duration = Duration::from_secs(1);
/// How often a registration's path is tried, which also keeps a NAT open.
const KEEP_ALIVE: Duration = Duration::from_secs(25);

struct Monitor {
    location: Location,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

pub struct Monitors {
    agent: Arc<Agent>,
    by_name: Mutex<HashMap<String, Monitor>>,
}

impl Monitors {
    pub fn new(agent: Arc<Agent>) -> Self {
        let by_name = Mutex::default();
        Self { agent, by_name }
    }

    /// Starts one for each peer that is new or has moved, and stops those that no peer needs.
    pub fn follow(&self, peers: &[Arc<Peer>]) {
        let mut monitors = lock(&self.by_name);
        let mut old = std::mem::take(&mut *monitors);
        for peer in peers {
            let Some(location) = peer.location.clone() else {
                peer.set_servers(Vec::new());
                continue;
            };
            let monitor = match old.remove(&peer.name) {
                Some(same) if same.location == location => same,
                earlier => self.start(peer.clone(), location, earlier),
            };
            monitors.insert(peer.name.clone(), monitor);
        }
        old.values().for_each(|monitor| monitor.stop.cancel());
    }

    /// Returns once every peer is unregistered.
    pub async fn stop(&self) {
        let monitors = std::mem::take(&mut *lock(&self.by_name));
        monitors.values().for_each(|monitor| monitor.stop.cancel());
        for monitor in monitors.into_values() {
            let _ = monitor.task.await;
        }
    }

    /// Stops at once and stays registered, since another process goes on at our address.
    pub fn abandon(&self) {
        (lock(&self.by_name).drain()).for_each(|(_, monitor)| monitor.task.abort());
    }

    fn start(&self, peer: Arc<Peer>, location: Location, earlier: Option<Monitor>) -> Monitor {
        if let Some(flow) = location.fixed.clone() {
            peer.set_servers(vec![flow]);
        }
        let (agent, stop) = (self.agent.clone(), CancellationToken::new());
        let (place, stopped) = (location.clone(), stop.clone());
        let task = tokio::spawn(async move {
            // Its unregistering must not undo our registering.
            if let Some(earlier) = earlier {
                earlier.stop.cancel();
                let _ = earlier.task.await;
            }
            tokio::join!(
                stopped.run_until_cancelled(look_up(&agent, &peer, &place)),
                stopped.run_until_cancelled(probe(&agent, &peer, &place)),
                register(&agent, &peer, &place, &stopped),
            );
        });
        Monitor {
            location,
            stop,
            task,
        }
    }
}

/// Waits until each host name has been looked up once, or it has taken too long.
pub async fn first_lookups(peers: &[Arc<Peer>]) {
    let limit = Instant::now() + FIRST_LOOKUP_LIMIT;
    for peer in peers {
        if peer.location.as_ref().is_some_and(|it| it.fixed.is_none()) {
            let _ = timeout_at(limit, peer.state.was_looked_up.notified()).await;
        }
    }
}

/// While DNS fails, the peer keeps the servers that it had.
async fn look_up(agent: &Agent, peer: &Peer, location: &Location) {
    while location.fixed.is_none() {
        let pause = match agent.locator().locate(&location.uri).await {
            Ok(flows) => {
                peer.set_servers(flows);
                LOOKUP_PERIOD
            }
            Err(error) => {
                warn!(peer = peer.name, "{error:#}");
                LOOKUP_RETRY
            }
        };
        peer.state.was_looked_up.notify_one();
        sleep(pause).await;
    }
}

async fn probe(agent: &Arc<Agent>, peer: &Arc<Peer>, location: &Location) {
    loop {
        let mut probes = JoinSet::new();
        for (flow, health) in peer.servers() {
            if health == Health::Down || location.probe_interval.is_some() {
                let (agent, peer, target) = (agent.clone(), peer.clone(), location.uri.clone());
                probes.spawn(async move {
                    let status = timeout(PROBE_LIMIT, agent.probe(target.into(), &flow)).await;
                    peer.on_probe(&flow, status.ok().and_then(Result::ok));
                });
            }
        }
        while probes.join_next().await.is_some() {}
        let servers = peer.servers();
        if servers.is_empty() || servers.iter().any(|it| it.1 == Health::Down) {
            sleep(PROBE_PAUSE_WHILE_DOWN).await;
            continue;
        }
        let regular = async {
            match location.probe_interval {
                Some(interval) => sleep(interval).await,
                None => pending().await,
            }
        };
        tokio::select! {
            () = regular => {}
            () = peer.state.went_down.notified() => {}
        }
    }
}

async fn register(agent: &Arc<Agent>, peer: &Peer, location: &Location, stop: &CancellationToken) {
    let Some(account) = &location.account else {
        return;
    };
    let registrant = Registrant {
        agent: agent.clone(),
        keep_alive: Some(KEEP_ALIVE),
    };
    peer.set_registration(Some(RegistrationState::Registering));
    let report = |state| {
        match &state {
            RegistrationState::Registered(_) => info!(peer = peer.name, "registered"),
            RegistrationState::Failed { cause, .. } => {
                warn!(peer = peer.name, "cannot register: {cause}")
            }
            _ => {}
        }
        peer.set_registration(Some(state));
    };
    registrant.keep(account, stop, report).await;
    peer.set_registration(None);
}
