//! Writes requests and responses.

use std::net::{IpAddr, SocketAddr};

use super::{BodyPart, Extras, Headers, Method, NameAddr, Status, via};
use crate::random;
use crate::sip::digest::Authorizer;
use crate::sip::transport::{Destination, Flow, Transmit};

/// The kind of body that describes a session.
pub const ACCEPTED_TYPE: &str = "application/sdp";
const ALLOWED_METHODS: &str =
    "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, REFER, NOTIFY, INFO";
/// What a request may require of us.
pub const EXTENSIONS: [&str; 5] = ["100rel", "precondition", "replaces", "timer", TRICKLE_ICE];
/// The option tag and the INFO package of RFC 8840, and the body of such an INFO.
pub const TRICKLE_ICE: &str = "trickle-ice";
pub const TRICKLE_TYPE: &str = "application/trickle-ice-sdpfrag";
const PRODUCT: &str = concat!("amrd/", env!("CARGO_PKG_VERSION"));
const MAX_WARNING_CHARS: usize = 200;

/// The Max-Forwards of a request that starts here (8.1.1.6).
pub const MAX_FORWARDS: u32 = 70;

pub type Field = (&'static str, String);

/// A request to send.
#[derive(Clone, Debug)]
pub struct RequestDraft {
    pub method: Method,
    pub uri: String,
    /// These two are as in a [`Transmit`].
    pub flow: Flow,
    pub destination: Destination,
    /// Where the peer sends from, if a NAT may hide `destination`. Retransmissions go there too.
    pub fallback: Option<SocketAddr>,
    pub sent_by: SocketAddr,
    pub branch: String,
    pub max_forwards: u32,
    pub routes: Vec<String>,
    pub from: String,
    pub to: String,
    pub call_id: String,
    pub sequence: u32,
    pub contact: Option<String>,
    /// Those that belong to its method or to an extension.
    pub fields: Vec<Field>,
    pub authorization: Vec<Field>,
    pub authorizer: Authorizer,
    /// How often it has been amended and sent again.
    pub retries: u8,
    pub sdp: Option<String>,
    pub extras: Extras,
}

impl RequestDraft {
    /// The CANCEL or the ACK that shares this INVITE's branch (9.1, 17.1.1.3).
    pub fn companion(&self, method: Method) -> Self {
        Self {
            method,
            contact: None,
            fields: Vec::new(),
            authorization: Vec::new(),
            sdp: None,
            extras: Extras::default(),
            ..self.clone()
        }
    }

    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.set(name, value);
        self
    }

    pub fn with_extras(self, extras: Extras) -> Self {
        Self { extras, ..self }
    }

    /// Its SDP and its other parts, as one body.
    pub fn body(&self) -> Option<BodyPart> {
        BodyPart::assemble(self.sdp.as_deref(), &self.extras.parts)
    }

    /// Adds a field, in the place of any with its name.
    pub fn set(&mut self, name: &'static str, value: impl Into<String>) {
        self.fields.retain(|field| field.0 != name);
        self.fields.push((name, value.into()));
    }

    pub fn to_transmit(&self) -> Transmit {
        let via = format!(
            "SIP/2.0/{} {};branch={};rport",
            self.flow.protocol.name(),
            self.sent_by,
            self.branch
        );
        let mut fields = vec![
            ("Via", via),
            ("Max-Forwards", self.max_forwards.to_string()),
        ];
        fields.extend(self.routes.iter().map(|route| ("Route", route.clone())));
        fields.extend([
            ("From", self.from.clone()),
            ("To", self.to.clone()),
            ("Call-ID", self.call_id.clone()),
            ("CSeq", format!("{} {}", self.sequence, self.method)),
            ("User-Agent", PRODUCT.to_owned()),
        ]);
        if let Some(contact) = &self.contact {
            fields.extend([
                ("Contact", contact.clone()),
                ("Allow", ALLOWED_METHODS.to_owned()),
            ]);
        }
        fields.extend(self.fields.iter().chain(&self.authorization).cloned());
        fields.extend(info_package(self.sdp.as_deref()));
        let request_line = format!("{} {} SIP/2.0", self.method, self.uri);
        Transmit {
            flow: self.flow.clone(),
            destination: self.destination.clone(),
            octets: render(request_line, fields.iter(), &self.extras, self.body()),
        }
    }

    /// The request for its destination, and again for its fallback if it has one.
    pub fn to_every_destination(&self) -> Vec<Transmit> {
        let first = self.to_transmit();
        let second = self.fallback.map(|address| Transmit {
            destination: Destination::Address(address),
            ..first.clone()
        });
        [first].into_iter().chain(second).collect()
    }
}

/// What a response says, apart from what it copies from its request.
#[derive(Clone, Debug)]
pub struct Reply {
    pub status: Status,
    fields: Vec<Field>,
    sdp: Option<String>,
    extras: Extras,
}

impl Reply {
    pub fn new(status: Status) -> Self {
        Self {
            status,
            fields: Vec::new(),
            sdp: None,
            extras: Extras::default(),
        }
    }

    pub fn bad_request(why: &str) -> Self {
        Self::new(Status::BAD_REQUEST).with_warning(why)
    }

    /// An offer has come while another waits for our answer (14.2).
    pub fn try_later() -> Self {
        Self::new(Status::SERVER_ERROR)
            .with("Retry-After", random::generator().u8(..=10).to_string())
    }

    pub fn has_preconditions(&self) -> bool {
        self.sdp.as_deref().is_some_and(has_preconditions)
    }

    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.fields.push((name, value.into()));
        self
    }

    pub fn with_sdp(self, sdp: Option<String>) -> Self {
        Self { sdp, ..self }
    }

    pub fn with_extras(self, extras: Extras) -> Self {
        Self { extras, ..self }
    }

    pub fn with_capabilities(self) -> Self {
        self.with("Allow", ALLOWED_METHODS)
            .with("Accept", ACCEPTED_TYPE)
            .with("Supported", EXTENSIONS.join(", "))
    }

    /// Tells the peer's operator why (20.43). Nothing in `why` can leave the quoted string.
    pub fn with_warning(self, why: &str) -> Self {
        let plain = |c: &char| matches!(c, ' '..='~') && !matches!(c, '"' | '\\');
        let why: String = why.chars().filter(plain).take(MAX_WARNING_CHARS).collect();
        self.with("Warning", format!("399 amrd \"{why}\""))
    }
}

/// Where the responses to a request go, and the fields that they copy from it (8.2.6.2).
#[derive(Clone, Debug)]
pub struct ReturnPath {
    flow: Flow,
    destination: SocketAddr,
    /// The address in the top Via, if it shows that the sender is behind a NAT.
    pub inner_ip: Option<IpAddr>,
    copied: Vec<Field>,
    to: Option<String>,
}

impl ReturnPath {
    pub(super) fn of(request: &Headers, flow: &Flow) -> Option<Self> {
        let mut vias = request.list("Via");
        let top = via::stamp(vias.next()?, flow)?;
        // One line for them all, so that many short Vias cannot make the response outgrow the request.
        let vias = vias.fold(top.via, |all, via| all + "," + via);
        let mut copied = vec![("Via", vias)];
        for name in ["From", "Call-ID", "CSeq"] {
            copied.extend(request.first(name).map(|value| (name, value.to_owned())));
        }
        Some(Self {
            flow: flow.clone(),
            destination: top.destination,
            inner_ip: top.inner_ip,
            copied,
            to: request.first("To").map(str::to_owned),
        })
    }

    /// The response, with `tag` added to a To that has none.
    pub fn respond(&self, reply: &Reply, tag: &str) -> Transmit {
        let to = self
            .to
            .as_ref()
            .map(|to| match NameAddr::parse(to).and_then(|to| to.tag()) {
                Some(_) => ("To", to.clone()),
                None => ("To", format!("{to};tag={tag}")),
            });
        let server = ("Server", PRODUCT.to_owned());
        let package = info_package(reply.sdp.as_deref());
        let fields = self
            .copied
            .iter()
            .chain(&to)
            .chain(&reply.fields)
            .chain(&package)
            .chain([&server]);
        let body = BodyPart::assemble(reply.sdp.as_deref(), &reply.extras.parts);
        let status_line = format!("SIP/2.0 {}", reply.status);
        Transmit {
            flow: self.flow.clone(),
            destination: Destination::Address(self.destination),
            octets: render(status_line, fields, &reply.extras, body),
        }
    }
}

/// SDP that has them calls for their option tag in its message (RFC 3312 11).
pub fn has_preconditions(sdp: &str) -> bool {
    sdp.contains("\na=des:")
}

/// Whether SDP of ours tells the peer that it may send candidates later.
pub fn takes_trickle(sdp: &str) -> bool {
    sdp.contains("\na=ice-options:trickle")
}

/// The INFO package that a message with this SDP invites.
fn info_package(sdp: Option<&str>) -> Option<Field> {
    (sdp.is_some_and(takes_trickle)).then(|| ("Recv-Info", TRICKLE_ICE.to_owned()))
}

fn render<'a>(
    start_line: String,
    fields: impl Iterator<Item = &'a Field>,
    extras: &Extras,
    body: Option<BodyPart>,
) -> Vec<u8> {
    let own = fields.map(|(name, value)| (*name, value.as_str()));
    let line = |(name, value): (&str, &str)| format!("{name}: {value}\r\n");
    let mut head = start_line + "\r\n";
    head.extend(own.map(line));
    head.extend(extras.headers.end_to_end().map(line));
    head.extend(body.as_ref().map(BodyPart::head));
    let content = body.map(|body| body.content).unwrap_or_default();
    head += &format!("Content-Length: {}\r\n\r\n", content.len());
    [head.as_bytes(), &content].concat()
}
