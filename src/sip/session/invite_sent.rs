//! An INVITE or re-INVITE of ours, its responses and its ACK (13.2).

use tokio::time::Instant;

use super::declining::decline;
use super::reinvite::REINVITE_LIMIT;
use super::retry::Authentication;
use super::{MAX_REMEMBERED, Phase, Session};
use crate::sip::dialog::Dialog;
use crate::sip::message::{
    Field, Method, RequestDraft, Response, TRICKLE_ICE, has_preconditions, takes_trickle,
};
use crate::sip::transport::{Hop, Transmit};
use crate::sip::{End, Event, Extras, Invitation, Status};

/// Our INVITE, until it fails or we acknowledge it.
#[derive(Debug)]
pub(super) struct SentInvite {
    sequence: u32,
    branch: String,
    offer: Option<String>,
    /// The offer in its 2xx, when it had none.
    peers_offer: Option<String>,
    /// The ACK repeats it (13.2.2.4).
    authorization: Vec<Field>,
    /// It only refreshes the session timer. The user did not ask for it.
    pub(super) is_refresh: bool,
    /// Its 2xx has come.
    accepted: bool,
    pub(super) cancelled: bool,
    /// When a re-INVITE is cancelled.
    pub(super) limit: Option<Instant>,
}

/// An ACK, kept to be sent again if its 2xx comes again.
#[derive(Debug)]
pub(super) struct SentAck {
    sequence: u32,
    remote_tag: Option<String>,
    transmits: Vec<Transmit>,
}

impl Session {
    /// `hop` is that of the invitation's flow.
    pub fn outgoing(invitation: Invitation, hop: Hop, now: Instant) -> Self {
        let mut dialog = Dialog::towards(invitation.target, hop, &invitation.profile);
        invitation.to.inspect(|to| dialog.address_to(to));
        let mut invite = dialog.first_request(Method::Invite, invitation.offer);
        if let Some(replaces) = invitation.replaces {
            invite.set("Replaces", replaces.to_string());
            invite.set("Require", "replaces");
        }
        let mut session = Self::new(dialog);
        let servers = [&invitation.flow]
            .into_iter()
            .chain(&invitation.alternatives);
        session.authentication =
            (invitation.profile.credentials).map(|credentials| Authentication {
                credentials,
                hosts: servers.map(|flow| flow.peer.ip()).collect(),
                realm: None,
            });
        session.targets.follows_redirects = invitation.follows_redirects;
        session.targets.patience = invitation.patience;
        session.targets.flows = invitation.alternatives.into();
        session.send_invite(invite.with_extras(invitation.extras), false, now);
        session
    }

    pub(super) fn send_invite(&mut self, mut invite: RequestDraft, is_refresh: bool, now: Instant) {
        let is_first = self.phase == Phase::Early;
        // A reliable response to an INVITE with no offer would want its answer in the PRACK.
        let supported = match invite.sdp.as_deref().filter(|_| is_first) {
            Some(offer) if has_preconditions(offer) => "100rel, precondition, replaces, timer",
            Some(_) => "100rel, replaces, timer",
            None => "replaces, timer",
        };
        match invite.sdp.as_deref().is_some_and(takes_trickle) {
            true => invite.set("Supported", format!("{supported}, {TRICKLE_ICE}")),
            false => invite.set("Supported", supported),
        }
        self.timer.ask(&mut invite);
        self.targets.silent_at = self.targets.patience().map(|wait| now + wait);
        self.sent_invite = Some(SentInvite {
            sequence: invite.sequence,
            branch: invite.branch.clone(),
            offer: invite.sdp.clone(),
            peers_offer: None,
            authorization: invite.authorization.clone(),
            is_refresh,
            accepted: false,
            cancelled: false,
            limit: (!is_first).then(|| now + REINVITE_LIMIT),
        });
        self.send_request(invite, now);
    }

    fn is_current(&self, invite: &RequestDraft) -> bool {
        invite.method == Method::Invite
            && (self.sent_invite.as_ref()).is_some_and(|sent| sent.branch == invite.branch)
    }

    /// Where the transaction of the INVITE in progress is among the clients.
    pub(super) fn invite_transaction(&self) -> Option<usize> {
        (self.clients.iter()).position(|client| self.is_current(&client.request))
    }

    pub(super) fn on_invite_response(
        &mut self,
        invite: RequestDraft,
        response: &Response,
        now: Instant,
    ) {
        let status = response.status;
        if status.is_success() {
            return self.on_acceptance(&invite, response, now);
        }
        match status {
            _ if !self.is_current(&invite) => {}
            Status::TRYING => {}
            _ if !status.is_final() => self.on_provisional(response, now),
            _ if self.is_calling() => self.on_target_refused(invite, response, now),
            _ => {
                self.end_forks(now);
                let is_refresh = self.sent_invite.take().is_some_and(|it| it.is_refresh);
                match self.phase {
                    Phase::Established if is_refresh => self.on_refresh_refused(status, now),
                    Phase::Established => self.on_reinvite_refused(status, now),
                    _ => {}
                }
            }
        }
    }

    fn on_provisional(&mut self, response: &Response, now: Instant) {
        let (status, is_calling) = (response.status, self.is_calling());
        if status == Status::EARLY_DIALOG_TERMINATED && !response.headers.lists("Require", "100rel")
        {
            return self.end_fork(&response.id.to_tag, now);
        }
        let Some((fork, sdp)) = self.take_provisional(response, now) else {
            return;
        };
        if status == Status::EARLY_DIALOG_TERMINATED {
            self.end_fork(&response.id.to_tag, now);
        } else if is_calling {
            self.events.push(Event::Progress { fork, status, sdp });
        }
    }

    pub(super) fn on_invite_timeout(&mut self, invite: RequestDraft, now: Instant) {
        if self.is_current(&invite) && self.is_calling() {
            self.on_target_failed(invite, End::NoResponse, now);
        } else if self.is_current(&invite) {
            self.sent_invite = None;
            self.abandon(End::NoResponse, now);
        }
    }

    fn on_acceptance(&mut self, request: &RequestDraft, response: &Response, now: Instant) {
        if self.repeat_ack(request.sequence, response) {
            return;
        }
        let is_awaited =
            self.is_current(request) && self.sent_invite.as_ref().is_some_and(|it| !it.accepted);
        let is_of_call =
            self.is_calling() && is_awaited || response.id.to_tag == self.dialog.remote_tag;
        if !is_of_call {
            return self.release(self.dialog.clone(), request.sequence, response, now);
        }
        if !is_awaited {
            return;
        }
        let (sdp, updated_sdp) = self.conclude_forks(response, now);
        if self.phase == Phase::Early {
            self.phase = Phase::Established;
        }
        let Some(invite) = &mut self.sent_invite else {
            return;
        };
        (invite.accepted, invite.limit) = (true, None);
        let owes_answer = invite.offer.is_none();
        invite.peers_offer = sdp.clone().filter(|_| owes_answer);
        self.local_sdp = updated_sdp.or(invite.offer.clone());
        self.timer.adopt(&response.headers, now);
        self.dialog.refresh_target(&response.headers);
        let is_wanted = self.phase == Phase::Established && self.hang_up.is_none();
        let (fork, is_refresh) = (self.forks.answered, invite.is_refresh);
        match sdp {
            _ if !is_wanted => {}
            Some(answer) if is_refresh => self.events.push(Event::Refreshed { answer }),
            None if is_refresh => {}
            sdp => self.events.push(Event::Accepted { fork, sdp }),
        }
        if !(is_wanted && owes_answer && !is_refresh) {
            self.acknowledge(None, Extras::default());
        }
    }

    /// Sends the ACK, if a 2xx waits for one.
    pub(super) fn acknowledge(&mut self, answer: Option<String>, extras: Extras) {
        if let Some(invite) = self.sent_invite.take_if(|invite| invite.accepted) {
            self.local_sdp = answer.clone().or(self.local_sdp.take());
            let declined = || Some(decline(&invite.peers_offer?, self.dialog.hop.local_ip));
            let mut ack = self.dialog.ack(invite.sequence, answer.or_else(declined));
            ack.authorization = invite.authorization;
            self.send_ack(&ack.with_extras(extras), self.dialog.remote_tag.clone());
        }
    }

    /// Someone has answered whom we no longer want, such as a second phone of a forked INVITE. It
    /// gets its ACK, then a BYE (13.2.2.4).
    pub(super) fn release(
        &mut self,
        mut dialog: Dialog,
        sequence: u32,
        response: &Response,
        now: Instant,
    ) {
        if self.repeat_ack(sequence, response) || self.has_too_many_requests() {
            return;
        }
        self.forks.lost.iter().for_each(|it| dialog.count_past(it));
        dialog.establish(response);
        self.send_ack(&dialog.ack(sequence, None), dialog.remote_tag.clone());
        self.send_request(dialog.request(Method::Bye, None), now);
    }

    /// Gives whether this 2xx has had an ACK before.
    fn repeat_ack(&mut self, sequence: u32, response: &Response) -> bool {
        let is_its =
            |ack: &&SentAck| ack.sequence == sequence && ack.remote_tag == response.id.to_tag;
        let ack = self.acks.iter().find(is_its);
        (self.wire).extend(ack.iter().flat_map(|ack| ack.transmits.clone()));
        ack.is_some()
    }

    /// No response tells whether an ACK has arrived, so it goes to its fallback too.
    fn send_ack(&mut self, ack: &RequestDraft, remote_tag: Option<String>) {
        if self.acks.len() >= MAX_REMEMBERED {
            self.acks.pop_front();
        }
        let transmits = ack.to_every_destination();
        self.wire.extend(transmits.clone());
        self.acks.push_back(SentAck {
            sequence: ack.sequence,
            remote_tag,
            transmits,
        });
    }
}
