//! Up to the answer: ringing, early media, forks, and offers in UPDATE or PRACK.
//!
//! The caller has one dialog and gets one answer, whichever fork or callee has the media.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;
use tracing::warn;

use super::reinvite::Reinvite;
use super::{B2buaCall, CALLEE, CALLER, Outcome, Timer};
use crate::sip::{Command, Extras, Fork, Status};
use crate::telemetry::CallOutcome;
use crate::trunk::Rejection;

/// How long the other leg has to answer an early offer, before we answer it ourselves.
const RELAYED_OFFER_LIMIT: Duration = Duration::from_secs(1);

/// How far the first offer and answer on the caller's leg have got.
pub enum CallerSdp {
    /// Its INVITE had no offer, and we have made none.
    None,
    /// Its offer waits for an answer.
    Offered(String),
    /// Our offer waits for its answer.
    Asked(String),
    /// With our part of it, which stands.
    Settled(String),
}

/// One fork of the callee's.
#[derive(Default)]
pub struct EarlyDialog {
    /// Its latest answer to the INVITE that we could use.
    answer: Option<String>,
    /// That came reliably, so it can take an UPDATE.
    is_reliable: bool,
}

/// An early offer that has gone on to the other leg.
pub struct RelayedOffer {
    from: usize,
    fork: Fork,
    offer: String,
}

impl B2buaCall {
    pub(super) async fn on_progress(
        &mut self,
        fork: Fork,
        status: Status,
        sdp: Option<String>,
        extras: Extras,
    ) {
        let is_reliable = extras.headers.lists("Require", "100rel");
        let sdp = match sdp.filter(|_| self.legs[CALLEE].has_offer) {
            Some(answer) => self.on_early_media(fork, answer, is_reliable).await,
            None => Ok(None),
        };
        // Another fork, or the 200, may do better.
        let sdp = sdp.unwrap_or_else(|Rejection { why, .. }| {
            warn!(
                call = self.session.id(),
                "cannot carry the early media: {why}"
            );
            None
        });
        self.pass(CALLEE, Command::Progress { status, sdp }, &extras);
    }

    /// Gives the SDP for the caller's provisional response, if it needs any.
    async fn on_early_media(
        &mut self,
        fork: Fork,
        answer: String,
        is_reliable: bool,
    ) -> Result<Option<String>, Rejection> {
        let was_told = matches!(self.caller_sdp, CallerSdp::Asked(_) | CallerSdp::Settled(_));
        self.take_callees_answer(fork, answer, true).await?;
        self.forks.entry(fork).or_default().is_reliable |= is_reliable;
        let preconditions = self.session.forks().active().preconditions(CALLEE);
        if is_reliable && preconditions.owes_confirmation() {
            let offer = self.offer_locally(CALLEE).await?;
            self.legs[CALLEE].send(Command::EarlyOffer { fork, offer });
        }
        // With 100rel, SDP is sent once. Without it, an offer must wait for the 200.
        let has_offered = matches!(self.caller_sdp, CallerSdp::Settled(_));
        match (self.invite.takes_prack, was_told, has_offered) {
            (true, false, _) | (false, _, true) => self.sdp_for_caller().await.map(Some),
            _ => Ok(None),
        }
    }

    /// Gives a fork the media, and takes its answer unless that is known.
    async fn take_callees_answer(
        &mut self,
        fork: Fork,
        answer: String,
        is_early: bool,
    ) -> Result<(), Rejection> {
        self.turn_to(fork).await?;
        if (self.forks.get(&fork)).is_some_and(|it| it.answer.as_ref() == Some(&answer)) {
            return Ok(());
        }
        if matches!(self.caller_sdp, CallerSdp::Offered(_)) {
            let passed_back = self.pass_answer(CALLEE, Some(&answer), is_early).await?;
            self.caller_sdp = CallerSdp::Settled(passed_back);
        } else {
            self.take_answer(CALLEE, &answer).await?;
        }
        self.forks.entry(fork).or_default().answer = Some(answer);
        Ok(())
    }

    async fn turn_to(&mut self, fork: Fork) -> Result<(), Rejection> {
        if fork != self.active_fork {
            self.answer_relayed_offer().await;
        }
        self.session.turn_to_callee(&fork.to_string()).await?;
        self.active_fork = fork;
        Ok(())
    }

    /// Our part of the caller's first exchange, once the callee's is done.
    async fn sdp_for_caller(&mut self) -> Result<String, Rejection> {
        match &self.caller_sdp {
            CallerSdp::Asked(sdp) | CallerSdp::Settled(sdp) => Ok(sdp.clone()),
            CallerSdp::Offered(_) => Err(Rejection::not_acceptable("the peer sent no SDP answer")),
            CallerSdp::None => {
                let offer = self.offer_locally(CALLER).await?;
                self.caller_sdp = CallerSdp::Asked(offer.clone());
                Ok(offer)
            }
        }
    }

    /// The callee's 2xx.
    pub(super) async fn on_answer(
        &mut self,
        fork: Fork,
        sdp: Option<String>,
        extras: Extras,
    ) -> Outcome {
        self.answer_relayed_offer().await;
        let sdp = match (sdp, self.legs[CALLEE].has_offer) {
            (Some(answer), true) => {
                self.take_callees_answer(fork, answer, false).await?;
                self.sdp_for_caller().await?
            }
            (None, true) if self.forks.contains_key(&fork) => {
                self.turn_to(fork).await?;
                self.sdp_for_caller().await?
            }
            // Its offer goes back in our 2xx, and the caller's answer on in our ACK.
            (Some(offer), false) => {
                self.reinvite = Some(Reinvite::Relayed {
                    from: CALLER,
                    offer: None,
                });
                self.pass_offer(CALLEE, &offer, self.options(CALLEE))
                    .await?
            }
            (None, _) => return Err(Rejection::not_acceptable("the peer sent no SDP").into()),
        };
        self.pass(CALLEE, Command::Accept { sdp }, &extras);
        (self.answered_at, self.billing.answered) = (Some(Instant::now()), Some(SystemTime::now()));
        self.count(CALLER, CallOutcome::Answer);
        self.count(CALLEE, CallOutcome::Answer);
        self.session.close_forks();
        self.invite.forget_extras();
        (self.targets, self.forks) = Default::default();
        self.list_legs();
        self.start_keeping();
        Ok(())
    }

    /// Lets a Replaces header find the call.
    pub(super) fn list_legs(&self) {
        let legs = self
            .legs
            .each_ref()
            .map(|it| Some((it.call.as_ref()?.dialog(), it.target.clone())));
        if let [Some(caller), Some(callee)] = legs {
            self.trunk
                .directory
                .set_legs(self.session.id(), [caller, callee]);
        }
    }

    /// Takes the caller's answer, if we made the first offer on its leg and still wait for that.
    pub(super) async fn take_callers_answer(
        &mut self,
        answer: Option<&str>,
    ) -> Result<(), Rejection> {
        if let CallerSdp::Asked(offer) = &mut self.caller_sdp {
            self.caller_sdp = CallerSdp::Settled(std::mem::take(offer));
            let answer =
                answer.ok_or(Rejection::not_acceptable("the caller sent no SDP answer"))?;
            self.take_answer(CALLER, answer).await?;
        }
        Ok(())
    }

    /// It goes on to the other leg if that can take it, and is otherwise answered here.
    pub(super) async fn on_early_offer(
        &mut self,
        side: usize,
        fork: Fork,
        offer: String,
        extras: Extras,
    ) -> Outcome {
        let has_crossed_another = self.relayed_offer.is_some();
        self.answer_relayed_offer().await;
        if side == CALLEE {
            self.turn_to(fork).await?;
        }
        // Preconditions are each leg's own affair.
        if self.takes_early_offer(1 - side)
            && !has_crossed_another
            && !offer.contains("a=des:")
            && let Ok(onward) = self.pass_offer(side, &offer, self.options(side)).await
        {
            let other = [self.active_fork, Fork::FIRST][side];
            self.pass(
                side,
                Command::EarlyOffer {
                    fork: other,
                    offer: onward,
                },
                &extras,
            );
            self.relayed_offer = Some(RelayedOffer {
                from: side,
                fork,
                offer,
            });
            self.timer = Some((Instant::now() + RELAYED_OFFER_LIMIT, Timer::RelayedOffer));
            return Ok(());
        }
        self.answer_early_offer(side, fork, &offer).await;
        // The caller still needs to know whether to play the early media (RFC 5009).
        if side == CALLEE && extras.headers.first("P-Early-Media").is_some() {
            let status = Status::SESSION_PROGRESS;
            self.pass(CALLEE, Command::Progress { status, sdp: None }, &extras);
        }
        self.dial_if_preconditions_are_met().await?;
        self.catch_up().await;
        Ok(())
    }

    /// Whether a leg's first exchange was completed reliably, and it knows UPDATE (RFC 3311 5.1).
    fn takes_early_offer(&self, side: usize) -> bool {
        let is_settled = match side {
            CALLER => self.invite.takes_prack && matches!(self.caller_sdp, CallerSdp::Settled(_)),
            _ => (self.forks.get(&self.active_fork)).is_some_and(|it| it.is_reliable),
        };
        is_settled && self.legs[side].takes_update && self.answered_at.is_none()
    }

    async fn answer_early_offer(&mut self, side: usize, fork: Fork, offer: &str) {
        let answer = self
            .answer_locally(side, offer)
            .await
            .map_err(|it| it.status);
        self.legs[side].send(Command::EarlyAnswer { fork, answer });
    }

    fn take_relayed_offer(&mut self) -> Option<RelayedOffer> {
        self.timer.take_if(|it| matches!(it.1, Timer::RelayedOffer));
        self.relayed_offer.take()
    }

    /// Stops waiting for the other leg's answer, if an offer was relayed, and gives our own.
    pub(super) async fn answer_relayed_offer(&mut self) {
        if let Some(RelayedOffer { from, fork, offer }) = self.take_relayed_offer() {
            self.answer_early_offer(from, fork, &offer).await;
        }
    }

    pub(super) async fn on_early_answer(
        &mut self,
        side: usize,
        fork: Fork,
        answer: Option<String>,
        extras: Extras,
    ) -> Outcome {
        let is_of_active = side == CALLER || fork == self.active_fork;
        let relayed = self
            .relayed_offer
            .as_ref()
            .filter(|it| it.from != side && is_of_active);
        if let Some(fork) = relayed.map(|it| it.fork) {
            match self.pass_answer(side, answer.as_deref(), false).await {
                Ok(answer) => {
                    self.take_relayed_offer();
                    self.pass(
                        side,
                        Command::EarlyAnswer {
                            fork,
                            answer: Ok(answer),
                        },
                        &extras,
                    );
                }
                Err(_) => self.answer_relayed_offer().await,
            }
        } else if side == CALLER && matches!(self.caller_sdp, CallerSdp::Asked(_)) {
            self.take_callers_answer(answer.as_deref()).await?;
        } else if let Some(answer) = answer.filter(|_| is_of_active || self.answered_at.is_none()) {
            if side == CALLEE {
                self.turn_to(fork).await?;
            }
            // One that we cannot use leaves the media as it was.
            let _ = self.take_answer(side, &answer).await;
        }
        Ok(())
    }

    /// If it had the media, that goes back to a fork that is still there.
    pub(super) async fn on_fork_ended(&mut self, fork: Fork) {
        self.forks.remove(&fork);
        if let Some(other) = self.forks.keys().max().filter(|_| fork == self.active_fork) {
            let _ = self.turn_to(*other).await;
        }
    }
}
