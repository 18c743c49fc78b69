//! A phone: SIP calls joined to negotiation, media and audio.

mod conversation;
mod offers;
mod stream;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Error, Result};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::conversation::Conversation;
use self::stream::Stream;
use super::{Agent, Command, End, IncomingCall, Invitation, SipUri, Status};
use crate::audio::OpenAudio;
use crate::engine::Engine;
use crate::media::{AudioPorts, Settings, Stats};
use crate::negotiate::{Agreed, Codec, Negotiator, Preferences};

/// Opens one call's audio. It may block.
pub type AudioOpener = Arc<dyn Fn(&Codec) -> Result<(AudioPorts, OpenAudio)> + Send + Sync>;

/// What all the calls of one phone share.
#[derive(Clone)]
pub struct Phone {
    pub engine: Engine,
    /// Where media is bound, if not on the address that the call's SIP uses.
    pub media_ip: Option<IpAddr>,
    pub preferences: Preferences,
    pub settings: Settings,
    pub audio: AudioOpener,
}

/// How the user steers one call, and hears of it.
pub struct Controls {
    pub hang_up: CancellationToken,
    /// Each change holds the call, or resumes it.
    pub toggle_hold: watch::Receiver<()>,
    pub length: Length,
    pub notify: Box<dyn Fn(Notice<'_>) + Send + Sync>,
}

/// When we hang up of our own accord.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Unlimited,
    UntilPlayed,
    /// Counted from the answer.
    Fixed(Duration),
}

#[derive(Clone, Copy)]
pub enum Notice<'a> {
    Progress(Status),
    Connected(&'a Agreed),
    Changed(&'a Agreed),
}

/// A call to place.
pub struct Dial {
    pub target: SipUri,
    pub next_hop: SocketAddr,
    /// Sends the INVITE with no SDP, and answers the offer in the 200.
    pub late_offer: bool,
}

/// What happened in a call that had media.
pub struct Report {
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
        report: Box<Report>,
        fault: Option<Error>,
    },
}

impl Phone {
    /// Places a call and stays with it to its end.
    pub async fn dial(&self, agent: &Agent, dial: Dial, controls: Controls) -> Outcome {
        let start = || -> Result<_> {
            let (stream, mut negotiator) =
                self.prepare(agent.address_towards(dial.next_hop)?.ip(), dial.next_hop)?;
            let offer = (!dial.late_offer).then(|| negotiator.offer());
            let call = agent.call(Invitation::new(dial.target, dial.next_hop, offer))?;
            Ok(Conversation::new(call, negotiator, stream, controls))
        };
        match start() {
            Ok(conversation) => conversation.run_as_caller(dial.late_offer).await,
            Err(error) => Outcome::Failed(error),
        }
    }

    /// Answers a call at once and stays with it to its end.
    pub async fn answer(&self, incoming: IncomingCall, controls: Controls) -> Outcome {
        let IncomingCall {
            call,
            offer,
            source,
            ..
        } = incoming;
        match self.prepare(call.local_ip(), source) {
            Ok((stream, negotiator)) => {
                Conversation::new(call, negotiator, stream, controls)
                    .run_as_callee(offer)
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

    fn prepare(&self, sip_ip: IpAddr, peer: SocketAddr) -> Result<(Stream, Negotiator)> {
        let mut phone = self.clone();
        phone.settings.signalling_ip = Some(peer.ip());
        let (stream, local_rtp) = Stream::bind(phone, self.media_ip.unwrap_or(sip_ip))?;
        Ok((stream, Negotiator::new(local_rtp, self.preferences.clone())))
    }
}

impl Outcome {
    /// The report of a call that had no fault.
    pub fn into_result(self) -> Result<Report> {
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
