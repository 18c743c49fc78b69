//! The state that two user agents share, and the requests that it addresses (12).
//!
//! # Where a request goes
//!
//! | The dialog began over | A request goes |
//! |---|---|
//! | TCP or TLS | Over that connection. If it has closed, we open ours again; for the peer's, we connect to its URI |
//! | UDP, and the peer's Via shows a NAT | Where the peer sends from |
//! | UDP, and its URI has a private address while it sends from a public one | The same |
//! | UDP, and its URI has another private address, or another port | To the URI. If that brings no response, to both |
//! | UDP otherwise | To the URI: the first of the route set, or else Contact |

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::digest::Authorizer;
use super::message::{
    Extras, Headers, MAX_FORWARDS, Method, NameAddr, Request, RequestDraft, Response, SipUri, Uri,
};
use super::transport::{Destination, Flow, Hop, Protocol, is_private};
use super::{Profile, token};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialog {
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: Option<String>,
    /// We made the Call-ID.
    pub is_caller: bool,
    /// Where the first request went or came from.
    pub hop: Hop,
    /// Where the peer last sent from.
    source: Flow,
    route_to_peer: RouteToPeer,
    /// That of the INVITE that opens it.
    first_max_forwards: u32,
    pub peer_allows_update: bool,
    /// It began with a `sips:` URI, so our Contact is one too (8.1.1.8, 12.1.1).
    is_secure: bool,
    contact_user: String,
    /// From of our requests without its tag, and their To with its tag.
    local_party: String,
    remote_party: String,
    #[serde(with = "crate::stored::text")]
    remote_target: Uri,
    route_set: Vec<String>,
    local_sequence: u32,
    remote_sequence: Option<u32>,
}

/// What we know of the way to the peer's URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum RouteToPeer {
    /// The peer may be the sender of what we receive, so a NAT may hide its URI.
    MaybeDirect,
    /// What we receive comes through a proxy, whose address says nothing of the peer's.
    ThroughProxy,
    BehindNat,
    /// The user wants every request to take the first hop.
    Pinned,
}

impl Dialog {
    /// What a caller knows before any response (8.1.1).
    pub fn towards(target: Uri, hop: Hop, profile: &Profile) -> Self {
        Self {
            call_id: token::random() + &token::random(),
            local_tag: token::random(),
            remote_tag: None,
            is_caller: true,
            source: hop.flow.clone(),
            route_to_peer: match profile.keeps_next_hop {
                true => RouteToPeer::Pinned,
                false => RouteToPeer::MaybeDirect,
            },
            first_max_forwards: profile.max_forwards.unwrap_or(MAX_FORWARDS),
            peer_allows_update: false,
            is_secure: target.is_secure(),
            contact_user: profile.uri_user(),
            local_party: profile.party(&hop.sent_by.to_string()),
            remote_party: format!("<{target}>"),
            remote_target: target,
            route_set: profile.routes(),
            local_sequence: 0,
            remote_sequence: None,
            hop,
        }
    }

    /// The callee's side (12.1.1).
    pub fn from_invite(invite: &Request, local_tag: String, hop: Hop) -> Self {
        let field = |name| invite.headers.first(name).unwrap_or_default().to_owned();
        let contact = invite.headers.contact();
        let mut dialog = Self {
            call_id: invite.id.call_id.clone(),
            local_tag,
            remote_tag: invite.id.from_tag.clone(),
            is_caller: false,
            source: hop.flow.clone(),
            route_to_peer: RouteToPeer::MaybeDirect,
            first_max_forwards: MAX_FORWARDS,
            peer_allows_update: invite.headers.lists("Allow", "UPDATE"),
            is_secure: false,
            contact_user: Profile::default().uri_user(),
            local_party: field("To"),
            remote_party: field("From"),
            remote_target: contact.unwrap_or(hop.flow.peer.into()).into(),
            route_set: record_route(&invite.headers),
            local_sequence: 0,
            remote_sequence: Some(invite.id.sequence),
            hop,
        };
        dialog.is_secure = invite.uri.parse().is_ok_and(|uri: Uri| uri.is_secure())
            || dialog.next_uri().is_some_and(|uri| uri.is_secure());
        dialog.note_source(invite);
        dialog
    }

    /// Writes another URI than the target in To. Only before the first request.
    pub fn address_to(&mut self, callee: &Uri) {
        self.remote_party = format!("<{callee}>");
    }

    /// Sends the first request over another hop from now on.
    pub fn move_to(&mut self, hop: Hop) {
        self.source = hop.flow.clone();
        self.hop = hop;
    }

    /// Makes `target` the Request-URI of the first request. To stays as it is (8.1.3.4).
    pub fn redirect(&mut self, target: SipUri) {
        self.is_secure |= target.is_secure();
        self.remote_target = target.into();
    }

    /// Whether the first request must go through a server that the user chose, whatever its target.
    pub fn has_fixed_first_hop(&self) -> bool {
        !self.route_set.is_empty() || self.route_to_peer == RouteToPeer::Pinned
    }

    pub fn remote_target(&self) -> &Uri {
        &self.remote_target
    }

    /// The URI at which a third party can call the peer. Where proxies are in the dialog, the peer's
    /// Contact may be reachable only through them, so it is the address of record.
    pub fn public_uri(&self) -> Uri {
        let of_record = NameAddr::parse(&self.remote_party).and_then(|it| it.uri.parse().ok());
        let of_record = of_record.filter(|_| !self.route_set.is_empty());
        of_record.unwrap_or_else(|| self.remote_target.clone())
    }

    /// Completes the caller's side from a response that has a tag (12.1.2).
    pub fn establish(&mut self, response: &Response) {
        self.remote_tag.clone_from(&response.id.to_tag);
        self.remote_party = response.headers.first("To").unwrap_or_default().to_owned();
        self.route_set = record_route(&response.headers);
        self.route_set.reverse();
        self.peer_allows_update |= response.headers.lists("Allow", "UPDATE");
        self.refresh_target(&response.headers);
        self.set_source(&response.flow);
    }

    /// Follows the Contact of a re-INVITE or its 2xx. The route set never changes (12.2).
    pub fn refresh_target(&mut self, headers: &Headers) {
        if let Some(contact) = headers.contact() {
            self.remote_target = contact.into();
        }
    }

    /// Learns from a request of the peer's where it sends from, and whether that is through a NAT.
    pub fn note_source(&mut self, request: &Request) {
        if !self.set_source(&request.flow) || self.route_to_peer == RouteToPeer::Pinned {
            return;
        }
        let is_direct = request.headers.list("Via").count() == 1;
        let is_next_hop = |ip| {
            let next = self.next_uri().map(|uri| uri.destination().clone());
            matches!(next, Some(Destination::Address(next)) if next.ip() == ip)
        };
        self.route_to_peer = match request.return_path.inner_ip {
            Some(ip) if is_direct || is_next_hop(ip) => RouteToPeer::BehindNat,
            _ if is_direct || !self.route_set.is_empty() => RouteToPeer::MaybeDirect,
            _ => RouteToPeer::ThroughProxy,
        };
    }

    /// A request was answered from its fallback, so later ones go there first.
    pub fn note_nat(&mut self) {
        self.route_to_peer = RouteToPeer::BehindNat;
    }

    /// A dialog keeps its protocol. Gives whether `flow` has that one.
    fn set_source(&mut self, flow: &Flow) -> bool {
        let is_alike = flow.protocol.name() == self.hop.flow.protocol.name();
        if is_alike {
            self.source = flow.clone();
        }
        is_alike
    }

    /// Whether a request with this CSeq number is in order (12.2.2).
    pub fn advance_remote_sequence(&mut self, sequence: u32) -> bool {
        let in_order = self.remote_sequence.is_none_or(|last| sequence > last);
        if in_order {
            self.remote_sequence = Some(sequence);
        }
        in_order
    }

    pub fn contact(&self) -> String {
        format!("<{}>", self.contact_uri())
    }

    pub fn contact_uri(&self) -> String {
        let (user, address) = (&self.contact_user, self.hop.contact);
        match &self.hop.flow.protocol {
            Protocol::Tls(_) if self.is_secure => format!("sips:{user}@{address}"),
            protocol => format!("sip:{user}@{address}{}", protocol.uri_parameter()),
        }
    }

    /// The request that opens the dialog, or stands outside any. It takes the first hop.
    pub fn first_request(&mut self, method: Method, sdp: Option<String>) -> RequestDraft {
        RequestDraft {
            flow: self.hop.flow.clone(),
            destination: Destination::Address(self.hop.flow.peer),
            fallback: None,
            max_forwards: self.first_max_forwards,
            ..self.request(method, sdp)
        }
    }

    /// The next request (12.2.1.1).
    pub fn request(&mut self, method: Method, sdp: Option<String>) -> RequestDraft {
        let sequence = self.next_sequence();
        self.draft(method, sequence, sdp)
    }

    pub fn next_sequence(&mut self) -> u32 {
        self.local_sequence += 1;
        self.local_sequence
    }

    /// Numbers the next request above all those of `fork`, which began as a copy of this dialog.
    pub fn count_past(&mut self, fork: &Self) {
        self.local_sequence = self.local_sequence.max(fork.local_sequence);
    }

    /// For a dialog from a snapshot. We may have made so many `requests` since, and the peer may
    /// repeat its last (12.2.1.1 allows a gap).
    pub fn count_on(&mut self, requests: u32) {
        self.local_sequence = self
            .local_sequence
            .saturating_add(requests)
            .min(i32::MAX as u32);
        self.remote_sequence = self.remote_sequence.and_then(|it| it.checked_sub(1));
    }

    /// The ACK for a 2xx (13.2.2.4).
    pub fn ack(&self, sequence: u32, sdp: Option<String>) -> RequestDraft {
        self.draft(Method::Ack, sequence, sdp)
    }

    fn draft(&self, method: Method, sequence: u32, sdp: Option<String>) -> RequestDraft {
        let (uri, routes) = self.route();
        let (flow, destination, fallback) = self.next_hop();
        let refreshes_target = matches!(
            method,
            Method::Invite | Method::Update | Method::Refer | Method::Notify | Method::Subscribe
        );
        RequestDraft {
            method,
            uri,
            flow: flow.clone(),
            destination,
            fallback,
            sent_by: self.hop.sent_by,
            branch: token::branch(),
            max_forwards: MAX_FORWARDS,
            routes,
            from: format!("{};tag={}", self.local_party, self.local_tag),
            to: self.remote_party.clone(),
            call_id: self.call_id.clone(),
            sequence,
            contact: refreshes_target.then(|| self.contact()),
            fields: Vec::new(),
            authorization: Vec::new(),
            authorizer: Authorizer::default(),
            retries: 0,
            sdp,
            extras: Extras::default(),
        }
    }

    /// The first URI of the route set, or else the remote target.
    fn next_uri(&self) -> Option<SipUri> {
        match self.route_set.first() {
            Some(route) => NameAddr::parse(route)?.uri.parse().ok(),
            None => self.remote_target.as_sip().cloned(),
        }
    }

    /// The Request-URI and the Route values.
    fn route(&self) -> (String, Vec<String>) {
        let target = self.remote_target.to_string();
        match (self.route_set.split_first(), self.next_uri()) {
            // A strict router wants its own URI in the request line.
            (Some((_, rest)), Some(hop)) if hop.parameter("lr").is_none() => {
                let routes = rest.iter().cloned().chain([format!("<{target}>")]);
                (hop.to_string(), routes.collect())
            }
            _ => (target, self.route_set.clone()),
        }
    }

    /// The flow, destination and fallback of a request, by the table at the head of this file.
    fn next_hop<'a>(&'a self) -> (&'a Flow, Destination, Option<SocketAddr>) {
        let (first, source) = (&self.hop.flow, &self.source);
        let over = |flow: &'a Flow| (flow, Destination::Address(flow.peer), None);
        let we_connected = (self.is_caller && first.protocol.is_reliable())
            || matches!(first.protocol, Protocol::Tls(Some(_)));
        let is_fixed = we_connected || self.route_to_peer == RouteToPeer::Pinned;
        let Some(uri) = self.next_uri().filter(|_| !is_fixed) else {
            return over(first);
        };
        // Its port takes TLS alone, so only the flow that the peer chose can carry the dialog.
        if uri.is_secure() && !source.protocol.is_secure() {
            return over(source);
        }
        let named = uri.destination().clone();
        match (named, self.route_to_peer) {
            (named, _) if source.protocol.is_reliable() => (source, named, None),
            (_, RouteToPeer::BehindNat) => over(source),
            (Destination::Address(named), route) => {
                let (ip, seen) = (named.ip(), source.peer);
                if ip.is_ipv4() != seen.is_ipv4() || (is_private(ip) && !is_private(seen.ip())) {
                    return over(source);
                }
                let is_doubtful = route == RouteToPeer::MaybeDirect
                    && named != seen
                    && (is_private(ip) || ip == seen.ip());
                (
                    source,
                    Destination::Address(named),
                    is_doubtful.then_some(seen),
                )
            }
            (named, _) => (source, named, None),
        }
    }
}

fn record_route(headers: &Headers) -> Vec<String> {
    headers.list("Record-Route").map(str::to_owned).collect()
}
