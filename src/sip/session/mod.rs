//! The rules of one call, with no socket or clock. Each procedure has a file of its own.

mod bye;
mod cancel;
mod declining;
mod forks;
mod info;
mod invite_received;
mod invite_sent;
mod long_requests;
mod prack;
mod refer;
mod reinvite;
mod requests;
mod retry;
mod saved;
mod targets;
#[cfg(test)]
mod tests;
mod timer;
mod update;

use std::collections::VecDeque;

use tokio::time::Instant;

use self::forks::Forks;
use self::invite_received::ReceivedInvite;
use self::invite_sent::{SentAck, SentInvite};
use self::prack::Provisionals;
use self::refer::Transfers;
use self::retry::Authentication;
pub use self::saved::SavedCall;
pub use self::targets::Need;
use self::targets::Targets;
pub use self::timer::MIN_INTERVAL;
use self::timer::SessionTimer;
use self::update::Updates;
use super::dialog::Dialog;
use super::message::{Message, Method, Reply, Request, RequestDraft, Response};
use super::replaces::{DialogStage, DialogView};
use super::transaction::{ClientTransaction, Due, ServerTransaction};
use super::transport::Transmit;
use super::{Command, End, Event, Extras, Status};

/// How many transactions of each kind, and how many ACKs, a call remembers.
const MAX_REMEMBERED: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The first INVITE has no final response.
    Early,
    Established,
    /// Our refusal of the first INVITE waits for its ACK.
    Refusing,
    /// Our BYE waits for its response.
    Closing,
    /// Only retransmissions are left to absorb.
    Ended,
}

#[derive(Debug)]
struct HangUp {
    why: End,
    /// For the CANCEL, the refusal or the BYE.
    extras: Extras,
}

/// `on_*` feeds it; `take_*` drains it.
#[derive(Debug)]
pub struct Session {
    /// Until a fork answers, a caller's holds only what the first INVITE needs.
    dialog: Dialog,
    phase: Phase,
    /// Set once the user has hung up, though the CANCEL or BYE may have to wait.
    hang_up: Option<HangUp>,
    authentication: Option<Authentication>,
    targets: Targets,
    sent_invite: Option<SentInvite>,
    received_invite: Option<ReceivedInvite>,
    forks: Forks,
    provisionals: Provisionals,
    updates: Updates,
    timer: SessionTimer,
    transfers: Transfers,
    /// The bodies of our INFOs that wait their turn.
    infos: VecDeque<Extras>,
    /// Ours in the last exchange, for a refresh that changes nothing.
    local_sdp: Option<String>,
    /// The branch of our BYE, to tell it from those that release forks.
    bye_branch: Option<String>,
    acks: VecDeque<SentAck>,
    clients: Vec<ClientTransaction>,
    servers: Vec<ServerTransaction>,
    wire: Vec<Transmit>,
    events: Vec<Event>,
    /// Its view has what a snapshot needs.
    is_kept: bool,
}

impl Session {
    fn new(dialog: Dialog) -> Self {
        Self {
            dialog,
            phase: Phase::Early,
            hang_up: None,
            authentication: None,
            targets: Targets::default(),
            sent_invite: None,
            received_invite: None,
            forks: Forks::default(),
            infos: VecDeque::new(),
            provisionals: Provisionals::default(),
            updates: Updates::default(),
            timer: SessionTimer::default(),
            transfers: Transfers::default(),
            local_sdp: None,
            bye_branch: None,
            acks: VecDeque::new(),
            clients: Vec::new(),
            servers: Vec::new(),
            wire: Vec::new(),
            events: Vec::new(),
            is_kept: false,
        }
    }

    pub fn dialog(&self) -> &Dialog {
        &self.dialog
    }

    pub(super) fn view(&self) -> DialogView {
        let stage = match self.phase {
            _ if self.hang_up.is_some() => DialogStage::Over,
            Phase::Early if self.dialog.is_caller => DialogStage::RingingThere,
            Phase::Early => DialogStage::RingingHere,
            Phase::Established => DialogStage::Confirmed,
            Phase::Refusing | Phase::Closing | Phase::Ended => DialogStage::Over,
        };
        let dialogs = self.forks.dialogs().chain([&self.dialog]);
        DialogView {
            stage,
            call_id: self.dialog.call_id.clone(),
            local_tag: self.dialog.local_tag.clone(),
            remote_tags: dialogs.filter_map(|it| it.remote_tag.clone()).collect(),
            peer: self.dialog.public_uri(),
            server: self.dialog.hop.flow.peer.ip(),
            saved: self.save(),
        }
    }

    /// We placed the call, and nobody has answered it yet.
    fn is_calling(&self) -> bool {
        self.dialog.is_caller && self.phase == Phase::Early
    }

    /// It is being set up, is up, or is being closed.
    pub fn is_live(&self) -> bool {
        !matches!(self.phase, Phase::Refusing | Phase::Ended)
    }

    fn has_ended(&self) -> bool {
        self.phase == Phase::Ended
    }

    pub fn take_transmits(&mut self) -> Vec<Transmit> {
        std::mem::take(&mut self.wire)
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// When to call [`Self::on_timer`].
    pub fn deadline(&self) -> Option<Instant> {
        let clients = self.clients.iter().filter_map(ClientTransaction::deadline);
        clients
            .chain(self.servers.iter().filter_map(ServerTransaction::deadline))
            .chain(self.silence_deadline())
            .chain(self.reinvite_deadline())
            .chain(self.provisional_deadline())
            .chain(self.updates.deadline())
            .chain(self.session_deadline())
            .min()
    }

    /// `extras` go into the message that the command leads to.
    pub fn on_command(&mut self, command: Command, extras: Extras, now: Instant) {
        let reply = |status| Reply::new(status).with_extras(extras.clone());
        let is_update = self.updates.stands_for_reinvite();
        match command {
            Command::Progress { status, sdp } => self.progress(status, sdp, extras, now),
            Command::Accept { sdp } if is_update => {
                self.answer_update(self.forks.answered, Ok((sdp, extras)), now)
            }
            Command::Accept { sdp } => self.accept_invite(sdp, extras, now),
            Command::Reject { status, why } => {
                let reply = reply(status).with_warning(&why);
                match status {
                    _ if is_update => self.answer_update(self.forks.answered, Err(reply), now),
                    Status::EXTENSION_REQUIRED => {
                        self.reject(&reply.with("Require", "100rel"), now)
                    }
                    _ => self.reject(&reply, now),
                }
            }
            Command::Reinvite { offer } => self.reinvite(offer, extras, now),
            Command::Acknowledge { answer } => self.acknowledge(Some(answer), extras),
            Command::EarlyOffer { fork, offer } => self.updates.queue(fork, offer, extras),
            Command::EarlyAnswer { fork, answer } => {
                let answer = answer.map_err(reply).map(|sdp| (sdp, extras));
                self.answer_update(fork, answer, now)
            }
            Command::Challenge(challenges) => {
                let add = |reply: Reply, challenge| reply.with("WWW-Authenticate", challenge);
                self.reject(
                    &challenges
                        .into_iter()
                        .fold(reply(Status::UNAUTHORIZED), add),
                    now,
                )
            }
            Command::UseCredentials { credentials, realm } => {
                let hosts = vec![self.dialog.hop.flow.peer.ip()];
                self.authentication = Some(Authentication {
                    credentials,
                    realm,
                    hosts,
                });
            }
            Command::Info => self.queue_info(extras),
            Command::Transfer(referral) => self.transfer(&referral, extras, now),
            Command::AllowTransfers => self.transfers.are_allowed = true,
            Command::ReportTransfer(status) => self.report_transfer(status, now),
            Command::Keep => self.is_kept = true,
            Command::Leave => self.leave(),
            Command::HangUp => {
                self.hang_up.get_or_insert(HangUp {
                    why: End::Local,
                    extras,
                });
            }
        }
        self.pursue(now);
    }

    /// Another call has taken its place.
    pub fn on_replaced(&mut self, now: Instant) {
        let (why, extras) = (End::Replaced, Extras::default());
        self.hang_up.get_or_insert(HangUp { why, extras });
        self.pursue(now);
    }

    pub fn on_message(&mut self, message: Message, now: Instant) {
        match message {
            Message::Request(request) => self.on_request(request, now),
            Message::Response(response) => self.on_response(&response, now),
        }
        self.pursue(now);
    }

    pub fn on_timer(&mut self, now: Instant) {
        let mut timed_out = Vec::new();
        self.clients.retain_mut(|client| {
            let due = client.on_timer(now, &mut self.wire);
            timed_out.extend((due == Due::TimedOut).then(|| client.request.clone()));
            due == Due::Nothing
        });
        for request in timed_out {
            match request.method {
                Method::Invite => self.on_invite_timeout(request, now),
                _ => self.on_request_done(request, None, now),
            }
        }
        for mut server in std::mem::take(&mut self.servers) {
            match server.on_timer(now, &mut self.wire) {
                Due::Nothing => self.servers.push(server),
                Due::TimedOut => self.on_ack_timeout(server.id.sequence, now),
                Due::Expired => {}
            }
        }
        self.on_silence_timer(now);
        self.on_reinvite_timer(now);
        self.on_provisional_timer(now);
        self.on_session_timer(now);
        self.pursue(now);
    }

    fn on_response(&mut self, response: &Response, now: Instant) {
        let Some(client) = self
            .clients
            .iter_mut()
            .find(|client| client.matches(response))
        else {
            return;
        };
        let is_from_fallback = client.request.fallback == Some(response.flow.peer);
        if !client.on_response(response, now, &mut self.wire) {
            return;
        }
        let request = client.request.clone();
        if is_from_fallback && let Some((_, dialog)) = self.dialog_with(&response.id.to_tag) {
            dialog.note_nat();
        }
        if self.on_abandoned_response(&request, response, now)
            || self.retry(request.clone(), response, now)
        {
            return;
        }
        if request.method == Method::Invite {
            self.on_invite_response(request, response, now);
        } else if response.status.is_final() {
            self.on_request_done(request, Some(response), now);
        }
    }

    /// Takes the final response to a request other than INVITE, or `None` if none came.
    fn on_request_done(
        &mut self,
        request: RequestDraft,
        response: Option<&Response>,
        now: Instant,
    ) {
        let status = response.map_or(Status::REQUEST_TIMEOUT, |response| response.status);
        match request.method {
            Method::Bye => self.on_bye_done(&request.branch),
            Method::Update => self.on_update_done(request, response, now),
            Method::Info if !status.is_success() => self.events.push(Event::InfoRefused(status)),
            Method::Refer if !status.is_success() => self.conclude_transfer(status),
            _ => {}
        }
    }

    /// Does what had to wait.
    fn pursue(&mut self, now: Instant) {
        self.pursue_infos(now);
        self.pursue_hang_up(now);
        self.pursue_updates(now);
        self.pursue_provisionals(now);
    }

    /// Takes the next step towards the end, if the user wants it and the protocol allows it now.
    fn pursue_hang_up(&mut self, now: Instant) {
        let Some(extras) = self.hang_up.as_ref().map(|it| it.extras.clone()) else {
            return;
        };
        match self.phase {
            Phase::Early if self.dialog.is_caller => self.cancel(extras, now),
            Phase::Early => {
                let reply = Reply::new(Status::TEMPORARILY_UNAVAILABLE);
                self.reject(&reply.with_extras(extras), now)
            }
            Phase::Established => self.close(extras, now),
            Phase::Refusing | Phase::Closing | Phase::Ended => {}
        }
    }

    /// Whether to hold back a request that the peer could draw from us without limit.
    fn has_too_many_requests(&self) -> bool {
        let unanswered = self.clients.iter().filter(|client| !client.is_finished());
        unanswered.count() >= MAX_REMEMBERED
    }

    /// Whether a request of ours with this method waits for its final response.
    fn awaits_response(&self, method: Method) -> bool {
        (self.clients.iter()).any(|it| it.request.method == method && !it.is_finished())
    }

    fn send_request(&mut self, request: RequestDraft, now: Instant) {
        if self.clients.len() >= MAX_REMEMBERED
            && let Some(oldest) = self.clients.iter().position(ClientTransaction::is_finished)
        {
            self.clients.remove(oldest);
        }
        let client = self.start_transaction(request, now);
        self.clients.push(client);
    }

    fn respond(&mut self, request: &Request, reply: &Reply, now: Instant) {
        self.servers
            .retain(|server| !server.id.is_transaction_of(&request.id));
        if self.servers.len() >= MAX_REMEMBERED {
            let open = self
                .received_invite
                .as_ref()
                .map(|invite| &invite.request.id);
            let is_open =
                |server: &ServerTransaction| open.is_some_and(|id| server.id.is_transaction_of(id));
            self.servers.remove(usize::from(is_open(&self.servers[0])));
        }
        let response = request.return_path.respond(reply, &self.dialog.local_tag);
        let id = request.id.clone();
        self.servers.push(ServerTransaction::respond(
            id,
            reply.status,
            response,
            now,
            &mut self.wire,
        ));
    }

    fn end(&mut self, why: End) {
        if !self.has_ended() {
            self.phase = Phase::Ended;
            let why = self.hang_up.as_ref().map_or(why, |it| it.why);
            self.events.push(Event::Ended(why));
        }
    }
}
