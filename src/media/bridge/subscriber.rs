//! One side's stream, copied to a third party such as a SIPREC server.
//!
//! It is a bridge of its own, so it forwards, repacks or transcodes as any other. Its leg 0 faces
//! the subscriber. Its leg 1 has no socket, and is fed from a tap on the call.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Bridge, Feed, Rules, SavedBridge};
use crate::media::Resumption;
use crate::media::task::{Component, Datagram, Event, Outlet, SocketId, Task};
use crate::negotiate::Plan;

/// The call's worker wakes nobody, so the feed is looked at this often.
const POLL_PERIOD: Duration = Duration::from_millis(10);

pub struct Subscriber {
    pub bridge: Bridge,
    feed: Option<Feed>,
    next_poll: Instant,
}

/// Lets through what is for the subscriber.
struct OneWay<'a>(&'a mut dyn Outlet);

impl Outlet for OneWay<'_> {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        if socket.leg != Subscriber::SOURCE {
            self.0.send(socket, to, octets);
        }
    }
}

impl Subscriber {
    /// The leg, and the side in its offers and answers, that stands for the call.
    pub const SOURCE: usize = 1;

    pub fn new(bridge: Bridge, now: Instant) -> Self {
        Self {
            bridge,
            feed: None,
            next_poll: now,
        }
    }

    /// Takes the plan, or with none stops the copy. Gives whether it has a tap on a stream that is
    /// still there.
    pub fn apply(
        &mut self,
        plan: Option<Arc<Plan>>,
        rules: Rules,
        now: Instant,
        out: &mut dyn Outlet,
    ) -> bool {
        self.feed.take_if(|_| plan.is_none());
        (self.bridge).set_rules(Self::SOURCE, rules, now, &mut OneWay(out));
        if self.bridge.plan != plan {
            self.bridge.apply(plan, now, &mut OneWay(out));
        }
        self.feed.as_ref().is_some_and(|it| !it.is_abandoned())
    }

    /// For a new one, in the place of the first [`Self::apply`].
    pub fn resume(
        &mut self,
        plan: Option<Arc<Plan>>,
        saved: &SavedBridge,
        at: Resumption,
        out: &mut dyn Outlet,
    ) {
        self.bridge.resume(plan, saved, at, &mut OneWay(out));
    }

    pub fn set_feed(&mut self, feed: Option<Feed>) {
        self.feed = feed;
    }
}

impl Task for Subscriber {
    fn on_datagram(&mut self, now: Instant, datagram: Datagram<'_>, out: &mut dyn Outlet) {
        self.bridge.on_datagram(now, datagram, &mut OneWay(out));
    }

    fn on_timeout(&mut self, now: Instant, out: &mut dyn Outlet) {
        self.next_poll = now + POLL_PERIOD;
        while let Some(mut copy) = self.feed.as_mut().and_then(|it| it.pop().ok()) {
            let Some(plan) = &self.bridge.plan else {
                continue;
            };
            let datagram = Datagram {
                socket: SocketId {
                    leg: Self::SOURCE,
                    component: Component::Rtp,
                },
                from: plan.remotes[Self::SOURCE].rtp,
                octets: copy.octets_mut(),
            };
            self.bridge.on_datagram(now, datagram, &mut OneWay(out));
        }
        self.feed.take_if(|it| it.is_abandoned() && it.is_empty());
        if self.bridge.deadline() <= now {
            self.bridge.on_timeout(now, &mut OneWay(out));
        }
    }

    fn on_close(&mut self, now: Instant, out: &mut dyn Outlet) {
        self.on_timeout(now, out);
        self.bridge.on_close(now, &mut OneWay(out));
    }

    fn deadline(&self) -> Instant {
        let poll = self.feed.as_ref().map(|_| self.next_poll);
        poll.into_iter().fold(self.bridge.deadline(), Instant::min)
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.bridge.poll_event()
    }
}
