//! A call as its user sees it: commands in, events out.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::sync::mpsc;

use super::Status;

/// What the user asks of a call. One that does not fit the call's state is ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// Sends a provisional response to the peer's INVITE.
    Progress { status: Status, sdp: Option<String> },
    /// Accepts the peer's INVITE or re-INVITE: with the answer, or with an offer if it had none.
    Accept { sdp: String },
    /// Refuses it. After a re-INVITE the call goes on as it was.
    Reject { status: Status, why: String },
    /// Sends a re-INVITE.
    Reinvite { offer: Option<String> },
    /// Answers the offer in an [`Event::Accepted`], when our INVITE had none.
    Acknowledge { answer: String },
    /// Ends the call in the way that its state calls for: CANCEL, a refusal or BYE.
    HangUp,
}

/// What happens to a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A provisional response to our first INVITE, other than 100.
    Progress { status: Status, sdp: Option<String> },
    /// The peer accepted our INVITE or re-INVITE. If that had no offer, this is the peer's, and
    /// the ACK waits for [`Command::Acknowledge`].
    Accepted { sdp: Option<String> },
    /// The peer acknowledged our acceptance, with its answer if we made the offer.
    Confirmed { sdp: Option<String> },
    /// The peer's re-INVITE, which waits for [`Command::Accept`] or [`Command::Reject`].
    Reinvited { offer: Option<String> },
    /// Our re-INVITE failed and the call goes on as it was. After glare, `retry_after` says when
    /// to make a fresh offer (14.1).
    ReinviteRefused {
        status: Status,
        retry_after: Option<Duration>,
    },
    /// The last event. After a hang-up it comes once the peer has confirmed, or never will.
    Ended(End),
}

/// Why a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// We hung up, cancelled or refused.
    Local,
    /// The peer sent BYE.
    PeerHungUp,
    /// The peer gave up before we accepted.
    Cancelled,
    /// The peer refused our INVITE.
    Refused(Status),
    /// A request or a 2xx of ours got nothing back in 32 seconds.
    NoResponse,
    /// The system would not send our INVITE.
    Unreachable,
    /// The peer no longer knows the call, or its task here has failed.
    Lost,
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local => f.write_str("we hung up"),
            Self::PeerHungUp => f.write_str("the peer hung up"),
            Self::Cancelled => f.write_str("the caller gave up"),
            Self::Refused(status) => write!(f, "the peer refused the call with {status}"),
            Self::NoResponse => f.write_str("the peer did not respond"),
            Self::Unreachable => f.write_str("the peer cannot be reached from our address"),
            Self::Lost => f.write_str("the call was lost"),
        }
    }
}

/// One call. Dropping it hangs up.
#[derive(Debug)]
pub struct Call {
    pub(super) commands: mpsc::UnboundedSender<Command>,
    pub(super) events: mpsc::Receiver<Event>,
    pub(super) local_ip: IpAddr,
}

impl Call {
    /// Our address as the peer reaches it; never a wildcard.
    pub fn local_ip(&self) -> IpAddr {
        self.local_ip
    }

    pub fn send(&self, command: Command) {
        // If the task has gone, the next event says so.
        let _ = self.commands.send(command);
    }

    /// Waits for the next event. Safe to cancel.
    pub async fn next_event(&mut self) -> Event {
        self.events.recv().await.unwrap_or(Event::Ended(End::Lost))
    }
}

/// An INVITE that waits for [`Command::Accept`] or [`Command::Reject`].
#[derive(Debug)]
pub struct IncomingCall {
    pub call: Call,
    /// The URI in From: the peer's text, to be escaped wherever it is shown.
    pub from: String,
    /// The Request-URI, likewise.
    pub target: String,
    pub source: SocketAddr,
    pub offer: Option<String>,
}
