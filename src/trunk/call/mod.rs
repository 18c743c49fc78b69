//! One call through the B2BUA. Each stage of it has a file of its own.

mod dialing;
mod early_dialog;
mod ending;
mod in_dialog;
mod invite;
mod keeping;
mod leg;
mod reinvite;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, interval_at, sleep_until};
use tokio_util::sync::CancellationToken;

use self::early_dialog::{CallerSdp, EarlyDialog, RelayedOffer};
use self::ending::Ending;
use self::invite::Invite;
use self::leg::Leg;
use self::reinvite::Reinvite;
use super::routing::Target;
use super::{Peer, Rejection, Trunk, headers};
use crate::negotiate::relay::Options;
use crate::relay::{Notice, Placement, Session};
use crate::sip::{Command, DialogHandle, Event, Extras, Fork, IncomingCall, Status};
use crate::telemetry::{Billing, CallDirection, CallOutcome, Kind};

const CALLER: usize = 0;
const CALLEE: usize = 1;
const CHECK_PERIOD: Duration = Duration::from_secs(1);

/// An error ends the call.
type Outcome = Result<(), Ending>;

/// What a call's one timer is for.
#[derive(Clone, Copy)]
enum Timer {
    /// The caller has taken too long to reserve its bearer.
    Preconditions,
    /// The other leg has taken too long over an early offer.
    RelayedOffer,
    /// A re-INVITE of our own to this side met glare, and is due again.
    Reoffer(usize),
}

pub struct B2buaCall {
    trunk: Arc<Trunk>,
    session: Session,
    /// Until it is dialed, the callee's is the caller's peer with no dialog.
    legs: [Leg; 2],
    invite: Invite,
    /// The servers that are still to be tried.
    targets: VecDeque<Target>,
    caller_sdp: CallerSdp,
    /// The callee's that have sent SDP, and the one of them that has the media.
    forks: HashMap<Fork, EarlyDialog>,
    active_fork: Fork,
    relayed_offer: Option<RelayedOffer>,
    reinvite: Option<Reinvite>,
    answered_at: Option<Instant>,
    /// The caller has acknowledged the answer.
    is_confirmed: bool,
    timer: Option<(Instant, Timer)>,
    billing: Billing,
    /// The daemon is stopping, and this call alone is to end.
    stop: CancellationToken,
    hang_up: CancellationToken,
    /// The calls are to go on in another process.
    leaving: CancellationToken,
    /// Once it is answered, if there is a store.
    kept_dialogs: Option<[DialogHandle; 2]>,
    _listing: ending::Listing,
}

impl B2buaCall {
    /// `None` if the relay has no room, and the call has been refused.
    pub fn open(
        trunk: Arc<Trunk>,
        mut incoming: IncomingCall,
        peer: Arc<Peer>,
        stop: CancellationToken,
    ) -> Option<Self> {
        let metrics = trunk.relay.engine.telemetry.peers();
        metrics.count(&peer.name, CallDirection::In, CallOutcome::Attempt);
        let invite = Invite::read(&incoming, &peer);
        let label = format!("{} to {}", peer.name, invite.called.text);
        let session = match trunk.relay.open(Kind::Trunk, label, Placement::default()) {
            Ok(session) => session,
            Err(error) => {
                metrics.count(&peer.name, CallDirection::In, CallOutcome::Failure);
                Rejection::from(error).refuse(&incoming);
                return None;
            }
        };
        let offer = incoming.offer.take();
        let caller = Leg::of_caller(incoming, peer);
        let (callee, billing) = (Leg::new(caller.target.clone()), invite.billing(&caller));
        Some(Self {
            invite,
            caller_sdp: offer.map_or(CallerSdp::None, CallerSdp::Offered),
            ..Self::new(trunk, session, [caller, callee], billing, stop)
        })
    }

    fn new(
        trunk: Arc<Trunk>,
        session: Session,
        legs: [Leg; 2],
        billing: Billing,
        stop: CancellationToken,
    ) -> Self {
        let hang_up = stop.child_token();
        Self {
            _listing: ending::Listing::new(&trunk, session.id(), hang_up.clone()),
            leaving: trunk.leaving(),
            kept_dialogs: None,
            billing,
            legs,
            caller_sdp: CallerSdp::None,
            trunk,
            session,
            invite: Invite::default(),
            targets: VecDeque::new(),
            forks: HashMap::new(),
            active_fork: Fork::FIRST,
            relayed_offer: None,
            reinvite: None,
            answered_at: None,
            is_confirmed: false,
            timer: None,
            stop,
            hang_up,
        }
    }

    pub async fn run(mut self) {
        let mut checks = interval_at(Instant::now() + CHECK_PERIOD, CHECK_PERIOD);
        let mut outcome = match self.answered_at {
            None => self.begin().await,
            Some(_) => Ok(()),
        };
        let ending = loop {
            if let Err(ending) = outcome {
                break ending;
            }
            let ([caller, callee], timer) = (&mut self.legs, self.timer);
            let deadline = timer.map_or_else(Instant::now, |timer| timer.0);
            outcome = tokio::select! {
                (event, extras) = caller.next_event() => self.on_event(CALLER, event, extras).await,
                (event, extras) = callee.next_event() => self.on_event(CALLEE, event, extras).await,
                notice = self.session.next_notice() => {
                    match notice {
                        Notice::Digit(side, key) => self.on_digit(side, key),
                        Notice::Order(order) => self.session.obey(order).await,
                    }
                    Ok(())
                }
                () = async { sleep_until(deadline).await }, if timer.is_some() => self.on_timer().await,
                _ = checks.tick() => self.check().await,
                () = keeping::change_in(&mut self.kept_dialogs) => {
                    self.keep();
                    Ok(())
                }
                () = self.leaving.cancelled() => match self.keep() {
                    true => return self.leave().await,
                    false => Err(Rejection::unavailable("the daemon is stopping").into()),
                },
                () = self.hang_up.cancelled() => Err(match self.stop.is_cancelled() {
                    true => Rejection::unavailable("the daemon is stopping").into(),
                    false => Rejection::new(Status::TEMPORARILY_UNAVAILABLE, "the operator hung up").into(),
                }),
            };
        };
        self.end(ending).await;
    }

    async fn on_event(&mut self, side: usize, event: Event, extras: Extras) -> Outcome {
        if side == CALLEE && self.answered_at.is_none() {
            self.legs[CALLEE].on_response(&event, &extras.headers);
        }
        match event {
            Event::Progress { fork, status, sdp } => {
                self.on_progress(fork, status, sdp, extras).await
            }
            Event::Accepted { fork, sdp } if self.answered_at.is_none() => {
                self.on_answer(fork, sdp, extras).await?
            }
            Event::Accepted { sdp, .. } => self.on_reinvite_accepted(side, sdp, extras).await?,
            Event::Confirmed { sdp } => self.on_ack(side, sdp, extras).await?,
            Event::EarlyOffer { fork, offer } => {
                self.on_early_offer(side, fork, offer, extras).await?
            }
            Event::EarlyAnswer { fork, answer } => {
                self.on_early_answer(side, fork, answer, extras).await?
            }
            Event::ForkEnded(fork) => self.on_fork_ended(fork).await,
            Event::Reinvited { offer } => self.on_reinvite(side, offer, extras).await,
            Event::ReinviteRefused {
                status,
                retry_after,
            } => {
                self.on_reinvite_refused(side, status, retry_after, extras)
                    .await?
            }
            // An answer that we cannot use leaves the media as it was.
            Event::Refreshed { answer } => drop(self.take_answer(side, &answer).await),
            Event::Info => self.on_info(side, extras).await,
            Event::InfoRefused(_) => {}
            Event::TransferAsked(referral) => self.on_refer(side, referral, extras),
            Event::TransferProgress(status) | Event::TransferEnded(status) => {
                self.legs[1 - side].send(Command::ReportTransfer(status))
            }
            Event::Ended(end) => self.on_leg_ended(side, end, extras).await?,
        }
        Ok(())
    }

    async fn on_timer(&mut self) -> Outcome {
        match self.timer.take().map(|timer| timer.1) {
            Some(Timer::Preconditions) => {
                let why = "the caller's preconditions were not met in time";
                return Err(Rejection::new(Status::PRECONDITION_FAILURE, why).into());
            }
            Some(Timer::RelayedOffer) => self.answer_relayed_offer().await,
            Some(Timer::Reoffer(side)) => self.reoffer(side).await,
            None => {}
        }
        Ok(())
    }

    async fn check(&mut self) -> Outcome {
        if self.session.has_timed_out(crate::engine::now()).await {
            return Err(Rejection::new(Status::REQUEST_TIMEOUT, "no media for too long").into());
        }
        self.leave_dead_callee().await
    }

    /// Does on the other leg what `from` has done on its own, with the headers and bodies that cross.
    fn pass(&mut self, from: usize, command: Command, extras: &Extras) {
        let extras = self.passed_on(from, extras);
        self.legs[1 - from].send_with(command, extras);
    }

    fn passed_on(&mut self, from: usize, extras: &Extras) -> Extras {
        self.legs[from].note_privacy(&extras.headers, "Contact");
        let (near, far) = (&self.legs[from], &self.legs[1 - from]);
        headers::passed_on(extras, near.peer(), far.peer(), near.withheld.as_ref())
    }

    /// For an offer from `side`.
    fn options(&self, side: usize) -> Options {
        let leg = &self.legs[side];
        leg.peer()
            .options_towards(leg.ip(), self.legs[1 - side].peer())
    }

    /// Gives the offer for the other leg.
    async fn pass_offer(
        &mut self,
        from: usize,
        sdp: &str,
        options: Options,
    ) -> Result<String, Rejection> {
        let sdp = self.legs[from].sdp_for(self.legs[1 - from].peer(), sdp);
        Ok(self.session.offer(from, &sdp, options).await?)
    }

    /// Gives the answer for the other leg, which waits for one.
    async fn pass_answer(
        &mut self,
        from: usize,
        sdp: Option<&str>,
        is_early: bool,
    ) -> Result<String, Rejection> {
        let missing =
            || Rejection::not_acceptable("the peer sent no SDP answer that fits the offer");
        let sdp = self.legs[from].sdp_for(self.legs[1 - from].peer(), sdp.ok_or_else(missing)?);
        let options = Options {
            answers_every_direction: is_early,
            ..Peer::answer_options(self.legs[from].ip())
        };
        let answer = self.session.answer(from, &sdp, options).await;
        let answer = Some(answer.map_err(Rejection::of_answer)?);
        answer.filter(|it| !it.is_empty()).ok_or_else(missing)
    }

    /// Takes an answer that the other leg does not wait for.
    async fn take_answer(&mut self, from: usize, sdp: &str) -> Result<(), Rejection> {
        let sdp = self.legs[from].sdp_for(self.legs[1 - from].peer(), sdp);
        let options = Peer::answer_options(self.legs[from].ip());
        let taken = self.session.take_answer(from, &sdp, options).await;
        taken.map_err(Rejection::of_answer)
    }

    /// Gives our own answer to an offer that the other leg does not see.
    async fn answer_locally(&mut self, side: usize, sdp: &str) -> Result<String, Rejection> {
        let sdp = self.legs[side].sdp_for(self.legs[1 - side].peer(), sdp);
        Ok(self
            .session
            .answer_locally(side, &sdp, self.options(side))
            .await?)
    }

    async fn offer_locally(&mut self, to: usize) -> Result<String, Rejection> {
        Ok(self
            .session
            .offer_locally(to, &self.options(1 - to))
            .await?)
    }

    fn count(&self, side: usize, outcome: CallOutcome) {
        let direction = [CallDirection::In, CallDirection::Out][side];
        let metrics = self.trunk.relay.engine.telemetry.peers();
        metrics.count(&self.legs[side].peer().name, direction, outcome);
    }
}
