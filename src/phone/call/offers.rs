//! Which SIP message carries the offer and which the answer (RFC 3261 13.2.1).

use anyhow::{Context, Result, anyhow};
use tokio::time::Instant;
use tracing::warn;

use super::CallEvent;
use super::conversation::Conversation;
use crate::media::Digit;
use crate::negotiate::{self, Agreed, Negotiator};
use crate::sip::{Command, Event, Extras, Fork, InfoDigit, TRICKLE_TYPE};

/// Where offer and answer stand.
#[derive(Default)]
pub struct Offers {
    /// Our INVITE had no offer, so its 2xx brings one.
    pub expects_offer: bool,
    /// Our 2xx had an offer, so its ACK brings the answer.
    pub expects_answer_in_ack: bool,
}

impl Conversation {
    /// An error ends the call.
    pub(super) async fn on_sip_event(&mut self, event: Event, extras: &Extras) -> Result<()> {
        match event {
            Event::Progress { fork, status, sdp } => self.on_progress(fork, status, sdp).await?,
            Event::ForkEnded(fork) => self.on_fork_ended(fork).await?,
            Event::EarlyOffer { fork, offer } => self.on_early_offer(fork, &offer).await?,
            Event::EarlyAnswer { fork, answer } => self.on_early_answer(fork, answer).await?,
            Event::Accepted { sdp, .. } if self.connected => self.on_hold_accepted(sdp).await?,
            Event::Accepted { fork, sdp } => self.on_answered(fork, sdp).await?,
            Event::Refreshed { answer } => self.on_refreshed(&answer).await?,
            Event::Confirmed { sdp } if self.offers.expects_answer_in_ack => {
                self.offers.expects_answer_in_ack = false;
                match sdp {
                    None if self.connected => self.negotiator.roll_back(),
                    sdp => self.take_answer(sdp).await?,
                }
            }
            Event::Reinvited { offer } => {
                match offer.map(|offer| self.answer_or_refuse(&offer)).transpose() {
                    Ok(answer) => self.accept(answer).await?,
                    Err(refusal) => warn!("refused a change to the call: {refusal}"),
                }
            }
            Event::ReinviteRefused {
                status,
                retry_after,
            } => self.on_hold_refused(status, retry_after.map(|wait| Instant::now() + wait)),
            Event::Info => {
                if let Some(fragment) = extras.part(TRICKLE_TYPE) {
                    self.stream.on_fragment(&fragment.text()).await?;
                }
                if let Some(InfoDigit { key, duration }) = InfoDigit::read(extras)
                    && let Some(digit) = Digit::from_char(key)
                {
                    self.notify(CallEvent::Digit(digit, duration));
                }
            }
            Event::InfoRefused(status) => warn!("the peer refused a digit with {status}"),
            Event::TransferAsked(referral) => {
                let referrer = extras
                    .headers
                    .lines("Referred-By")
                    .map(|it| ("Referred-By", it));
                self.notify(CallEvent::TransferAsked(referral, referrer.collect()));
            }
            Event::TransferEnded(status) => {
                self.notify(CallEvent::TransferEnded(status));
                if status.is_success() {
                    self.hang_up_at = Some(Instant::now());
                }
            }
            Event::Confirmed { .. } | Event::TransferProgress(_) | Event::Ended(_) => {}
        }
        Ok(())
    }

    /// Takes the 2xx to our first INVITE. The call goes on with the negotiator of its fork.
    async fn on_answered(&mut self, fork: Fork, sdp: Option<String>) -> Result<()> {
        let mut forks = std::mem::take(&mut self.early.forks);
        if std::mem::take(&mut self.offers.expects_offer) {
            let offer = sdp.context("the peer accepted the call but made no offer")?;
            let answer = self.negotiator.answer(&offer);
            let (answer, agreed) =
                answer.map_err(|error| anyhow!("cannot take the peer's offer: {error}"))?;
            self.call.send(Command::Acknowledge { answer });
            return self.apply(agreed).await;
        }
        // Some border controllers answer under a new tag, and leave the SDP to their 183.
        let known = forks
            .remove(&fork)
            .or_else(|| forks.into_values().last().filter(|_| sdp.is_none()));
        let Some((negotiator, agreed)) = known else {
            return self.take_answer(sdp).await;
        };
        self.negotiator = negotiator;
        match sdp {
            None => self.apply(agreed).await,
            sdp => self.take_answer(sdp).await,
        }
    }

    /// A refresh is not the user's doing, so a bad answer to it leaves the call as it is.
    async fn on_refreshed(&mut self, answer: &str) -> Result<()> {
        // A copy takes it, since an offer of the user's may be waiting its turn.
        let mut negotiator = self.negotiator.clone();
        negotiator.offer();
        match negotiator.accept_answer(answer) {
            Ok(agreed) => self.apply(agreed).await?,
            Err(error) => warn!("cannot take the answer to a session refresh: {error}"),
        }
        Ok(())
    }

    pub(super) async fn take_answer(&mut self, sdp: Option<String>) -> Result<()> {
        let answer = sdp.context("the peer sent no SDP in answer to our offer")?;
        let agreed = take_late_answer(&mut self.negotiator, &answer)
            .map_err(|error| anyhow!("cannot take the peer's answer: {error}"))?;
        self.apply(agreed).await
    }
}

/// Takes an answer, even one that comes after the peer has made an offer of its own. That is read
/// as an answer to what we would offer now.
pub fn take_late_answer(
    negotiator: &mut Negotiator,
    answer: &str,
) -> Result<Agreed, negotiate::Error> {
    negotiator.accept_answer(answer).or_else(|error| {
        let mut copy = negotiator.clone();
        copy.offer();
        copy.accept_answer(answer).map_err(|_| error)
    })
}
