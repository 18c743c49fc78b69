//! ICE on one port (RFC 8445): the `is` crate's agent, within bounds.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use is::stun::{StunMessage, StunPacket};
use is::{CandidateKind, IceAgent, IceAgentEvent, IceCreds, Protocol};
use serde::{Deserialize, Serialize};

use crate::negotiate::{Candidate, Ice, IceCredentials};
use crate::random;
use crate::rate::RateLimit;

/// The time between two checks: Ta.
const PACING: Duration = Duration::from_millis(20);
/// The most addresses that the peer may have, or may see us at. Each takes memory in the agent.
const MAX_ADDRESSES: usize = 64;
/// Far above what an agent that keeps to Ta sends.
const MAX_CHECKS_A_SECOND: u32 = 200;
/// How long the path from before a restart serves, if no new one is found (RFC 7675 5.1).
const CONSENT_TIME: Duration = Duration::from_secs(30);
/// By the type preference of RFC 8445 5.1.2.2.
const PEER_REFLEXIVE_PRIORITY: u32 = 110 << 24;

pub struct Checks {
    agent: IceAgent,
    local: SocketAddr,
    /// The addresses that have proved the credentials.
    verified: Vec<SocketAddr>,
    nominated: Option<SocketAddr>,
    /// The path from before a restart, and when its consent ends.
    former: Option<(SocketAddr, Instant)>,
    /// A peer nominates only once, so an agent that goes on from a snapshot may never be connected.
    /// It then keeps the consent for that path itself: when it ends, and whether it has.
    inherited: Option<(Instant, bool)>,
    allowance: RateLimit,
    pub deadline: Instant,
}

#[derive(Serialize, Deserialize)]
pub struct SavedChecks {
    is_controlling: bool,
    destination: Option<SocketAddr>,
}

fn creds(credentials: &IceCredentials) -> IceCreds {
    IceCreds {
        ufrag: credentials.ufrag.clone(),
        pass: credentials.password.clone(),
    }
}

impl Checks {
    /// The agent knows only one component, so each port has an agent of its own.
    pub fn new(ours: &Ice, theirs: &Ice, local: SocketAddr, leads: bool, now: Instant) -> Self {
        let mut agent = IceAgent::new(creds(&ours.credentials));
        agent.set_ice_lite(ours.is_lite);
        agent.set_controlling(theirs.is_lite || (leads && !ours.is_lite));
        agent.set_control_tie_breaker(random::generator().u64(..));
        agent.set_timing_advance(PACING);
        agent.set_remote_credentials(creds(&theirs.credentials));
        if let Ok(host) = is::Candidate::host(local, Protocol::Udp) {
            agent.add_local_candidate(host);
        }
        Self {
            agent,
            local,
            verified: Vec::new(),
            nominated: None,
            former: None,
            inherited: None,
            allowance: RateLimit::per_second(MAX_CHECKS_A_SECOND),
            deadline: now,
        }
    }

    /// Whether these are the sides that it was made for. If not, ICE restarts.
    pub fn is_between(&self, ours: &Ice, theirs: &Ice) -> bool {
        *self.agent.local_credentials() == creds(&ours.credentials)
            && self.agent.remote_credentials() == Some(&creds(&theirs.credentials))
    }

    pub fn is_controlling(&self) -> bool {
        self.agent.controlling()
    }

    /// Media goes on along the path of `before` until a new one is nominated.
    pub fn take_over_from(&mut self, before: &Self, now: Instant) {
        self.former = before.destination().map(|it| (it, now + CONSENT_TIME));
        self.verified.extend(before.destination());
    }

    pub fn save(&self) -> SavedChecks {
        SavedChecks {
            is_controlling: self.is_controlling(),
            destination: self.destination(),
        }
    }

    /// Media flows at once on the path that was in use.
    pub fn resume(&mut self, saved: &SavedChecks, now: Instant) {
        self.agent.set_controlling(saved.is_controlling);
        if let Some(address) = saved.destination {
            (self.nominated, self.inherited) = (Some(address), Some((now + CONSENT_TIME, false)));
            self.verified.push(address);
            self.add_address(address, PEER_REFLEXIVE_PRIORITY, now);
        }
    }

    pub fn add_candidate(&mut self, candidate: &Candidate, now: Instant) {
        self.add_address(candidate.address, candidate.priority, now);
    }

    fn add_address(&mut self, address: SocketAddr, priority: u32, now: Instant) {
        let known = || self.agent.remote_candidates();
        if known().count() < MAX_ADDRESSES && known().all(|it| it.addr() != address) {
            let (foundation, kind) = (address.to_string(), CandidateKind::Host);
            self.agent.add_remote_candidate(is::Candidate::from_parts(
                foundation,
                1,
                Protocol::Udp,
                priority,
                address,
                kind,
                None,
                None,
                None,
            ));
            self.deadline = now;
        }
    }

    /// Returns whether the message is the peer's.
    pub fn on_stun(&mut self, now: Instant, from: SocketAddr, octets: &[u8]) -> bool {
        let Ok(message) = StunMessage::parse(octets) else {
            return false;
        };
        let is_known = self.verified.contains(&from);
        let has_room = (is_known || self.verified.len() < MAX_ADDRESSES)
            && self.agent.local_candidates().count() < MAX_ADDRESSES;
        // Only what is authentic uses up the allowance, so a stranger cannot crowd the peer out.
        if !(self.agent.accepts_message(&message) && has_room && self.allowance.allows(now)) {
            return false;
        }
        if !is_known && message.is_binding_request() {
            self.trigger_check(from);
        }
        if self.nominated == Some(from) && !message.is_binding_request() {
            self.inherited = self.inherited.map(|_| (now + CONSENT_TIME, false));
        }
        let packet = StunPacket {
            proto: Protocol::Udp,
            source: from,
            destination: self.local,
            message,
        };
        self.agent.handle_packet(now, packet);
        if !is_known {
            self.verified.push(from);
        }
        if !self.agent.state().is_connected() {
            self.deadline = now;
        }
        true
    }

    /// Our first checks often overtake our SDP, and are dropped. The agent makes no triggered
    /// check (RFC 8445 7.3.1.4), but it checks a new pair at once.
    fn trigger_check(&mut self, from: SocketAddr) {
        let known = self.agent.remote_candidates().find(|it| it.addr() == from);
        if let Some(candidate) = known {
            self.agent.invalidate_candidate(&candidate);
            self.agent.add_remote_candidate(candidate);
        }
    }

    /// Does what is due, and sends what waits.
    pub fn run(&mut self, now: Instant, send: &mut dyn FnMut(SocketAddr, &[u8])) {
        let is_due = now >= self.deadline;
        if is_due {
            self.agent.handle_timeout(now);
        }
        while let Some(transmit) = self.agent.poll_transmit() {
            send(transmit.destination, &transmit.contents);
        }
        while let Some(event) = self.agent.poll_event() {
            if let IceAgentEvent::NominatedSend { destination, .. } = event {
                (self.nominated, self.former, self.inherited) = (Some(destination), None, None);
            }
        }
        self.former.take_if(|(_, end)| now >= *end);
        self.inherited = self.inherited.map(|(end, _)| (end, now >= end));
        let next = self
            .agent
            .poll_timeout()
            .unwrap_or(now)
            .max(now + PACING / 2);
        // A steady stream of datagrams must not put the timer off.
        self.deadline = if is_due {
            next
        } else {
            next.min(self.deadline)
        };
    }

    pub fn has_nominated(&self) -> bool {
        self.nominated.is_some()
    }

    pub fn has_verified(&self, from: SocketAddr) -> bool {
        self.verified.contains(&from)
    }

    /// Where media may go. A full agent's consent lasts while its checks are answered (RFC 7675).
    pub fn destination(&self) -> Option<SocketAddr> {
        let has_consent = self.agent.ice_lite()
            || self.agent.state().is_connected()
            || self.inherited.is_some_and(|(_, has_ended)| !has_ended);
        let former = self.former.map(|(address, _)| address);
        self.nominated.filter(|_| has_consent).or(former)
    }
}
