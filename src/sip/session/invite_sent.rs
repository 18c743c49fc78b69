//! An INVITE or re-INVITE of ours, its responses and its ACK (13.2).

use tokio::time::Instant;

use super::declining::decline;
use super::{MAX_REMEMBERED, Phase, Session};
use crate::sip::dialog::Dialog;
use crate::sip::message::{Field, Method, RequestDraft, Response, has_preconditions};
use crate::sip::transport::Transmit;
use crate::sip::{End, Event, Status};

/// Our INVITE, until it fails or we acknowledge it.
#[derive(Debug)]
pub(super) struct SentInvite {
    sequence: u32,
    offer: Option<String>,
    /// The offer in its 2xx, when it had none.
    peers_offer: Option<String>,
    /// The ACK repeats it (13.2.2.4).
    authorization: Vec<Field>,
    /// It only refreshes the session timer, and the user knows nothing of it.
    pub(super) is_refresh: bool,
    /// Its 2xx has come.
    accepted: bool,
    pub(super) cancelled: bool,
}

/// An ACK, kept to be sent again if its 2xx comes again.
#[derive(Debug)]
pub(super) struct SentAck {
    sequence: u32,
    remote_tag: Option<String>,
    transmit: Transmit,
}

impl Session {
    pub fn outgoing(mut dialog: Dialog, offer: Option<String>, now: Instant) -> Self {
        let invite = dialog.first_invite(offer);
        let mut session = Self::new(dialog);
        session.send_invite(invite, false, now);
        session
    }

    /// The system refused a message. Only a call that has not begun gives up at once (8.1.3.1).
    pub fn on_send_failure(&mut self) {
        if self.dialog.is_caller && self.phase == Phase::Early {
            self.clients.clear();
            self.end(End::Unreachable);
        }
    }

    pub(super) fn send_invite(&mut self, mut invite: RequestDraft, is_refresh: bool, now: Instant) {
        // A reliable response to an INVITE with no offer would want its answer in the PRACK.
        let supported = match invite
            .body
            .as_deref()
            .filter(|_| self.phase == Phase::Early)
        {
            Some(offer) if has_preconditions(offer) => "100rel, precondition, timer",
            Some(_) => "100rel, timer",
            None => "timer",
        };
        invite.set("Supported", supported);
        self.timer.ask(&mut invite);
        self.early_dialogs.clear();
        self.sent_invite = Some(SentInvite {
            sequence: invite.sequence,
            offer: invite.body.clone(),
            peers_offer: None,
            authorization: invite.authorization.clone(),
            is_refresh,
            accepted: false,
            cancelled: false,
        });
        self.send_request(invite, now);
    }

    pub(super) fn on_invite_response(&mut self, sequence: u32, response: &Response, now: Instant) {
        let status = response.status;
        if status.is_success() {
            self.on_acceptance(sequence, response, now);
        } else if status.is_final() {
            let is_refresh = self
                .sent_invite
                .take()
                .is_some_and(|invite| invite.is_refresh);
            match self.phase {
                Phase::Early => self.end(End::Refused(status)),
                Phase::Established if is_refresh => self.on_refresh_refused(status, now),
                Phase::Established => self.on_reinvite_refused(status, now),
                Phase::Refusing | Phase::Closing | Phase::Ended => {}
            }
        } else if status != Status::TRYING
            && self.acknowledge_provisional(response, now)
            && self.phase == Phase::Early
        {
            self.events.push(Event::Progress {
                status,
                sdp: response.sdp(),
            });
        }
    }

    pub(super) fn on_invite_timeout(&mut self, now: Instant) {
        self.sent_invite = None;
        self.abandon(End::NoResponse, now);
    }

    fn on_acceptance(&mut self, sequence: u32, response: &Response, now: Instant) {
        let tag = &response.id.to_tag;
        let same = |ack: &&SentAck| ack.sequence == sequence && ack.remote_tag == *tag;
        if let Some(ack) = self.acks.iter().find(same) {
            return self.wire.push(ack.transmit.clone());
        }
        if self.phase == Phase::Early {
            self.dialog.establish(response);
            self.phase = Phase::Established;
        } else if *tag != self.dialog.remote_tag {
            return self.release_fork(sequence, response, now);
        }
        let sdp = response.sdp().or(self.early_answer(tag));
        let awaited = |invite: &&mut SentInvite| invite.sequence == sequence && !invite.accepted;
        let Some(invite) = self.sent_invite.as_mut().filter(awaited) else {
            return;
        };
        invite.accepted = true;
        let owes_answer = invite.offer.is_none();
        invite.peers_offer = sdp.clone().filter(|_| owes_answer);
        if !std::mem::take(&mut self.updates.has_changed_session) {
            self.local_sdp.clone_from(&invite.offer);
        }
        self.timer.adopt(&response.headers, now);
        self.dialog.refresh_target(&response.headers);
        let wanted = self.phase == Phase::Established && !self.hanging_up && !invite.is_refresh;
        if wanted {
            self.events.push(Event::Accepted { sdp });
        }
        if !(wanted && owes_answer) {
            self.acknowledge(None);
        }
    }

    /// Sends the ACK, if a 2xx waits for one.
    pub(super) fn acknowledge(&mut self, answer: Option<String>) {
        if let Some(invite) = self.sent_invite.take_if(|invite| invite.accepted) {
            self.local_sdp = answer.clone().or(self.local_sdp.take());
            let declined = || {
                Some(decline(
                    &invite.peers_offer?,
                    self.dialog.local_address.ip(),
                ))
            };
            let mut ack = self.dialog.ack(invite.sequence, answer.or_else(declined));
            ack.authorization = invite.authorization;
            self.send_ack(&ack, self.dialog.remote_tag.clone());
        }
    }

    /// A second phone answered a forked INVITE: it gets its ACK, then a BYE (13.2.2.4).
    fn release_fork(&mut self, sequence: u32, response: &Response, now: Instant) {
        if self.clients.len() >= MAX_REMEMBERED {
            return;
        }
        let mut fork = self.dialog.clone();
        fork.establish(response);
        self.send_ack(&fork.ack(sequence, None), fork.remote_tag.clone());
        self.send_request(fork.request(Method::Bye, None), now);
    }

    fn send_ack(&mut self, ack: &RequestDraft, remote_tag: Option<String>) {
        if self.acks.len() >= MAX_REMEMBERED {
            self.acks.pop_front();
        }
        let transmit = ack.to_transmit();
        self.wire.push(transmit.clone());
        self.acks.push_back(SentAck {
            sequence: ack.sequence,
            remote_tag,
            transmit,
        });
    }
}
