//! The state that two user agents share, and the requests that it addresses (12).

use std::net::SocketAddr;

use super::message::{Headers, Method, NameAddr, Request, RequestDraft, Response, SipUri};
use super::token;
use super::transport::Destination;

#[derive(Clone, Debug)]
pub struct Dialog {
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: Option<String>,
    /// We made the Call-ID.
    pub is_caller: bool,
    /// Our address in Via and Contact.
    pub local_address: SocketAddr,
    /// Where the first INVITE went or came from.
    pub peer: SocketAddr,
    /// From and To of our requests, tags and all.
    local_party: String,
    remote_party: String,
    remote_target: SipUri,
    route_set: Vec<String>,
    local_sequence: u32,
    remote_sequence: Option<u32>,
}

impl Dialog {
    /// What a caller knows before any response (8.1.1).
    pub fn towards(target: SipUri, peer: SocketAddr, local_address: SocketAddr) -> Self {
        let local_tag = token::random();
        Self {
            call_id: token::random() + &token::random(),
            local_party: format!("<sip:amrd@{local_address}>;tag={local_tag}"),
            local_tag,
            remote_tag: None,
            is_caller: true,
            local_address,
            peer,
            remote_party: format!("<{target}>"),
            remote_target: target,
            route_set: Vec::new(),
            local_sequence: 0,
            remote_sequence: None,
        }
    }

    /// The callee's side (12.1.1).
    pub fn from_invite(invite: &Request, local_tag: String, local_address: SocketAddr) -> Self {
        let field = |name| invite.headers.first(name).unwrap_or_default();
        Self {
            call_id: invite.id.call_id.clone(),
            local_party: format!("{};tag={local_tag}", field("To")),
            local_tag,
            remote_tag: invite.id.from_tag.clone(),
            is_caller: false,
            local_address,
            peer: invite.source,
            remote_party: field("From").to_owned(),
            remote_target: invite
                .headers
                .contact()
                .unwrap_or_else(|| invite.source.into()),
            route_set: invite
                .headers
                .list("Record-Route")
                .map(str::to_owned)
                .collect(),
            local_sequence: 0,
            remote_sequence: Some(invite.id.sequence),
        }
    }

    /// Completes the caller's side from a 2xx (12.1.2).
    pub fn establish(&mut self, response: &Response) {
        self.remote_tag.clone_from(&response.id.to_tag);
        self.remote_party = response.headers.first("To").unwrap_or_default().to_owned();
        self.route_set = response
            .headers
            .list("Record-Route")
            .map(str::to_owned)
            .collect();
        self.route_set.reverse();
        self.refresh_target(&response.headers);
    }

    /// Follows the Contact of a re-INVITE or its 2xx. The route set never changes (12.2).
    pub fn refresh_target(&mut self, headers: &Headers) {
        if let Some(contact) = headers.contact() {
            self.remote_target = contact;
        }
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
        format!("<sip:amrd@{}>", self.local_address)
    }

    /// The INVITE that opens the dialog. It goes to the address that the user resolved.
    pub fn first_invite(&mut self, sdp: Option<String>) -> RequestDraft {
        let destination = Destination::Address(self.peer);
        RequestDraft {
            destination,
            ..self.request(Method::Invite, sdp)
        }
    }

    /// The next request (12.2.1.1).
    pub fn request(&mut self, method: Method, sdp: Option<String>) -> RequestDraft {
        self.local_sequence += 1;
        self.draft(method, self.local_sequence, sdp)
    }

    /// The ACK for a 2xx (13.2.2.4).
    pub fn ack(&self, sequence: u32, sdp: Option<String>) -> RequestDraft {
        self.draft(Method::Ack, sequence, sdp)
    }

    fn draft(&self, method: Method, sequence: u32, sdp: Option<String>) -> RequestDraft {
        let (uri, routes, destination) = self.route();
        RequestDraft {
            method,
            uri,
            destination,
            sent_by: self.local_address,
            branch: token::branch(),
            routes,
            from: self.local_party.clone(),
            to: self.remote_party.clone(),
            call_id: self.call_id.clone(),
            sequence,
            contact: (method == Method::Invite).then(|| self.contact()),
            sdp,
        }
    }

    /// The Request-URI, the Route values and the next hop.
    fn route(&self) -> (String, Vec<String>, Destination) {
        let target = self.remote_target.to_string();
        let Some((first, rest)) = self.route_set.split_first() else {
            return (target, Vec::new(), self.remote_target.destination().clone());
        };
        match NameAddr::parse(first).and_then(|route| route.uri.parse::<SipUri>().ok()) {
            None => (
                target,
                self.route_set.clone(),
                Destination::Address(self.peer),
            ),
            Some(hop) if hop.parameter("lr").is_some() => {
                (target, self.route_set.clone(), hop.destination().clone())
            }
            // A strict router wants its own URI in the request line.
            Some(hop) => {
                let routes = rest
                    .iter()
                    .cloned()
                    .chain([format!("<{target}>")])
                    .collect();
                (hop.to_string(), routes, hop.destination().clone())
            }
        }
    }
}
