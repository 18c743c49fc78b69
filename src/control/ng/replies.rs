//! Recent replies, so that a request that is sent again gets the same one and is not run twice.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// As long as rtpengine keeps them, unless they take more room than this.
const LIFETIME: Duration = Duration::from_secs(30);
const MAX_OCTETS: usize = 16 << 20;
/// Roughly what keeping a reply costs beyond its own octets.
const OVERHEAD: usize = 200;

type Key = (IpAddr, Arc<[u8]>);

#[derive(Default)]
pub struct Replies {
    by_cookie: HashMap<Key, Arc<[u8]>>,
    oldest_first: VecDeque<(Instant, Key)>,
    octets: usize,
}

impl Replies {
    pub fn get(&self, client: IpAddr, cookie: &[u8]) -> Option<Arc<[u8]>> {
        self.by_cookie.get(&(client, cookie.into())).cloned()
    }

    pub fn keep(
        &mut self,
        now: Instant,
        client: IpAddr,
        cookie: &[u8],
        reply: Vec<u8>,
    ) -> Arc<[u8]> {
        let (key, reply): (Key, Arc<[u8]>) = ((client, cookie.into()), reply.into());
        self.octets += reply.len() + OVERHEAD;
        self.by_cookie.insert(key.clone(), reply.clone());
        self.oldest_first.push_back((now + LIFETIME, key));
        self.expire(now);
        reply
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some((_, key)) = self
            .oldest_first
            .pop_front_if(|(until, _)| *until <= now || self.octets > MAX_OCTETS)
        {
            self.octets -= self
                .by_cookie
                .remove(&key)
                .map_or(0, |reply| reply.len() + OVERHEAD);
        }
    }
}
