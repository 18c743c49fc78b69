//! Snapshots in Redis, which a pair of nodes can share.
//!
//! Three hashes hold them: `owner`, `snapshots` and `revisions`. A standby reads the revisions again
//! and again, and fetches what has changed. It needs no notifications, so it can miss none.

use std::collections::HashMap;
use std::time::Duration;
use std::{fs, io};

use redis::io::tcp::TcpSettings;
use redis::{
    Client, Cmd, Connection, ConnectionAddr, ConnectionInfo, RedisResult, TlsCertificates, cmd,
};

use super::store::{Changes, Claim, Key, Listing, Store, Term};
use crate::random;

/// Short, so that a node that was cut off soon learns where it stands.
const CONNECT_PATIENCE: Duration = Duration::from_millis(400);
/// For each read and write of the socket.
const PATIENCE: Duration = Duration::from_secs(1);
/// A node that has not written for this long is taken to be gone.
const LEASE: Duration = Duration::from_millis(1_500);
const SNAPSHOTS_A_READ: usize = 100;

pub struct RedisSettings {
    pub server: ConnectionInfo,
    /// They count only for a `rediss:` server.
    pub certificates: TlsCertificates,
    /// Sets one node, or one pair, apart from others that use the same database.
    pub name: String,
    /// When Redis forgets the calls of a node that never comes back.
    pub expiry: Duration,
}

pub struct RedisStore {
    client: Client,
    connection: Option<Connection>,
    owner: String,
    snapshots: String,
    revisions: String,
    expiry: Duration,
}

/// Tells this machine, since it last booted, from any other. A container counts as a machine.
fn machine() -> String {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id");
    match boot.ok().zip(fs::read_link("/proc/self/ns/net").ok()) {
        Some((boot, network)) => format!("{} {}", boot.trim(), network.display()),
        None => hex::encode(random::secret::<8>()),
    }
}

impl RedisStore {
    /// It connects when it is first used.
    pub fn new(settings: RedisSettings) -> RedisResult<Self> {
        let server = (settings.server).set_tcp_settings(TcpSettings::default().set_nodelay(true));
        // The braces keep the keys in one slot, where a proxy spreads keys over servers.
        let key = |part| format!("amrd:{{{}}}:{part}", settings.name);
        Ok(Self {
            client: match server.addr() {
                ConnectionAddr::TcpTls { .. } => {
                    Client::build_with_tls(server, settings.certificates)?
                }
                _ => Client::open(server)?,
            },
            connection: None,
            owner: key("owner"),
            snapshots: key("snapshots"),
            revisions: key("revisions"),
            expiry: settings.expiry,
        })
    }

    fn connect(&self) -> RedisResult<Connection> {
        let connection = self.client.get_connection_with_timeout(CONNECT_PATIENCE)?;
        connection.set_read_timeout(Some(PATIENCE))?;
        connection.set_write_timeout(Some(PATIENCE))?;
        Ok(connection)
    }

    /// After any error the connection is dropped, since a late reply would be taken for the next.
    fn ask<T>(&mut self, ask: impl FnOnce(&mut Connection) -> RedisResult<T>) -> io::Result<T> {
        let connection = self.connection.take().map_or_else(|| self.connect(), Ok);
        let outcome = connection.and_then(|mut it| Ok((ask(&mut it)?, it)));
        let (reply, connection) = outcome.map_err(|error| {
            let server = self.client.get_connection_info().addr();
            match error.is_timeout() {
                true => io::Error::other(format!("Redis at {server} does not answer")),
                false => io::Error::other(format!("Redis at {server}: {error}")),
            }
        })?;
        self.connection = Some(connection);
        Ok(reply)
    }

    /// With the arguments that both scripts begin with.
    fn script(&self, text: &str, term: Term, lease: Duration) -> Cmd {
        let mut script = cmd("EVAL");
        script
            .arg(text)
            .arg(3)
            .arg(&[&self.owner, &self.snapshots, &self.revisions]);
        script
            .arg(term)
            .arg(&[lease, self.expiry].map(|it| it.as_millis() as u64));
        script
    }

    fn change(&mut self, term: Term, lease: Duration, changes: &Changes) -> io::Result<bool> {
        let mut script = self.script(include_str!("write.lua"), term, lease);
        script.arg(changes.completes);
        let removed = changes.removed.iter().map(|key| (key, &[][..]));
        for (key, octets) in removed.chain(changes.written.iter().map(|(key, it)| (key, &it[..]))) {
            script
                .arg(key.to_string())
                .arg(random::generator().u64(1..))
                .arg(octets);
        }
        self.ask(|it| script.query(it))
    }
}

impl Store for RedisStore {
    fn claim(&mut self, grounds: Claim, wanted: Term) -> io::Result<Option<Term>> {
        let mut script = self.script(include_str!("claim.lua"), wanted, LEASE);
        script.arg(machine()).arg(format!("{grounds:?}"));
        self.ask(|it| script.query(it))
    }

    fn release(&mut self, term: Term) -> io::Result<()> {
        self.change(term, Duration::ZERO, &Changes::default())
            .map(drop)
    }

    fn list(&mut self) -> io::Result<Listing> {
        let mut both = redis::pipe();
        // In this order, so that the revisions are no older than the word that they are whole.
        both.hget(&self.owner, "whole").hgetall(&self.revisions);
        let (whole_at, revisions): (Option<u64>, HashMap<Vec<u8>, Vec<u8>>) =
            self.ask(|it| both.query(it))?;
        let parse = |(key, revision): (&Vec<u8>, &Vec<u8>)| {
            let revision = str::from_utf8(revision).ok()?.parse().ok()?;
            Some((Key::parse(str::from_utf8(key).ok()?)?, revision))
        };
        let revisions: HashMap<_, _> = revisions.iter().filter_map(parse).collect();
        Ok(Listing {
            revisions,
            whole_at,
        })
    }

    fn read(&mut self, keys: &[Key]) -> io::Result<Vec<(Key, Vec<u8>)>> {
        let mut found = Vec::with_capacity(keys.len());
        for keys in keys.chunks(SNAPSHOTS_A_READ) {
            let mut get = cmd("HMGET");
            get.arg(&self.snapshots)
                .arg(Vec::from_iter(keys.iter().map(Key::to_string)));
            let snapshots: Vec<Option<Vec<u8>>> = self.ask(|it| get.query(it))?;
            found.extend(
                keys.iter()
                    .zip(snapshots)
                    .filter_map(|(key, it)| Some((*key, it?))),
            );
        }
        Ok(found)
    }

    fn write(&mut self, term: Term, changes: &Changes) -> io::Result<bool> {
        self.change(term, LEASE, changes)
    }
}
