//! A phone: SIP calls joined to negotiation, media and audio.

mod answering;
mod audio_router;
mod commands;
mod conversation;
mod early;
mod hold;
mod offers;
mod ringback;
mod stream;
mod trickle;

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Error, Result};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub use self::commands::{CallCommand, CallHandle, CommandError, CommandQueue};
use self::conversation::Conversation;
pub use self::ringback::Ringback;
use self::stream::Stream;
use crate::audio::{Conference, OpenAudio};
use crate::engine::Engine;
use crate::media::{AudioPorts, Digit, Settings, Stats};
use crate::negotiate::{Agreed, Codec, Negotiator, Preconditions, Preferences};
use crate::sip::{
    Agent, Command, DialogHandle, End, Flow, Headers, IncomingCall, Invitation, Profile, Referral,
    Replaces, Status, Uri,
};

/// Opens one call's audio. It may block.
pub type AudioOpener = Arc<dyn Fn(&Codec) -> Result<(AudioPorts, OpenAudio)> + Send + Sync>;

/// What all the calls of one phone share.
#[derive(Clone)]
pub struct Phone {
    pub engine: Engine,
    /// Where media is bound, if not on the address that the call's SIP uses.
    pub media_ip: Option<IpAddr>,
    /// What SDP says in its place.
    pub advertised_ip: Option<IpAddr>,
    /// As `HOST:PORT`. It is asked before each call.
    pub stun_server: Option<String>,
    pub preferences: Preferences,
    /// Whether our first offer has QoS preconditions. A peer's are always answered.
    pub offers_preconditions: bool,
    pub settings: Settings,
    pub audio: AudioOpener,
}

/// How the user steers one call, and hears of it.
pub struct Controls {
    pub hang_up: CancellationToken,
    /// Each change holds the call, or resumes it.
    pub toggle_hold: watch::Receiver<()>,
    pub length: Length,
    pub notify: Box<dyn Fn(CallEvent) + Send + Sync>,
    /// With these, [`CallEvent::Figures`] comes too.
    pub commands: Option<CommandQueue>,
    /// Whether an incoming call is answered with no [`CallCommand::Answer`].
    pub answers: bool,
    /// Whether [`CallEvent::TransferAsked`] can come.
    pub follows_transfers: bool,
    /// How the call starts. One that takes the place of another is as that one was.
    pub is_held: bool,
    pub conference: Option<Conference>,
}

impl Controls {
    /// For a call that is answered at once and takes no commands.
    pub fn new(
        hang_up: CancellationToken,
        length: Length,
        notify: impl Fn(CallEvent) + Send + Sync + 'static,
    ) -> Self {
        Self {
            hang_up,
            toggle_hold: watch::channel(()).1,
            length,
            notify: Box::new(notify),
            commands: None,
            is_held: false,
            conference: None,
            answers: true,
            follows_transfers: false,
        }
    }
}

/// When we hang up of our own accord.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Unlimited,
    UntilPlayed,
    /// Counted from the answer.
    Fixed(Duration),
}

/// What happens in a call, in its user's terms. A `sip::Event` tells only of the signalling.
#[derive(Clone, Debug)]
pub enum CallEvent {
    /// The first event.
    Began(DialogHandle),
    /// A provisional response to our INVITE.
    Progress(Status),
    /// Whether the caller should now hear a ringback tone of our own.
    Ringback(bool),
    /// An incoming call can be answered.
    Ringing,
    EarlyMedia(Agreed),
    Connected(Agreed),
    Changed(Agreed),
    /// Whether we hold the call, and whether the peer has agreed to a hold.
    Hold {
        is_held: bool,
        is_agreed: bool,
    },
    Digit(Digit, Duration),
    Figures(Box<Stats>),
    Playing(Option<PathBuf>),
    Recording(Option<PathBuf>),
    /// It waits for [`CallCommand::ReportTransfer`]. The headers are for the new INVITE.
    TransferAsked(Referral, Headers),
    /// On success we then hang up.
    TransferEnded(Status),
    /// It does not come if a fault ends the call.
    Ended(End),
}

/// A call to place.
pub struct Dial {
    pub target: Uri,
    pub flow: Flow,
    /// The servers to try after that one.
    pub alternatives: Vec<Flow>,
    pub profile: Profile,
    pub headers: Headers,
    /// The callee's call that this one is to replace.
    pub replaces: Option<Replaces>,
    /// Sends the INVITE with no SDP, and answers the offer in the 200.
    pub late_offer: bool,
}

impl Dial {
    pub fn new(target: impl Into<Uri>, flow: Flow) -> Self {
        Self {
            target: target.into(),
            flow,
            alternatives: Vec::new(),
            profile: Profile::default(),
            headers: Headers::default(),
            replaces: None,
            late_offer: false,
        }
    }
}

/// What happened in a call that had media.
pub struct CallSummary {
    pub stats: Stats,
    pub end: End,
}

pub enum Outcome {
    /// We refused the incoming call.
    Refused(Error),
    /// It never had media.
    Failed(Error),
    /// It had media. A `fault` cut it short or spoilt its recording.
    Connected {
        report: Box<CallSummary>,
        fault: Option<Error>,
    },
}

impl Phone {
    /// Places a call and stays with it to its end.
    pub async fn dial(&self, agent: &Agent, dial: Dial, controls: Controls) -> Outcome {
        let start = async || -> Result<_> {
            let (stream, mut negotiator) = self
                .prepare(agent.address_towards(dial.flow.peer)?.ip())
                .await?;
            negotiator.preconditions =
                (!dial.late_offer).then(|| Preconditions::new(self.offers_preconditions));
            let offer = (!dial.late_offer).then(|| negotiator.offer());
            let call = agent.call(Invitation {
                alternatives: dial.alternatives,
                profile: dial.profile,
                follows_redirects: true,
                extras: dial.headers.into(),
                replaces: dial.replaces,
                ..Invitation::new(dial.target, dial.flow, offer)
            })?;
            Ok(Conversation::new(call, negotiator, stream, controls))
        };
        match start().await {
            Ok(conversation) => conversation.run_as_caller(dial.late_offer).await,
            Err(error) => Outcome::Failed(error),
        }
    }

    /// Takes an incoming call and stays with it to its end.
    pub async fn answer(&self, incoming: IncomingCall, controls: Controls) -> Outcome {
        let IncomingCall {
            call,
            offer,
            takes_prack,
            ..
        } = incoming;
        match self.prepare(call.local_ip()).await {
            Ok((stream, mut negotiator)) => {
                negotiator.preconditions = Some(Preconditions::new(false));
                Conversation::new(call, negotiator, stream, controls)
                    .run_as_callee(offer, takes_prack)
                    .await
            }
            Err(error) => {
                let why = "no media port is free".to_owned();
                call.send(Command::Reject {
                    status: Status::SERVICE_UNAVAILABLE,
                    why,
                });
                Outcome::Refused(error)
            }
        }
    }

    async fn prepare(&self, sip_ip: IpAddr) -> Result<(Stream, Negotiator)> {
        let ports = self.engine.bind(self.media_ip.unwrap_or(sip_ip))?;
        let reflexive = match &self.stun_server {
            Some(server) => ports.reflexive_addresses(server).await,
            None => [None; 2],
        };
        let (mut local_rtp, stream) = (ports.address(), Stream::new(self.clone(), ports));
        local_rtp.set_ip(self.advertised_ip.unwrap_or(local_rtp.ip()));
        let mut negotiator = Negotiator::new(local_rtp, self.preferences.clone());
        negotiator.reflexive = reflexive;
        Ok((stream, negotiator))
    }
}

impl Outcome {
    /// The report of a call that had no fault.
    pub fn into_result(self) -> Result<CallSummary> {
        match self {
            Self::Connected {
                report,
                fault: None,
            } => Ok(*report),
            Self::Connected {
                fault: Some(error), ..
            }
            | Self::Refused(error)
            | Self::Failed(error) => Err(error),
        }
    }
}
