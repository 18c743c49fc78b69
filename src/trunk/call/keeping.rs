//! What the trunk adds to an answered call's snapshot, and its calls coming out of one.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::early_dialog::CallerSdp;
use super::leg::Leg;
use super::{B2buaCall, CALLEE, CALLER};
use crate::relay::state::{Moment, Resumed};
use crate::sip::{Call, Command, DialogHandle, Flow, SavedCall, Status};
use crate::telemetry::{Billing, Party};
use crate::trunk::Trunk;
use crate::trunk::privacy::Withheld;
use crate::trunk::routing::Target;

#[derive(Serialize, Deserialize)]
struct SavedLeg {
    /// Its settings are those that the peer of this name has when the call is taken up.
    peer: String,
    flow: Flow,
    withheld: Option<Withheld>,
    takes_update: bool,
    call: Box<SavedCall>,
}

#[derive(Serialize, Deserialize)]
struct SavedLegs {
    caller: SavedLeg,
    callee: SavedLeg,
    answered: Moment,
    billing: Billing,
}

impl Leg {
    fn save(&self) -> Option<SavedLeg> {
        Some(SavedLeg {
            call: self.call.as_ref()?.dialog().saved()?,
            peer: self.peer().name.clone(),
            flow: self.target.flow.clone(),
            withheld: self.withheld.clone(),
            takes_update: self.takes_update,
        })
    }

    /// `None` if its peer is no longer configured. It is then hung up.
    fn resume(trunk: &Trunk, saved: SavedLeg, age: Duration) -> Option<Self> {
        let call = trunk.agent.resume(*saved.call, age).ok()?;
        let routing = trunk.routing();
        let peer = routing
            .peers
            .iter()
            .find(|it| it.name == saved.peer)?
            .clone();
        call.send(Command::AllowTransfers);
        if let Some(credentials) = peer.credentials.clone() {
            call.send(Command::UseCredentials {
                credentials,
                realm: None,
            });
        }
        Some(Self {
            call: Some(call),
            // A call that is up is past every limit.
            slot: peer.take_slot(true).ok(),
            withheld: saved.withheld,
            takes_update: saved.takes_update,
            ..Self::new(Target {
                peer,
                flow: saved.flow,
                route: Arc::default(),
            })
        })
    }
}

/// Waits until either dialog of a call that is kept may have changed. Safe to cancel.
pub(super) async fn change_in(dialogs: &mut Option<[DialogHandle; 2]>) {
    match dialogs {
        Some([caller, callee]) => tokio::select! {
            () = caller.changed() => {}
            () = callee.changed() => {}
        },
        None => pending().await,
    }
}

impl B2buaCall {
    /// For a call that has been answered. Its dialogs say when they are ready.
    pub(super) fn start_keeping(&mut self) {
        if self.session.can_be_kept() {
            self.legs.iter().for_each(|leg| leg.send(Command::Keep));
            let [caller, callee] = self
                .legs
                .each_ref()
                .map(|it| it.call.as_ref().map(Call::dialog));
            self.kept_dialogs = caller.zip(callee).map(Into::into);
        }
    }

    /// Gives whether both legs are up, so that it could be kept.
    pub(super) fn keep(&mut self) -> bool {
        let saved = || {
            Some(SavedLegs {
                caller: self.legs[CALLER].save()?,
                callee: self.legs[CALLEE].save()?,
                answered: self.billing.answered?.into(),
                billing: self.billing.clone(),
            })
        };
        saved().inspect(|it| self.session.keep_with(it)).is_some()
    }

    /// Lets go of a call that is kept, with no word to its peers.
    pub(super) async fn leave(self) {
        for call in self.legs.into_iter().filter_map(|leg| leg.call) {
            call.leave().await;
        }
        self.session.leave();
    }

    /// `None` if the call cannot go on, and has been ended.
    pub async fn resume(
        trunk: Arc<Trunk>,
        resumed: Resumed,
        stop: CancellationToken,
    ) -> Option<Self> {
        let age = resumed.age;
        let (mut session, saved): (_, SavedLegs) = resumed.open().await?;
        let billing = Billing {
            answered: Some(saved.answered.time()),
            ..saved.billing
        };
        let legs = [saved.caller, saved.callee].map(|leg| Leg::resume(&trunk, leg, age));
        let [Some(caller), Some(callee)] = legs else {
            session.billing = Some(Box::new(Billing {
                status: Status::OK.code(),
                duration_ms: saved.answered.age().unwrap_or_default().as_millis() as u64,
                hung_up_by: Party::Trunk,
                ..billing
            }));
            session.end("its peer is no longer configured").await;
            return None;
        };
        let mut call = Self::new(trunk, session, [caller, callee], billing, stop);
        call.caller_sdp = CallerSdp::Settled(String::new());
        call.answered_at = Some(Instant::from_std(saved.answered.past_instant()));
        call.is_confirmed = true;
        call.list_legs();
        call.start_keeping();
        Some(call)
    }
}
