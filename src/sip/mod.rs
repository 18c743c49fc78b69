//! SIP (RFC 3261), as caller and callee.
//!
//! An [`Agent`] owns the sockets and gives each call a task. Its user drives a [`Call`] with
//! [`Command`]s and hears [`Event`]s; SDP passes through as opaque text, and other header fields
//! and bodies as [`Extras`]. The rules of a call are in
//! `session`, which owns no socket or clock. A request that belongs to no call is answered without
//! keeping any state (8.2.7). Bare clause numbers in this module are RFC 3261's.
//!
//! Of `rsipstack` we use the parsers alone. Its transport and transaction layers queue without
//! bound, drop a request that they cannot parse with no response, log whole messages, look up
//! names on the receive path, and advertise the first IPv4 interface when bound to a wildcard.

mod agent;
mod call;
mod call_task;
mod dialog;
mod digest;
mod dtmf;
mod exchange;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod message;
mod message_waiting;
mod profile;
mod registration;
mod replaces;
mod router;
mod screening;
mod session;
mod subscription;
#[cfg(test)]
mod tests;
mod token;
mod transaction;
mod transport;

pub use agent::{Agent, Invitation};
pub use call::{Call, Command, End, Event, Fork, IncomingCall};
pub use digest::{Authenticator, Credentials, Denial, Secret};
pub use dtmf::InfoDigit;
pub use message::{
    BodyPart, Extras, Headers, NameAddr, SipUri, Status, TRICKLE_TYPE, Uri, escape_user, user_of,
};
pub use message_waiting::{MessageSummary, UnsolicitedSummary};
pub use profile::Profile;
pub use registration::{Account, Addressee, Registrant, Registration, RegistrationState};
pub use replaces::{DialogHandle, Referral, Replaces};
pub use session::SavedCall;
pub use transport::{
    DEFAULT_PORT, Flow, Locator, Protocol, TlsIdentity, TransportSettings, Trust, protocol_of,
    route_to,
};
