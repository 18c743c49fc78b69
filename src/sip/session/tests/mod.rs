//! Two sessions joined by a wire that each test drives, on a virtual clock.

mod changing;
mod early;
mod ending;
mod lasting;
mod routing;
mod starting;

use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::Instant;

use super::Session;
use crate::sip::dialog::Dialog;
use crate::sip::message::{Message, parse};
use crate::sip::{Command, End, Event, Status};

const CALLER: &str = "127.0.0.1:5061";
const CALLEE: &str = "127.0.0.2:5062";

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn sdp(text: &str) -> Option<String> {
    Some(text.to_owned())
}

fn accept(text: &str) -> Command {
    Command::Accept {
        sdp: text.to_owned(),
    }
}

struct Side {
    session: Session,
    now: Instant,
}

impl Side {
    fn caller(offer: Option<String>) -> Self {
        let target = format!("sip:bob@{CALLEE}").parse().unwrap();
        let dialog = Dialog::towards(
            target,
            address(CALLEE),
            address(CALLER),
            &Default::default(),
        );
        let now = Instant::now();
        Self {
            session: Session::outgoing(dialog, offer, now),
            now,
        }
    }

    fn callee(invite: &str) -> Self {
        let Ok(Message::Request(invite)) = parse(invite.as_bytes(), address(CALLER)) else {
            panic!("not a request: {invite}");
        };
        let dialog = Dialog::from_invite(&invite, "callee".to_owned(), address(CALLEE));
        let now = Instant::now();
        Self {
            session: Session::incoming(dialog, invite, now),
            now,
        }
    }

    fn command(&mut self, command: Command) -> &mut Self {
        self.session.on_command(command, self.now);
        self
    }

    fn hear(&mut self, messages: &[String]) -> &mut Self {
        for text in messages {
            let message = parse(text.as_bytes(), self.session.dialog.peer).unwrap();
            self.session.on_message(message, self.now);
        }
        self
    }

    fn sent(&mut self) -> Vec<String> {
        self.session
            .take_transmits()
            .into_iter()
            .map(|transmit| transmit.text)
            .collect()
    }

    /// What it sent, which must be just these methods or codes.
    #[track_caller]
    fn expect(&mut self, kinds: &[&str]) -> Vec<String> {
        let sent = self.sent();
        assert_eq!(
            sent.iter().map(|text| kind(text)).collect::<Vec<_>>(),
            kinds
        );
        sent
    }

    fn events(&mut self) -> Vec<Event> {
        self.session.take_events()
    }

    /// Runs its timers for a while, and gives the millisecond and kind of each message sent.
    fn wait(&mut self, seconds: u64) -> Vec<(u128, String)> {
        let start = self.now;
        let end = start + Duration::from_secs(seconds);
        let mut log = Vec::new();
        while let Some(deadline) = self.session.deadline().filter(|&deadline| deadline <= end) {
            self.session.on_timer(deadline);
            let at = (deadline - start).as_millis();
            log.extend(self.sent().iter().map(|text| (at, kind(text).to_owned())));
        }
        self.now = end;
        log
    }
}

fn kind(message: &str) -> &str {
    message
        .trim_start_matches("SIP/2.0 ")
        .split(' ')
        .next()
        .unwrap()
}

fn times(log: &[(u128, String)], kind: &str) -> Vec<u128> {
    log.iter()
        .filter(|entry| entry.1 == kind)
        .map(|entry| entry.0)
        .collect()
}

/// Retransmissions that double up to T2, for 32 seconds.
const CAPPED: [u128; 10] = [
    500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500,
];

/// The caller has had its 100.
fn trying(offer: Option<String>) -> (Side, Side) {
    let mut caller = Side::caller(offer);
    let mut callee = Side::callee(&caller.expect(&["INVITE"])[0]);
    caller.hear(&callee.expect(&["100"]));
    (caller, callee)
}

fn established() -> (Side, Side) {
    let (mut caller, mut callee) = trying(sdp("offer"));
    caller.hear(&callee.command(accept("answer")).expect(&["200"]));
    callee.hear(&caller.expect(&["ACK"]));
    assert_eq!(caller.events(), [Event::Accepted { sdp: sdp("answer") }]);
    assert_eq!(callee.events(), [Event::Confirmed { sdp: None }]);
    (caller, callee)
}
