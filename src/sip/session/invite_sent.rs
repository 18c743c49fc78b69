//! An INVITE or re-INVITE of ours, its responses and its ACK (13.2).

use tokio::time::Instant;

use super::{MAX_REMEMBERED, Phase, Session};
use crate::sip::dialog::Dialog;
use crate::sip::message::{Method, RequestDraft, Response};
use crate::sip::transport::Transmit;
use crate::sip::{End, Event, Status};

/// Our INVITE, until it fails or we acknowledge it.
#[derive(Debug)]
pub(super) struct SentInvite {
    sequence: u32,
    has_offer: bool,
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
        session.send_invite(invite, now);
        session
    }

    /// The system refused a message. Only a call that has not begun gives up at once (8.1.3.1).
    pub fn on_send_failure(&mut self) {
        if self.dialog.is_caller && self.phase == Phase::Early {
            self.clients.clear();
            self.end(End::Unreachable);
        }
    }

    pub(super) fn send_invite(&mut self, invite: RequestDraft, now: Instant) {
        self.sent_invite = Some(SentInvite {
            sequence: invite.sequence,
            has_offer: invite.sdp.is_some(),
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
            self.sent_invite = None;
            match self.phase {
                Phase::Early => self.end(End::Refused(status)),
                Phase::Established => self.on_reinvite_refused(status, now),
                Phase::Refusing | Phase::Closing | Phase::Ended => {}
            }
        } else if status != Status::TRYING && self.phase == Phase::Early {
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
        let awaited = |invite: &&mut SentInvite| invite.sequence == sequence && !invite.accepted;
        let Some(invite) = self.sent_invite.as_mut().filter(awaited) else {
            return;
        };
        invite.accepted = true;
        let owes_answer = !invite.has_offer;
        self.dialog.refresh_target(&response.headers);
        let wanted = self.phase == Phase::Established && !self.hanging_up;
        if wanted {
            self.events.push(Event::Accepted {
                sdp: response.sdp(),
            });
        }
        if !(wanted && owes_answer) {
            self.acknowledge(None);
        }
    }

    /// Sends the ACK, if a 2xx waits for one.
    pub(super) fn acknowledge(&mut self, answer: Option<String>) {
        if let Some(invite) = self.sent_invite.take_if(|invite| invite.accepted) {
            let ack = self.dialog.ack(invite.sequence, answer);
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
