//! rtpengine's ng protocol over UDP, by which Kamailio and OpenSIPS drive a relay.

pub mod bencode;
mod branches;
mod commands;
mod figures;
mod flags;
#[cfg(test)]
mod flows;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod options;
mod replies;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use commands::Commands;
use ipnet::IpNet;
use replies::Replies;
use serde_json::{Value, json};
use tokio::net::UdpSocket;
use tokio_util::sync::CancellationToken;

use crate::listen;
use crate::relay::Relay;
use crate::relay::state::Orders;
use crate::telemetry::Kind;

const MAX_DATAGRAM: usize = 65_507;
const MAX_COOKIE: usize = 256;
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// A request waits this long for the calls of a store. Past that, its sender has given up on it.
const TAKEOVER_PATIENCE: Duration = Duration::from_secs(3);

pub struct NgService {
    socket: UdpSocket,
    allowed: Vec<IpNet>,
    relay: Arc<Relay>,
    commands: Commands,
    orders: Orders,
    replies: Replies,
    has_warned_of_stranger: bool,
}

impl NgService {
    /// With `may_float`, this machine need not have the address yet.
    pub fn bind(
        address: SocketAddr,
        may_float: bool,
        allowed: Vec<IpNet>,
        relay: Arc<Relay>,
    ) -> io::Result<Self> {
        Ok(Self {
            socket: listen::udp(address, may_float)?,
            allowed,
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
        loop {
            tokio::select! {
                Ok((length, from)) = self.socket.recv_from(&mut buffer) => self.on_datagram(&buffer[..length], from).await,
                order = self.orders.next() => self.commands.obey(order).await,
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
        if self.orders.are_calls_due() {
            match tokio::time::timeout(TAKEOVER_PATIENCE, self.orders.next()).await {
                Ok(order) => self.commands.obey(order).await,
                Err(_) => return,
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
        let reply = match self.replies.get(source.ip(), cookie) {
            Some(reply) => reply,
            None => {
                let reply = self.reply_to(cookie, body).await;
                self.replies
                    .keep(Instant::now(), source.ip(), cookie, reply)
            }
        };
        // The proxy asks again if the reply is lost.
        let _ = self.socket.send_to(&reply, from).await;
    }

    async fn reply_to(&mut self, cookie: &[u8], body: &[u8]) -> Vec<u8> {
        let is_json = body.starts_with(b"{");
        let request = if is_json {
            serde_json::from_slice(body).ok()
        } else {
            bencode::decode(body)
        };
        let error = |reason: &str| json!({"result": "error", "error-reason": reason});
        let reply = match request {
            Some(Value::Object(request)) => self.commands.run(&request).await,
            _ => error("Could not decode the dictionary, or it nests too deep"),
        };
        let write = |reply: &Value| {
            let mut octets = cookie.to_vec();
            if is_json {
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
