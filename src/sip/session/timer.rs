//! Session timers (RFC 4028): one side refreshes the call, and it ends if that stops.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Phase, Session};
use crate::random;
use crate::sip::message::{Headers, Method, Reply, RequestDraft, parameter};
use crate::sip::{End, Status};

/// The shortest interval that anyone may ask for, in seconds.
pub const MIN_INTERVAL: u32 = 90;
const DEFAULT_INTERVAL: u32 = 1800;
/// The wait after a refresh that could not be sent, or was refused.
const RETRY_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct SessionTimer {
    /// In seconds, as is `minimum`.
    interval: u32,
    /// What a 422 has told us.
    minimum: Option<u32>,
    we_refresh: bool,
    refresh_at: Option<Instant>,
    expires_at: Option<Instant>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct SavedTimer {
    /// `None` while it is off.
    interval: Option<u32>,
    minimum: Option<u32>,
    we_refresh: bool,
}

impl Default for SessionTimer {
    fn default() -> Self {
        Self {
            interval: DEFAULT_INTERVAL,
            minimum: None,
            we_refresh: false,
            refresh_at: None,
            expires_at: None,
        }
    }
}

impl SessionTimer {
    /// Asks for the timer in an INVITE or UPDATE of ours.
    pub(super) fn ask(&self, request: &mut RequestDraft) {
        let refresher = match (self.expires_at, self.we_refresh) {
            (None, _) => "",
            (_, true) => ";refresher=uac",
            (_, false) => ";refresher=uas",
        };
        request.set("Session-Expires", format!("{}{refresher}", self.interval));
        if let Some(minimum) = self.minimum {
            request.set("Min-SE", minimum.to_string());
        }
    }

    /// Takes a 422. Gives `false` if it asks for nothing longer.
    pub(super) fn lengthen(&mut self, request: &mut RequestDraft, refusal: &Headers) -> bool {
        let Some(minimum) = refusal.number("Min-SE").filter(|&it| it > self.interval) else {
            return false;
        };
        (self.interval, self.minimum) = (minimum, Some(minimum));
        self.ask(request);
        true
    }

    /// Takes the 2xx to a request of ours (7.2).
    pub(super) fn adopt(&mut self, response: &Headers, now: Instant) {
        let interval = response.number("Session-Expires");
        // A peer that knows no timers leaves them out, and a proxy may still expect the refreshes.
        let goes_on =
            self.we_refresh && self.expires_at.is_some() && !response.lists("Supported", "timer");
        let interval = interval.or(goes_on.then_some(self.interval));
        self.restart(interval, refresher_is(response, "uas") != Some(true), now);
    }

    /// Takes the peer's request, and completes its 2xx (9).
    pub(super) fn grant(&mut self, request: &Headers, mut reply: Reply, now: Instant) -> Reply {
        let is_supported = request.supports("timer");
        let we_refresh = !is_supported || refresher_is(request, "uas") == Some(true);
        self.restart(request.number("Session-Expires"), we_refresh, now);
        if self.expires_at.is_none() {
            return reply;
        }
        if is_supported {
            reply = reply.with("Require", "timer");
        }
        let refresher = if we_refresh { "uas" } else { "uac" };
        reply.with(
            "Session-Expires",
            format!("{};refresher={refresher}", self.interval),
        )
    }

    pub(super) fn save(&self) -> SavedTimer {
        SavedTimer {
            interval: self.expires_at.map(|_| self.interval),
            minimum: self.minimum,
            we_refresh: self.we_refresh,
        }
    }

    /// The last refresh may be later than the snapshot, so the peer gets a whole interval. Ours may
    /// be due, so it goes soon.
    pub(super) fn resume(&mut self, saved: SavedTimer, now: Instant) {
        self.minimum = saved.minimum;
        self.restart(saved.interval, saved.we_refresh, now);
        let wait = RETRY_WAIT.mul_f32(0.2 + 2.0 * random::generator().f32());
        self.refresh_at = self.refresh_at.map(|_| now + wait);
    }

    fn restart(&mut self, interval: Option<u32>, we_refresh: bool, now: Instant) {
        (self.refresh_at, self.expires_at, self.we_refresh) = (None, None, we_refresh);
        let Some(interval) = interval else { return };
        self.interval = interval.max(MIN_INTERVAL);
        let length = Duration::from_secs(self.interval.into());
        self.refresh_at = we_refresh.then(|| now + length / 2);
        // The BYE leaves in time to cross proxies that forget the call when it expires (10).
        self.expires_at = Some(now + length - (length / 3).min(Duration::from_secs(32)));
    }
}

fn refresher_is(headers: &Headers, role: &str) -> Option<bool> {
    Some(parameter(headers.first("Session-Expires")?, "refresher")?.eq_ignore_ascii_case(role))
}

impl Session {
    pub(super) fn session_deadline(&self) -> Option<Instant> {
        let deadline = self.timer.refresh_at.or(self.timer.expires_at);
        deadline
            .min(self.timer.expires_at)
            .filter(|_| self.phase == Phase::Established)
    }

    pub(super) fn on_session_timer(&mut self, now: Instant) {
        if self
            .session_deadline()
            .is_none_or(|deadline| now < deadline)
        {
            return;
        }
        if self.timer.expires_at.is_some_and(|end| now >= end) {
            return self.abandon(End::NoResponse, now);
        }
        self.timer.refresh_at = None;
        if self.dialog.peer_allows_update {
            let mut update = self
                .dialog
                .request(Method::Update, None)
                .with("Supported", "timer");
            self.timer.ask(&mut update);
            self.send_request(update, now);
        } else if self.is_changing() {
            self.timer.refresh_at = Some(now + RETRY_WAIT);
        } else {
            // The same version in `o=` tells the peer that nothing changes.
            let invite = self.dialog.request(Method::Invite, self.local_sdp.clone());
            self.send_invite(invite, true, now);
        }
    }

    pub(super) fn on_refresh_refused(&mut self, status: Status, now: Instant) {
        match status {
            Status::DOES_NOT_EXIST => self.end(End::Lost),
            Status::REQUEST_TIMEOUT => self.abandon(End::NoResponse, now),
            _ => {
                self.dialog.peer_allows_update &=
                    !matches!(status, Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED);
                self.timer.refresh_at = Some(now + RETRY_WAIT);
            }
        }
    }
}
