//! From the caller's INVITE to a callee that takes it: routing, preconditions first, and failover.

use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::early_dialog::CallerSdp;
use super::ending::Ending;
use super::leg::Leg;
use super::{B2buaCall, CALLEE, CALLER, Outcome, Timer};
use crate::negotiate::{Description, Preconditions};
use crate::relay::Placement;
use crate::sip::{Command, End, Extras, Status};
use crate::telemetry::CallOutcome;
use crate::trunk::number::Number;
use crate::trunk::routing::Target;
use crate::trunk::{DtmfMethod, Rejection};

/// How long a server may send nothing at all: three transmissions over UDP while there is another
/// to try, and four if it is the last.
const FAILOVER_PATIENCE: Duration = Duration::from_secs(2);
const LAST_PATIENCE: Duration = Duration::from_secs(4);
/// How long a caller may take to reserve its bearer.
const PRECONDITION_LIMIT: Duration = Duration::from_secs(30);

impl B2buaCall {
    pub(super) async fn begin(&mut self) -> Outcome {
        let slot = self.legs[CALLER]
            .peer()
            .take_slot(self.invite.called.is_emergency());
        self.legs[CALLER].slot = Some(slot.map_err(Rejection::unavailable)?);
        self.legs[CALLER].send(Command::AllowTransfers);
        self.targets = self.find_targets()?.into();
        let nowhere = Rejection::unavailable("the route's peer has no server that can be called");
        match (&self.caller_sdp, self.targets.front()) {
            (CallerSdp::Offered(offer), Some(first)) if has_unmet_preconditions(offer) => Ok(self
                .await_preconditions(offer.clone(), first.clone())
                .await?),
            _ => self.dial_next(nowhere.into()).await,
        }
    }

    fn find_targets(&mut self) -> Result<Vec<Target>, Rejection> {
        if self.invite.max_forwards == 0 {
            return Err(Rejection::new(
                Status::TOO_MANY_HOPS,
                "the routes may form a loop",
            ));
        }
        let replaced = self.invite.replaced_leg.take();
        let opposite = replaced.and_then(|leg| self.trunk.directory.opposite(|it| *it == leg));
        if let Some((mut target, referral)) = opposite {
            target.route = Default::default();
            self.invite.called = Number::of(&referral.target.to_string());
            self.invite.replaces = referral.replaces;
            return Ok(vec![target]);
        }
        let routing = self.trunk.routing();
        let targets = routing.targets(self.legs[CALLER].peer(), &self.invite.called.text);
        let mut targets = targets.ok_or(Rejection::new(
            Status::NOT_FOUND,
            "no route has this number",
        ))?;
        targets.retain(|it| !self.invite.is_secure || it.flow.protocol.is_secure());
        Ok(targets)
    }

    /// Nobody may be alerted before the caller has its bearer (RFC 3312 6), and a plain PBX rings at
    /// once. So we answer the offer ourselves, and dial only when the caller confirms.
    async fn await_preconditions(&mut self, offer: String, first: Target) -> Result<(), Rejection> {
        if !self.invite.takes_prack {
            return Err(Rejection::new(
                Status::EXTENSION_REQUIRED,
                "preconditions need 100rel",
            ));
        }
        self.aim_at(Leg::new(first)).await?;
        let answer = self.answer_locally(CALLER, &offer).await?;
        self.caller_sdp = CallerSdp::Settled(answer.clone());
        self.legs[CALLER].send(Command::Progress {
            status: Status::SESSION_PROGRESS,
            sdp: Some(answer),
        });
        self.timer = Some((Instant::now() + PRECONDITION_LIMIT, Timer::Preconditions));
        Ok(())
    }

    pub(super) async fn dial_if_preconditions_are_met(&mut self) -> Outcome {
        let are_met = self
            .session
            .forks()
            .active()
            .preconditions(CALLER)
            .are_met();
        match self
            .timer
            .take_if(|it| are_met && matches!(it.1, Timer::Preconditions))
        {
            Some(_) => {
                self.dial_next(Rejection::unavailable("no peer is left").into())
                    .await
            }
            None => Ok(()),
        }
    }

    /// Calls the next target that can be called. With none left, the call ends as the callee
    /// before did, or else with the reason why none could be called.
    async fn dial_next(&mut self, mut ending: Ending) -> Outcome {
        while let Some(target) = self.targets.pop_front() {
            match self.dial(Leg::new(target)).await {
                Ok(()) => return Ok(()),
                Err(rejection) if self.billing.attempts == 0 => ending = rejection.into(),
                Err(_) => {}
            }
        }
        Err(ending)
    }

    async fn dial(&mut self, mut leg: Leg) -> Result<(), Rejection> {
        let slot = leg.peer().take_slot(self.invite.called.is_emergency());
        leg.slot = Some(slot.map_err(Rejection::unavailable)?);
        self.aim_at(leg).await?;
        if self.legs.iter().any(|leg| leg.peer().is_recorded)
            && let Err(error) = self.session.set_recording(true).await
        {
            tracing::error!(call = self.session.id(), "{error}");
        }
        let offer = self.offer_for_callee().await?;
        self.session.open_to_all_callees();
        let ([caller, callee], agent) = (&mut self.legs, &self.trunk.agent);
        let mut invitation =
            self.invite
                .onward(caller, &callee.target, agent, &mut self.billing)?;
        callee.has_offer = offer.is_some();
        invitation.offer = offer;
        invitation.patience = Some(match self.targets.is_empty() {
            true => LAST_PATIENCE,
            false => FAILOVER_PATIENCE,
        });
        let call = agent.call(invitation).map_err(Rejection::unavailable)?;
        call.send(Command::AllowTransfers);
        self.billing.call_id_out = Some(call.dialog().call_id());
        self.billing.attempts += 1;
        callee.call = Some(call);
        self.count(CALLEE, CallOutcome::Attempt);
        Ok(())
    }

    /// Makes `leg` the callee's, and readies the media for it.
    async fn aim_at(&mut self, leg: Leg) -> Result<(), Rejection> {
        self.legs[CALLEE] = leg;
        self.forks.clear();
        let [caller, callee] = &self.legs;
        let address = callee.target.flow.peer;
        let towards_callee = self.trunk.agent.address_towards(address);
        let towards_callee = towards_callee.map_err(Rejection::unavailable)?.ip();
        let placement = Placement {
            names: [caller, callee].map(|leg| leg.peer().interface.clone()),
            wants_ipv6: callee
                .peer()
                .interface
                .is_none()
                .then_some(address.is_ipv6()),
            signalling: [
                caller.call.as_ref().map(|it| it.local_ip()),
                Some(towards_callee),
            ],
            tos: None,
        };
        let number = self
            .invite
            .called
            .rewritten(&callee.target.route.called)
            .text;
        self.session.call.label = format!(
            "{} to {number} at {}",
            caller.peer().name,
            callee.peer().name
        );
        self.session.withholds_digits =
            [caller, callee].map(|leg| leg.peer().dtmf == DtmfMethod::Info);
        Ok(self.session.replace_callee(placement).await?)
    }

    /// With no offer from the caller, the callee gets one of ours if that serves: for early media,
    /// which the caller can take only by 100rel, or for its preconditions.
    async fn offer_for_callee(&mut self) -> Result<Option<String>, Rejection> {
        let [caller, callee] = &self.legs;
        let mut options = match self.caller_sdp {
            CallerSdp::None if !self.invite.takes_prack && !callee.has_preconditions => {
                return Ok(None);
            }
            CallerSdp::None | CallerSdp::Asked(_) => caller
                .peer()
                .options_without_offer(caller.ip(), callee.peer()),
            CallerSdp::Offered(_) | CallerSdp::Settled(_) => self.options(CALLER),
        };
        options.starts_preconditions = callee.has_preconditions;
        let offer = match &self.caller_sdp {
            CallerSdp::Offered(offer) => self.pass_offer(CALLER, &offer.clone(), options).await?,
            _ => self.session.offer_locally(CALLEE, &options).await?,
        };
        Ok(Some(offer))
    }

    /// The callee's leg has ended with no answer. The next target is tried if the fault was the
    /// server's, and not the called party's.
    pub(super) async fn on_callee_failed(
        &mut self,
        end: End,
        extras: &Extras,
        ending: Ending,
    ) -> Outcome {
        self.count(CALLEE, CallOutcome::Failure);
        self.answer_relayed_offer().await;
        let leg = &mut self.legs[CALLEE];
        leg.slot = None;
        let is_servers_fault = match end {
            End::Refused(Status::EXTENSION_REQUIRED)
                if !leg.has_preconditions && extras.headers.lists("Require", "precondition") =>
            {
                let mut again = Leg::new(leg.target.clone());
                again.has_preconditions = true;
                return self.dial(again).await.map_err(|_| ending);
            }
            // After ringing, it says that nobody picked up.
            End::Refused(Status::REQUEST_TIMEOUT) => !leg.is_ringing,
            End::Refused(status) => matches!(status.code(), 500 | 502..=504),
            _ => true,
        };
        if !is_servers_fault || self.targets.is_empty() {
            return Err(ending);
        }
        let (peer, server) = (&leg.target.peer.name, leg.target.flow.peer);
        info!(call = self.session.id(), peer, %server, "failing over: {end}");
        self.dial_next(ending).await
    }

    /// A server that dies after its first response would leave its calls ringing for minutes.
    pub(super) async fn leave_dead_callee(&mut self) -> Outcome {
        let leg = &mut self.legs[CALLEE];
        let may_move = self.answered_at.is_none() && !self.targets.is_empty() && leg.call.is_some();
        if may_move && leg.peer().has_gone(&leg.target.flow, leg.is_ringing) {
            return self
                .on_leg_ended(CALLEE, End::NoResponse, Extras::default())
                .await;
        }
        Ok(())
    }
}

fn has_unmet_preconditions(offer: &str) -> bool {
    offer.contains("des:")
        && Description::parse(offer).is_ok_and(|it| Preconditions::are_unmet_in(&it))
}
