//! A call as its user sees it: commands in, events out.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use tokio::sync::mpsc;

use super::{Addressee, Credentials, DialogHandle, Extras, Flow, Referral, Status};

/// One early dialog of a call. A proxy may fork our INVITE, and each phone or announcement server
/// that responds then has its own offer and answer (12.1, 13.2.2.4). An incoming call has only
/// [`Fork::FIRST`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fork(pub(super) u32);

impl Fork {
    pub const FIRST: Self = Self(0);
}

impl fmt::Display for Fork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What the user asks of a call. One that does not fit the call's state is ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// Sends a provisional response to the peer's INVITE: reliably if the peer requires that, or
    /// supports it and this has our first SDP. What follows then waits for the PRACK.
    Progress { status: Status, sdp: Option<String> },
    /// Accepts the peer's INVITE or re-INVITE: with the answer, or with an offer if it had none.
    Accept { sdp: String },
    /// Refuses it. After a re-INVITE the call goes on as it was.
    Reject { status: Status, why: String },
    /// Sends a re-INVITE. One that has no final response in ten seconds is cancelled.
    Reinvite { offer: Option<String> },
    /// Answers the offer in an [`Event::Accepted`], when our INVITE had none.
    Acknowledge { answer: String },
    /// Makes an offer in an UPDATE, after a reliable provisional response has settled the first.
    EarlyOffer { fork: Fork, offer: String },
    /// Answers an [`Event::EarlyOffer`], or refuses it.
    EarlyAnswer {
        fork: Fork,
        answer: Result<String, Status>,
    },
    /// Refuses the peer's INVITE with 401 and these challenges. [`super::Authenticator`] sends it.
    Challenge(Vec<String>),
    /// Gives an incoming call what answers a challenge to our own requests in it. They are used
    /// only for the host that the call came from, and only for `realm` if that is given.
    UseCredentials {
        credentials: Credentials,
        realm: Option<String>,
    },
    /// Sends an INFO, whose body is in the [`Extras`]. Each waits for the response to the one before.
    Info,
    /// Asks the peer to call someone else.
    Transfer(Referral),
    /// Lets [`Event::TransferAsked`] happen. Without it a REFER gets 603.
    AllowTransfers,
    /// Tells the peer how the call that it asked for is going. A final status is the last.
    ReportTransfer(Status),
    /// Ends the call in the way that its state calls for: CANCEL, a refusal or BYE.
    HangUp,
    /// From now on [`DialogHandle::saved`] gives the call, while it is up.
    Keep,
    /// Ends it here with no word to the peer. [`Call::leave`] sends it.
    Leave,
}

/// What happens to a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A provisional response to our first INVITE, other than 100. SDP that an UPDATE has made out
    /// of date is left out.
    Progress {
        fork: Fork,
        status: Status,
        sdp: Option<String>,
    },
    /// This fork will not answer: it sent 199 (RFC 6228), or the INVITE has gone on elsewhere.
    ForkEnded(Fork),
    /// The peer accepted our INVITE or re-INVITE, and all other forks are over. If the response has
    /// no SDP, this is that of the fork's provisional responses. After an UPDATE, it is `None`
    /// unless the response has SDP that the fork had not sent before.
    ///
    /// If our INVITE had no offer, this is the peer's, and the ACK waits for [`Command::Acknowledge`].
    Accepted { fork: Fork, sdp: Option<String> },
    /// The session timer made us offer our last SDP again. The answer may move the media.
    Refreshed { answer: String },
    /// The peer acknowledged our acceptance, with its answer if we made the offer.
    Confirmed { sdp: Option<String> },
    /// The peer's re-INVITE, or its offer in an UPDATE. It waits for [`Command::Accept`] or [`Command::Reject`].
    Reinvited { offer: Option<String> },
    /// Our re-INVITE failed and the call goes on as it was. After glare, `retry_after` says when
    /// to make a fresh offer (14.1).
    ReinviteRefused {
        status: Status,
        retry_after: Option<Duration>,
    },
    /// The peer's new offer before the call is answered. With no [`Command::EarlyAnswer`] in ten
    /// seconds it gets 504.
    EarlyOffer { fork: Fork, offer: String },
    /// The answer to our [`Command::EarlyOffer`], or `None` if that failed. Also the answer in a
    /// PRACK to an offer in our [`Command::Progress`], which [`Event::Confirmed`] then repeats.
    EarlyAnswer { fork: Fork, answer: Option<String> },
    /// The peer's INFO, which has had its 200. Its body is in the [`Extras`].
    Info,
    /// Our INFO failed. The call goes on.
    InfoRefused(Status),
    /// The peer asks us to call someone, and waits for [`Command::ReportTransfer`].
    TransferAsked(Referral),
    /// A provisional response in the call that our [`Command::Transfer`] asked for.
    TransferProgress(Status),
    /// The outcome of our [`Command::Transfer`]. The call is still up.
    TransferEnded(Status),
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
    /// We accepted another call in its place (RFC 3891), and hung up.
    Replaced,
    /// The peer refused our INVITE.
    Refused(Status),
    /// A request or a 2xx of ours got nothing back in time, or the session timer ran out.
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
            Self::Replaced => f.write_str("another call took its place"),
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
    pub(super) commands: mpsc::UnboundedSender<(Command, Extras)>,
    pub(super) events: mpsc::Receiver<(Event, Extras)>,
    pub(super) dialog: DialogHandle,
    pub(super) local_ip: IpAddr,
}

impl Call {
    /// Our address as the peer reaches it; never a wildcard.
    pub fn local_ip(&self) -> IpAddr {
        self.local_ip
    }

    pub fn dialog(&self) -> DialogHandle {
        self.dialog.clone()
    }

    pub fn send(&self, command: Command) {
        self.send_with(command, Extras::default());
    }

    /// Adds `extras` to the message that the command leads to.
    pub fn send_with(&self, command: Command, extras: Extras) {
        // If the task has gone, the next event says so.
        let _ = self.commands.send((command, extras));
    }

    /// Lets go of a call that another process is to go on with. Its task has gone when this returns.
    pub async fn leave(mut self) {
        self.send(Command::Leave);
        while self.events.recv().await.is_some() {}
    }

    /// Waits for the next event. Safe to cancel.
    pub async fn next_event(&mut self) -> Event {
        self.next_event_with_extras().await.0
    }

    /// The same, with the extras of the message that caused it. After a timer they are empty.
    pub async fn next_event_with_extras(&mut self) -> (Event, Extras) {
        let lost = || (Event::Ended(End::Lost), Extras::default());
        self.events.recv().await.unwrap_or_else(lost)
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
    /// The user or number in the Request-URI, unescaped: it may hold any character.
    pub called_user: Option<String>,
    /// The display name in From.
    pub calling_name: Option<String>,
    /// It takes reliable provisional responses, which preconditions need.
    pub takes_prack: bool,
    /// How many more hops it may take.
    pub max_forwards: u32,
    /// What brought it.
    pub flow: Flow,
    pub offer: Option<String>,
    pub extras: Extras,
    /// The call that its Replaces names. That one ends when this one is accepted.
    pub replaces: Option<DialogHandle>,
}

impl IncomingCall {
    pub fn addressee(&self) -> Addressee {
        Addressee::new(&self.target, &self.extras.headers, &self.flow)
    }
}
