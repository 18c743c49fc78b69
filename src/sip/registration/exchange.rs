//! Requests outside a call, one at a time, each awaited to its final response.

use std::sync::Arc;

use anyhow::{Result, bail};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use crate::sip::agent::{CallKey, Letter, Shared};
use crate::sip::message::{Message, RequestDraft, Response};
use crate::sip::transaction::{ClientTransaction, Due};
use crate::sip::{Flow, token};

const MAILBOX: usize = 8;

pub struct Exchange {
    pub shared: Arc<Shared>,
    key: CallKey,
    mailbox: mpsc::Receiver<Letter>,
    sequence: u32,
}

impl Exchange {
    pub fn new(shared: Arc<Shared>) -> Self {
        let key = (token::random() + &token::random(), token::random());
        let (post, mailbox) = mpsc::channel(MAILBOX);
        shared.mailboxes().insert(key.clone(), post);
        Self {
            shared,
            key,
            mailbox,
            sequence: 0,
        }
    }

    /// Sends `request` as a new transaction, under the one Call-ID that all of them share (10.2).
    pub async fn ask(&mut self, mut request: RequestDraft, flow: &Flow) -> Result<Response> {
        self.sequence += 1;
        (request.sequence, request.branch, request.call_id) =
            (self.sequence, token::branch(), self.key.0.clone());
        request.from = format!("{};tag={}", request.to, self.key.1);
        let mut wire = Vec::new();
        let mut client = ClientTransaction::start(request, Instant::now(), &mut wire);
        loop {
            for transmit in wire.drain(..) {
                self.shared.transport.send(&transmit.text, flow).await?;
            }
            let deadline = client.deadline().unwrap_or_else(Instant::now);
            match timeout_at(deadline, self.mailbox.recv()).await {
                Ok(Some((Message::Response(response), _))) if client.matches(&response) => {
                    if response.status.is_final() {
                        return Ok(response);
                    }
                    client.on_response(&response, Instant::now(), &mut wire);
                }
                Ok(Some(_)) => {}
                _ if client.on_timer(Instant::now(), &mut wire) == Due::Nothing => {}
                _ => bail!("it does not respond; check its address and firewalls"),
            }
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.shared.mailboxes().remove(&self.key);
    }
}
