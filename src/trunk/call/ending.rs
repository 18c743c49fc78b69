//! The end of a call: what each leg is told, and the call detail record (CDR).

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{B2buaCall, CALLEE, CALLER, Outcome};
use crate::sip::{Command, End, Event, Extras, Status};
use crate::telemetry::{CallOutcome, Party};
use crate::trunk::{Rejection, Trunk};

/// How long to stay for the peers to confirm the end of a call.
const PARTING_TIME: Duration = Duration::from_secs(2);
/// The same while other calls wait to go on in another process. It lets our messages go out.
const HASTY_PARTING_TIME: Duration = Duration::from_millis(50);

pub struct Ending {
    /// For a request that is still open.
    rejection: Rejection,
    by: Party,
    /// What crosses from the message that ended one leg, such as Reason.
    extras: Extras,
}

impl From<Rejection> for Ending {
    fn from(rejection: Rejection) -> Self {
        Self {
            rejection,
            by: Party::Trunk,
            extras: Extras::default(),
        }
    }
}

/// A call's entry in the trunk's directory, which goes when this is dropped.
pub struct Listing(Arc<Trunk>, u64);

impl Listing {
    pub fn new(trunk: &Arc<Trunk>, id: u64, hang_up: CancellationToken) -> Self {
        trunk.directory.add(id, hang_up);
        Self(trunk.clone(), id)
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        self.0.directory.remove(self.1);
    }
}

impl B2buaCall {
    pub(super) async fn on_leg_ended(&mut self, side: usize, end: End, extras: Extras) -> Outcome {
        self.legs[side].call = None;
        // A CANCEL may overtake the answer, which the caller then never has.
        self.billing.answered.take_if(|_| end == End::Cancelled);
        let why = format!("{}: {end}", ["caller", "callee"][side]);
        let party = [Party::Caller, Party::Callee][side];
        let (rejection, by) = match end {
            End::Refused(status) => (Rejection::passed_on(status, why), party),
            End::PeerHungUp | End::Cancelled | End::Replaced => {
                (Rejection::new(Status::REQUEST_TERMINATED, why), party)
            }
            End::NoResponse => (Rejection::new(Status::REQUEST_TIMEOUT, why), Party::Trunk),
            _ => (Rejection::unavailable(why), Party::Trunk),
        };
        let ending = Ending {
            rejection,
            by,
            extras: self.passed_on(side, &extras),
        };
        if side == CALLEE && self.answered_at.is_none() {
            return self.on_callee_failed(end, &extras, ending).await;
        }
        Err(ending)
    }

    pub(super) async fn end(
        mut self,
        Ending {
            rejection,
            by,
            extras,
        }: Ending,
    ) {
        self.billing.hung_up_by = by;
        self.billing.status = rejection.status.code();
        if let Some(answered_at) = self.billing.answered.and(self.answered_at) {
            self.billing.status = Status::OK.code();
            self.billing.duration_ms = answered_at.elapsed().as_millis() as u64;
        }
        if self.answered_at.is_none() {
            self.legs[CALLER].send_with(rejection.clone().into(), extras.clone());
            self.count(CALLER, CallOutcome::Failure);
            if self.legs[CALLEE].call.is_some() {
                self.count(CALLEE, CallOutcome::Failure);
            }
        }
        let Self {
            legs,
            mut session,
            billing,
            leaving,
            _listing: listing,
            ..
        } = self;
        drop(listing);
        let calls = legs.map(|leg| {
            leg.send_with(Command::HangUp, extras.clone());
            leg.call
        });
        session.billing = Some(Box::new(billing));
        session.end(&rejection.why).await;
        let parting = async {
            for mut call in calls.into_iter().flatten() {
                while !matches!(call.next_event().await, Event::Ended(_)) {}
            }
        };
        let cut_short = async {
            leaving.cancelled().await;
            sleep(HASTY_PARTING_TIME).await;
        };
        tokio::select! {
            _ = timeout(PARTING_TIME, parting) => {}
            () = cut_short => {}
        }
    }
}
