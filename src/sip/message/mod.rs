//! SIP messages: those that we read, and those that we write.

mod address;
mod body;
mod headers;
mod parse;
mod status;
#[cfg(test)]
mod tests;
mod uri;
mod via;
mod write;

pub use address::{NameAddr, parameter, quote, split_list, unquote};
pub use body::{BodyPart, Extras};
pub use headers::Headers;
use parse::split_head;
pub use parse::{Unusable, parse};
pub use rsipstack::sip::Method;
pub use status::Status;
pub use uri::{SipUri, Uri, escape_user, user_of};
pub use write::{
    ACCEPTED_TYPE, EXTENSIONS, Field, MAX_FORWARDS, Reply, RequestDraft, ReturnPath, TRICKLE_ICE,
    TRICKLE_TYPE, has_preconditions, takes_trickle,
};

use super::Flow;

/// A message that was read whole.
#[derive(Debug)]
pub enum Message {
    Request(Request),
    Response(Response),
}

/// What ties a message to its dialog and its transaction.
#[derive(Clone, Debug)]
pub struct Identity {
    pub call_id: String,
    pub from_tag: Option<String>,
    pub to_tag: Option<String>,
    /// The number in CSeq.
    pub sequence: u32,
    /// The method in CSeq.
    pub method: Method,
    /// Of the top Via. Empty from a peer that follows RFC 2543.
    pub branch: String,
}

impl Identity {
    /// Whether `request` is this one again (17.2.3).
    pub fn is_transaction_of(&self, request: &Self) -> bool {
        self.method == request.method && self.shares_branch(request)
    }

    /// CSeq tells apart those with no branch.
    pub fn shares_branch(&self, request: &Self) -> bool {
        self.branch == request.branch && self.sequence == request.sequence
    }
}

#[derive(Clone, Debug)]
pub struct Request {
    pub id: Identity,
    pub uri: String,
    pub headers: Headers,
    /// Its body, or the parts of a multipart one.
    pub parts: Vec<BodyPart>,
    /// What brought it.
    pub flow: Flow,
    pub return_path: ReturnPath,
}

#[derive(Clone, Debug)]
pub struct Response {
    pub id: Identity,
    pub status: Status,
    pub headers: Headers,
    pub parts: Vec<BodyPart>,
    pub flow: Flow,
}

impl Message {
    pub fn extras(&self) -> Extras {
        match self {
            Self::Request(request) => request.extras(),
            Self::Response(response) => extras_of(&response.headers, &response.parts),
        }
    }
}

impl Request {
    pub fn sdp(&self) -> Option<String> {
        sdp_of(&self.parts)
    }

    pub fn extras(&self) -> Extras {
        extras_of(&self.headers, &self.parts)
    }
}

impl Response {
    pub fn sdp(&self) -> Option<String> {
        sdp_of(&self.parts)
    }
}

fn sdp_of(parts: &[BodyPart]) -> Option<String> {
    let part = parts.iter().find(|part| part.has_type(ACCEPTED_TYPE));
    part.map(BodyPart::text)
}

fn extras_of(headers: &Headers, parts: &[BodyPart]) -> Extras {
    let others = parts.iter().filter(|part| !part.has_type(ACCEPTED_TYPE));
    Extras {
        headers: headers.clone(),
        parts: others.cloned().collect(),
    }
}
