//! rtpengine's ng protocol over UDP, by which Kamailio and OpenSIPS drive a relay.

pub mod bencode;
mod branches;
mod commands;
mod digit_log;
mod figures;
mod flags;
#[cfg(test)]
mod flows;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod options;
mod prompts;
mod replies;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use commands::{Commands, command_of};
use digit_log::DigitLog;
use flags::Flags;
use ipnet::IpNet;
pub use prompts::Prompts;
use prompts::{Loaded, Wanted};
use replies::Replies;
use serde_json::{Map, Value, json};
use tokio::net::UdpSocket;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::config::NgConfig;
use crate::listen;
use crate::relay::Relay;
use crate::relay::state::Orders;
use crate::telemetry::Kind;

const MAX_DATAGRAM: usize = 65_507;
const MAX_COOKIE: usize = 256;
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// A request waits this long for the calls of a store. Past that, its sender has given up on it.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(3);
/// Requests that may wait for their prompts. Past that, further requests wait in the socket.
const MAX_LOADING: usize = 64;

struct Request {
    from: SocketAddr,
    cookie: Vec<u8>,
    is_json: bool,
    /// `None` if it cannot be read.
    dictionary: Option<Map<String, Value>>,
}

pub struct NgService {
    socket: UdpSocket,
    allowed: Vec<IpNet>,
    relay: Arc<Relay>,
    commands: Commands,
    orders: Orders,
    replies: Replies,
    prompts: Arc<Prompts>,
    loading: JoinSet<(Request, Loaded)>,
    digit_log: DigitLog,
    has_warned_of_stranger: bool,
}

impl NgService {
    /// With `may_float`, this machine need not have the address yet.
    pub fn bind(
        config: &NgConfig,
        may_float: bool,
        relay: Arc<Relay>,
        prompts: Prompts,
    ) -> io::Result<Self> {
        Ok(Self {
            socket: listen::udp(config.listen, may_float)?,
            allowed: config.allowed(),
            prompts: Arc::new(prompts),
            loading: JoinSet::new(),
            digit_log: DigitLog {
                destination: config.dtmf_log_dest,
                takes_blocked: config.dtmf_log_blocked,
            },
            commands: Commands::new(relay.clone()),
            orders: relay.orders(Kind::Ng),
            relay,
            replies: Replies::default(),
            has_warned_of_stranger: false,
        })
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Serves requests one at a time until `stop`, then ends every call.
    pub async fn serve(mut self, stop: CancellationToken) {
        let mut buffer = vec![0; MAX_DATAGRAM + 1];
        let mut sweep = tokio::time::interval(SWEEP_PERIOD);
        let (calls, mut digits) = (self.relay.calls.clone(), self.relay.calls.digits());
        loop {
            let has_room = self.loading.len() < MAX_LOADING;
            tokio::select! {
                order = self.orders.next() => self.commands.obey(order).await,
                Ok((length, from)) = self.socket.recv_from(&mut buffer), if has_room => self.on_datagram(&buffer[..length], from).await,
                Some(loaded) = self.loading.join_next() => if let Ok((request, prompt)) = loaded {
                    self.answer(request, Some(prompt)).await;
                },
                digit = digits.recv() => match digit {
                    Ok((id, press)) => if let Some((call_id, branch)) = self.commands.with_session(id) {
                        self.digit_log.write(&call_id, branch, press);
                    },
                    Err(RecvError::Lagged(missed)) => tracing::warn!("{missed} digits came too fast to be reported"),
                    Err(RecvError::Closed) => {}
                },
                Some(order) = calls.next_ng_order() => if let Some((_, branch)) = self.commands.with_session(order.call) {
                    branch.session.obey(order).await;
                },
                _ = sweep.tick() => {
                    self.replies.expire(Instant::now());
                    self.commands.sweep(Instant::now()).await;
                }
                () = stop.cancelled() => return self.commands.end_all().await,
            }
        }
    }

    async fn on_datagram(&mut self, octets: &[u8], from: SocketAddr) {
        let source = SocketAddr::new(from.ip().to_canonical(), from.port());
        // SDP could name this port as a peer's, and so have the relay send it a stranger's words.
        if !self.allowed.iter().any(|net| net.contains(&source.ip()))
            || self.relay.engine.is_media_port(source)
        {
            if !std::mem::replace(&mut self.has_warned_of_stranger, true) {
                tracing::warn!(
                    "ignoring ng requests from {source}, and others like it; see `allow` in [ng]"
                );
            }
            return;
        }
        if self.orders.is_one_due() {
            match self.orders.next_within(TAKEOVER_PATIENCE).await {
                Some(order) => self.commands.obey(order).await,
                None => return,
            }
        }
        let Some(space) = octets
            .iter()
            .take(MAX_COOKIE + 1)
            .position(|&octet| octet == b' ')
        else {
            return;
        };
        let (cookie, body) = octets.split_at(space + 1);
        let is_json = body.starts_with(b"{");
        let tree = match is_json {
            true => serde_json::from_slice(body).ok(),
            false => bencode::decode(body),
        };
        let request = Request {
            from,
            cookie: cookie.to_vec(),
            is_json,
            dictionary: match tree {
                Some(Value::Object(dictionary)) => Some(dictionary),
                _ => None,
            },
        };
        let plays = |it: &&Map<_, _>| command_of(it).is_some_and(|it| it == "play media");
        let dictionary = request.dictionary.as_ref().filter(plays);
        match dictionary.map(|it| Wanted::of(&Flags::of(it))) {
            // Other requests are served while the file is read.
            Some(Ok(wanted)) => {
                let prompts = self.prompts.clone();
                (self.loading).spawn_blocking(move || (request, prompts.load(wanted)));
            }
            Some(Err(cause)) => self.answer(request, Some(Err(cause))).await,
            None => self.answer(request, None).await,
        }
    }

    async fn answer(&mut self, request: Request, prompt: Option<Loaded>) {
        let (client, cookie) = (request.from.ip().to_canonical(), &request.cookie);
        let reply = match self.replies.get(client, cookie) {
            Some(reply) => reply,
            None => {
                let reply = self.reply_to(&request, prompt).await;
                self.replies.keep(Instant::now(), client, cookie, reply)
            }
        };
        // The proxy asks again if the reply is lost.
        let _ = self.socket.send_to(&reply, request.from).await;
    }

    async fn reply_to(&mut self, request: &Request, prompt: Option<Loaded>) -> Vec<u8> {
        let error = |reason: &str| json!({"result": "error", "error-reason": reason});
        let reply = match &request.dictionary {
            Some(dictionary) => self.commands.run(dictionary, prompt).await,
            None => error("Could not decode the dictionary, or it nests too deep"),
        };
        let write = |reply: &Value| {
            let mut octets = request.cookie.clone();
            if request.is_json {
                octets.extend(reply.to_string().bytes());
            } else {
                bencode::encode(reply, &mut octets);
            }
            octets
        };
        Some(write(&reply))
            .filter(|octets| octets.len() <= MAX_DATAGRAM)
            .unwrap_or_else(|| write(&error("The reply is too long for a datagram")))
    }
}
