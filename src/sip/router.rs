//! Reads the sockets. Each message goes to its call, starts one, or is answered on the spot.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;
use tracing::{debug, info};

use super::agent::{Input, Mailbox, Shared};
use super::dialog::Dialog;
use super::message::{
    MAX_FORWARDS, Message, Method, NameAddr, Reply, Request, Unusable, parse, user_of,
};
use super::screening::screen;
use super::session::Session;
use super::token::{self, TagKey};
use super::transport::{Flow, Inbox, Transmit};
use super::{
    Addressee, IncomingCall, MessageSummary, Replaces, Status, UnsolicitedSummary, call_task,
    message_waiting,
};
use crate::rate::RateLimit;

/// Past this, an INVITE gets 503 and leaves no state.
const MAX_CALLS_A_SECOND: u32 = 1_000;

pub struct Router {
    shared: Arc<Shared>,
    arrivals: mpsc::Sender<IncomingCall>,
    tags: TagKey,
    new_calls: RateLimit,
}

impl Router {
    pub fn new(shared: Arc<Shared>, arrivals: mpsc::Sender<IncomingCall>) -> Self {
        Self {
            shared,
            arrivals,
            tags: TagKey::default(),
            new_calls: RateLimit::per_second(MAX_CALLS_A_SECOND),
        }
    }

    pub async fn run(mut self, mut inbox: Inbox) {
        let shared = self.shared.clone();
        let (transport, mut is_listening) = (&shared.transport, shared.is_listening.subscribe());
        loop {
            let (octets, flow) = match transport.receive(&mut inbox).await {
                Ok(arrival) => arrival,
                Err(error) => {
                    debug!(%error, "cannot receive SIP");
                    continue;
                }
            };
            let _ = is_listening.wait_for(|it| *it).await;
            if let Some(response) = self.on_message(&octets, &flow) {
                transport.respond(response).await;
            }
        }
    }

    fn on_message(&mut self, octets: &[u8], flow: &Flow) -> Option<Transmit> {
        let source = flow.peer;
        match parse(octets, flow) {
            Ok(Message::Request(request)) => self.on_request(request),
            Ok(Message::Response(response)) => {
                let mailbox = self.mailbox(&response.id.call_id, response.id.from_tag.as_ref()?)?;
                let _ = mailbox
                    .sender
                    .try_send(Input::Message(Message::Response(response)));
                None
            }
            Err(Unusable::Refused(return_path, reply)) => {
                debug!(%source, status = %reply.status, "refused a malformed SIP request");
                Some(return_path.respond(&reply, &token::random()))
            }
            Err(Unusable::Unanswerable) => {
                debug!(%source, "dropped a datagram that is no usable SIP message");
                None
            }
        }
    }

    fn on_request(&mut self, request: Request) -> Option<Transmit> {
        let id = &request.id;
        let tag = id.to_tag.clone().unwrap_or_else(|| self.tags.tag_for(id));
        let reply = if let Err(refusal) = screen(&request) {
            refusal
        } else if let Some(mailbox) = self.mailbox(&id.call_id, &tag) {
            // A full mailbox loses the message, as the network might.
            let _ = mailbox
                .sender
                .try_send(Input::Message(Message::Request(request)));
            return None;
        } else {
            match (id.method, &id.to_tag) {
                (Method::Ack, _) => return None,
                (Method::Invite, None) => self.start_call(&request, &tag).err()?,
                (Method::Options, None) => self.options_reply(&request),
                (Method::Notify, None) => self.on_unsolicited_notify(&request),
                _ => Reply::new(Status::DOES_NOT_EXIST),
            }
        };
        debug!(source = %request.flow.peer, method = %id.method, status = %reply.status, "responded outside a call");
        Some(request.return_path.respond(&reply, &tag))
    }

    fn mailbox(&self, call_id: &str, tag: &str) -> Option<Mailbox> {
        self.shared
            .mailboxes()
            .get(&(call_id.to_owned(), tag.to_owned()))
            .cloned()
    }

    /// OPTIONS gets the code that an INVITE would (11.2).
    fn options_reply(&self, options: &Request) -> Reply {
        let busy = self.arrivals.is_closed() || self.shared.call_slots.available_permits() == 0;
        let status = match self.admission(options).unwrap_or(Status::OK) {
            Status::OK if busy => Status::BUSY_HERE,
            status => status,
        };
        Reply::new(status).with_capabilities()
    }

    fn admission(&self, request: &Request) -> Option<Status> {
        let admission = self.shared.admission.get()?;
        Some(admission(&request.flow, &request.headers))
    }

    fn on_unsolicited_notify(&self, notify: &Request) -> Reply {
        let summaries = &self.shared.summaries;
        if !notify.headers.has_value("Event", message_waiting::EVENT)
            || summaries.receiver_count() == 0
        {
            return Reply::new(Status::DOES_NOT_EXIST);
        }
        if let Some(summary) = MessageSummary::read(notify) {
            let addressee = Addressee::new(&notify.uri, &notify.headers, &notify.flow);
            let _ = summaries.send(UnsolicitedSummary { addressee, summary });
        }
        Reply::new(Status::OK)
    }

    /// The call that the INVITE's Replaces names, if it has that header.
    fn replaced_call(&self, invite: &Request) -> Result<Option<Mailbox>, Reply> {
        let mut values = invite.headers.lines("Replaces");
        let Some(value) = values.next() else {
            return Ok(None);
        };
        let replaces = Replaces::parse(value).filter(|_| values.next().is_none());
        let replaces = replaces.ok_or_else(|| Reply::bad_request("malformed Replaces"))?;
        let mailbox = self.mailbox(&replaces.call_id, &replaces.to_tag);
        let call = mailbox.as_ref().and_then(|mailbox| mailbox.call.as_ref());
        let (dialog, _) = call.ok_or_else(|| Reply::new(Status::DOES_NOT_EXIST))?;
        replaces.check(&dialog.0.borrow()).map_err(Reply::new)?;
        Ok(mailbox)
    }

    /// A place under the limit on calls. One call at a time may share that of the call it replaces.
    fn call_slot(&self, replaced: Option<&Mailbox>) -> Option<Arc<OwnedSemaphorePermit>> {
        match replaced.and_then(|mailbox| mailbox.call.as_ref()) {
            Some((_, slot)) => (slot.strong_count() == 1).then(|| slot.upgrade())?,
            None => self
                .shared
                .call_slots
                .clone()
                .try_acquire_owned()
                .ok()
                .map(Arc::new),
        }
    }

    fn start_call(&mut self, invite: &Request, tag: &str) -> Result<(), Reply> {
        match self.admission(invite) {
            Some(Status::FORBIDDEN) => {
                info!(source = %invite.flow.peer, target = ?invite.uri, "refused a stranger's call with 403");
                return Err(
                    Reply::new(Status::FORBIDDEN).with_warning("this address is not a listed peer")
                );
            }
            None if !self.new_calls.allows(Instant::now().into_std()) => {
                return Err(Reply::new(Status::SERVICE_UNAVAILABLE));
            }
            _ => {}
        }
        let busy = || Reply::new(Status::BUSY_HERE);
        let replaced = self.replaced_call(invite)?;
        let slot = self.call_slot(replaced.as_ref()).ok_or_else(busy)?;
        let arrival = self.arrivals.try_reserve().map_err(|_| busy())?;
        let hop = self.shared.transport.hop(&invite.flow);
        let hop = hop.map_err(|_| Reply::new(Status::SERVER_ERROR))?;

        let dialog = Dialog::from_invite(invite, tag.to_owned(), hop);
        let session = Session::incoming(dialog, invite.clone(), Instant::now());
        let (replaced, replaces) = replaced
            .and_then(|it| Some((it.sender, it.call?.0)))
            .unzip();
        let from = invite.headers.first("From").and_then(NameAddr::parse);
        arrival.send(IncomingCall {
            call: call_task::spawn(&self.shared, session, slot, replaced),
            called_user: user_of(&invite.uri),
            calling_name: from.as_ref().and_then(NameAddr::name),
            takes_prack: invite.headers.supports("100rel"),
            max_forwards: invite
                .headers
                .number("Max-Forwards")
                .unwrap_or(MAX_FORWARDS),
            from: from.map(|from| from.uri.to_owned()).unwrap_or_default(),
            target: invite.uri.clone(),
            flow: invite.flow.clone(),
            extras: invite.extras(),
            replaces,
            offer: invite.sdp(),
        });
        Ok(())
    }
}
