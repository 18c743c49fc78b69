//! One phone call from start to end: what it waits for, and how it stops.

use std::future::pending;
use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail, ensure};
use tokio::time::{Instant, sleep_until, timeout};

use super::offers::Exchange;
use super::stream::{MEDIA_FAULT, Stream};
use super::{Controls, Length, Notice, Outcome, Report};
use crate::media;
use crate::negotiate::{Agreed, Negotiator};
use crate::sip::{Call, Command, End, Event};

/// How long a call may ring: a proxy gives up no sooner (16.6).
const RING_LIMIT: Duration = Duration::from_secs(180);
/// How long a hang-up waits for the peer: three tries.
const FAREWELL_LIMIT: Duration = Duration::from_secs(2);

const SILENT_PEER: &str =
    "no media came from the peer; check firewalls, or raise `timeout-seconds` in [rtp]";

pub struct Conversation {
    pub(super) call: Call,
    pub(super) negotiator: Negotiator,
    pub(super) exchange: Exchange,
    stream: Stream,
    controls: Controls,
    pub(super) connected: bool,
    hang_up_at: Option<Instant>,
}

impl Conversation {
    pub fn new(call: Call, negotiator: Negotiator, stream: Stream, controls: Controls) -> Self {
        Self {
            call,
            negotiator,
            exchange: Exchange::default(),
            stream,
            controls,
            connected: false,
            hang_up_at: Some(Instant::now() + RING_LIMIT),
        }
    }

    pub async fn run_as_caller(mut self, late_offer: bool) -> Outcome {
        self.exchange.expects_offer = late_offer;
        self.run().await
    }

    pub async fn run_as_callee(mut self, offer: Option<String>) -> Outcome {
        match self.on_invite(offer).await {
            Ok(None) => self.run().await,
            Ok(Some(refusal)) => Outcome::Refused(refusal.into()),
            Err(fault) => Outcome::Refused(fault),
        }
    }

    async fn run(mut self) -> Outcome {
        let ending = self.converse().await;
        let Self {
            call,
            stream,
            connected,
            ..
        } = self;
        let by_peer = matches!(ending, Ok(end) if end != End::Local);
        let ((stats, audio_result), ()) = tokio::join!(stream.stop(), async {
            if !by_peer {
                hang_up(call).await;
            }
        });

        let end = *ending.as_ref().unwrap_or(&End::Local);
        let fault = match ending {
            Ok(End::Local) if !connected => {
                Some(anyhow!("we hung up before the call was answered"))
            }
            Ok(End::Local | End::PeerHungUp) if connected => audio_result.err(),
            Ok(end) => Some(explain(end)),
            Err(fault) => Some(fault),
        };
        match stats {
            Some(stats) => Outcome::Connected {
                report: Box::new(Report { stats, end }),
                fault,
            },
            None => Outcome::Failed(fault.unwrap_or_else(|| anyhow!(MEDIA_FAULT))),
        }
    }

    /// Runs until the peer ends the call, or we are to.
    async fn converse(&mut self) -> Result<End> {
        loop {
            tokio::select! {
                event = self.call.next_event() => match event {
                    Event::Ended(end) => return Ok(end),
                    event => self.on_sip_event(event).await?,
                },
                event = self.stream.next_event() => match event? {
                    media::Event::SourceEnded if self.controls.length == Length::UntilPlayed => {
                        return Ok(End::Local);
                    }
                    media::Event::SourceEnded | media::Event::Digit { .. } => {}
                    media::Event::PeerSilent => bail!(SILENT_PEER),
                },
                Ok(()) = self.controls.toggle_hold.changed() => self.exchange.toggle_hold(),
                () = at(self.exchange.retry_at) => self.exchange.retry_at = None,
                () = self.controls.hang_up.cancelled() => return Ok(End::Local),
                () = at(self.hang_up_at) => {
                    ensure!(self.connected, "nobody answered");
                    return Ok(End::Local);
                }
            }
            if self.connected {
                self.pursue_hold();
            }
        }
    }

    pub(super) fn notify(&self, notice: Notice<'_>) {
        (self.controls.notify)(notice);
    }

    /// Starts the media, or changes it.
    pub(super) async fn apply(&mut self, agreed: Agreed) -> Result<()> {
        if !self.stream.apply(&agreed).await? {
            return Ok(());
        }
        if self.connected {
            self.notify(Notice::Changed(&agreed));
            return Ok(());
        }
        self.connected = true;
        self.hang_up_at = match self.controls.length {
            Length::Fixed(length) => Instant::now().checked_add(length),
            Length::Unlimited | Length::UntilPlayed => None,
        };
        self.notify(Notice::Connected(&agreed));
        Ok(())
    }
}

async fn hang_up(mut call: Call) {
    call.send(Command::HangUp);
    let ended = async { while !matches!(call.next_event().await, Event::Ended(_)) {} };
    // The call's own task goes on trying for as long as the process lives.
    let _ = timeout(FAREWELL_LIMIT, ended).await;
}

fn explain(end: End) -> Error {
    match end {
        End::NoResponse | End::Unreachable => {
            anyhow!("{end}; check its address and port, and firewalls")
        }
        _ => anyhow!("{end}"),
    }
}

async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => pending().await,
    }
}
