//! A thread that follows the machine's interfaces, routes and IPsec policies.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, poll};

use super::netlink::Netlink;
use super::program::Program;
use super::routes::{self, Surroundings};
use super::{Kernel, ipsec};
use crate::sync::lock;

/// Links (1), IPv4's addresses (5), routes (7) and rules (8), IPv6's (9, 11, 19), and next hops (32).
const ROUTING_GROUPS: [u32; 8] = [1, 5, 7, 8, 9, 11, 19, 32];
/// Each change sends a packet of every stream through its socket, so a storm of them is thinned.
const REST: Duration = Duration::from_millis(250);

pub struct Watcher {
    program: Program,
    kernel: Arc<Kernel>,
    routing_news: Netlink,
    ipsec_news: Option<Netlink>,
}

impl Watcher {
    pub fn start(program: Program, kernel: Arc<Kernel>) -> Result<()> {
        let groups = ROUTING_GROUPS.iter().map(|group| 1 << (group - 1)).sum();
        let mut watcher = Self {
            program,
            kernel,
            routing_news: Netlink::open(None, groups).context("cannot follow the routes")?,
            ipsec_news: ipsec::news().context("cannot follow the IPsec policies")?,
        };
        watcher.catch_up()?;
        (thread::Builder::new().name("routes".into())).spawn(move || watcher.run())?;
        Ok(())
    }

    fn run(mut self) {
        loop {
            let sockets = [&self.routing_news].into_iter().chain(&self.ipsec_news);
            let mut sockets: Vec<_> = sockets.map(|it| PollFd::new(it, PollFlags::IN)).collect();
            // If a signal cuts the wait short, catching up does no harm.
            let _ = poll(&mut sockets, None);
            self.routing_news.discard_news();
            self.ipsec_news.iter_mut().for_each(Netlink::discard_news);
            if let Err(error) = self.catch_up() {
                tracing::warn!("some media may not be forwarded in the kernel: {error:#}");
            }
            thread::sleep(REST);
        }
    }

    fn catch_up(&mut self) -> Result<()> {
        // With no interface known, no route is found, and all media goes through the sockets.
        let (surroundings, outcome) = match self.look() {
            Ok(found) => {
                let attached = self.program.attach(&found.interfaces);
                (found, attached)
            }
            Err(error) => (Surroundings::default(), Err(error)),
        };
        *lock(&self.kernel.routes.surroundings) = surroundings;
        (self.kernel.settings.routes_version).fetch_add(1, Ordering::Release);
        outcome
    }

    fn look(&self) -> Result<Surroundings> {
        let ipsec = self.ipsec_news.as_ref().map(|_| ipsec::selectors());
        Ok(Surroundings {
            interfaces: routes::interfaces().context("cannot list the interfaces")?,
            ipsec: (ipsec
                .transpose()
                .context("cannot list the IPsec policies")?)
            .unwrap_or_default(),
        })
    }
}
