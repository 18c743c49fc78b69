//! A call that is up, as another process can go on with it. Transactions in progress are not kept.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::timer::SavedTimer;
use super::{Phase, Session};
use crate::sip::dialog::Dialog;

/// The CSeq numbers that are passed over: so many, and one for each tenth of a second since.
const SPARE_REQUESTS: u32 = 100;

/// It holds no password. Its user gives the call its credentials again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedCall {
    dialog: Dialog,
    timer: SavedTimer,
    local_sdp: Option<String>,
}

impl Session {
    pub(super) fn save(&self) -> Option<Box<SavedCall>> {
        let is_up = self.phase == Phase::Established && self.hang_up.is_none();
        (self.is_kept && is_up).then(|| {
            Box::new(SavedCall {
                dialog: self.dialog.clone(),
                timer: self.timer.save(),
                local_sdp: self.local_sdp.clone(),
            })
        })
    }

    pub fn resume(saved: SavedCall, age: Duration, now: Instant) -> Self {
        let mut session = Self::new(saved.dialog);
        let tenths = u32::try_from(age.as_millis() / 100).unwrap_or(u32::MAX);
        session
            .dialog
            .count_on(SPARE_REQUESTS.saturating_add(tenths));
        session.timer.resume(saved.timer, now);
        (session.phase, session.is_kept, session.local_sdp) =
            (Phase::Established, true, saved.local_sdp);
        session
    }

    /// Ends here, and leaves the call up at the peer.
    pub(super) fn leave(&mut self) {
        *self = Self {
            phase: Phase::Ended,
            ..Self::new(self.dialog.clone())
        };
    }
}
