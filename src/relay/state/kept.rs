//! The calls that are to be in the store, and when each is next to be written.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::future::Either;
use tokio::sync::{Notify, mpsc};

use super::{Key, Moment, Order, Orders, Snapshot};
use crate::engine::{Observer, now};
use crate::media::{Bridge, Outdated, SavedBridge, Subscriber};
use crate::random;
use crate::rate::RateLimit;
use crate::relay::Session;
use crate::relay::session::SavedSession;
use crate::sync::lock;
use crate::telemetry::Kind;

/// A peer can make its media outdate a snapshot with every packet.
const MAX_MEDIA_CHANGES_A_SECOND: u32 = 4;

/// All that a snapshot is made of.
pub struct KeptCall {
    pub session: SavedSession,
    pub bridges: Vec<Observer<Bridge>>,
    pub subscribers: Vec<Observer<Subscriber>>,
    /// How often it is written while nothing changes.
    pub period: Duration,
}

impl KeptCall {
    /// Asks each bridge at once: those of its streams, and then its subscribers'.
    fn ask<R: Send + 'static, A>(
        &self,
        action: A,
    ) -> Vec<impl Future<Output = Option<R>> + use<R, A>>
    where
        A: FnOnce(&mut Bridge, Instant) -> R + Clone + Send + 'static,
    {
        let actions = || std::iter::repeat(action.clone());
        let own = (self.bridges.iter().zip(actions()))
            .map(|(it, action)| Either::Left(it.ask(|it, now, _| action(it, now))));
        let copies = (self.subscribers.iter().zip(actions()))
            .map(|(it, action)| Either::Right(it.ask(|it, now, _| action(&mut it.bridge, now))));
        own.chain(copies).collect()
    }
}

struct Entry {
    call: Arc<KeptCall>,
    outdated: Outdated,
    changes: RateLimit,
    urgency: Urgency,
    refresh_at: Instant,
}

/// From the most pressing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Changed,
    /// The store may have lost it.
    Rewrite,
    Refresh,
}

#[derive(Default)]
struct Lists {
    calls: HashMap<Key, Entry>,
    /// They have ended, and may still be in the store.
    ended: HashSet<Key>,
    /// They were taken up here, and had ended at the other node.
    ended_elsewhere: HashSet<Key>,
    /// Their controllers have let go of them. Their media flows until the last snapshot is made.
    left: Vec<Session>,
    controllers: Vec<(Kind, mpsc::UnboundedSender<Order>)>,
}

pub struct KeptCalls {
    lists: Mutex<Lists>,
    pub(super) floating: Arc<[IpAddr]>,
    /// Signalling has changed or ended a call.
    pub(super) changed: Notify,
    pub(super) is_standing_by: AtomicBool,
    is_cut_off: AtomicBool,
}

/// A call, with its bridges as they were a moment ago.
pub(super) struct Saved(Key, Arc<KeptCall>, Vec<SavedBridge>);

impl Saved {
    pub fn encode(self, written: Moment) -> (Key, Vec<u8>) {
        let Self(key, call, bridges) = self;
        (
            key,
            Snapshot {
                session: &call.session,
                bridges,
            }
            .encode(written),
        )
    }
}

impl KeptCalls {
    pub(super) fn new(floating: Vec<IpAddr>) -> Self {
        Self {
            lists: Mutex::default(),
            floating: floating.into(),
            changed: Notify::new(),
            is_standing_by: true.into(),
            is_cut_off: false.into(),
        }
    }

    /// For the controller of this kind of call. Ask before the keeper runs.
    pub fn orders(&self, kind: Kind) -> Orders {
        let (sender, inbox) = mpsc::unbounded_channel();
        lock(&self.lists).controllers.push((kind, sender));
        Orders::new(inbox, self.floating.clone())
    }

    pub(super) fn controllers(&self) -> Vec<(Kind, mpsc::UnboundedSender<Order>)> {
        lock(&self.lists).controllers.clone()
    }

    /// Tells the controllers that no more orders will come.
    pub(super) fn dismiss_controllers(&self) {
        lock(&self.lists).controllers.clear();
    }

    pub fn is_standing_by(&self) -> bool {
        self.is_standing_by.load(Ordering::Relaxed)
    }

    /// This node hears neither the store nor any call. Its calls may be going on elsewhere.
    pub fn is_cut_off(&self) -> bool {
        self.is_cut_off.load(Ordering::Relaxed)
    }

    pub(super) fn set_cut_off(&self, is_cut_off: bool) {
        if self.is_cut_off.swap(is_cut_off, Ordering::Relaxed) != is_cut_off {
            for entry in lock(&self.lists).calls.values() {
                drop(entry.call.ask(move |it, _| it.hold_srtp_back(is_cut_off)));
            }
        }
    }

    pub fn keep(&self, key: Key, call: KeptCall) {
        let mut lists = lock(&self.lists);
        if lists.ended_elsewhere.contains(&key) {
            return;
        }
        let outdated = lists.calls.remove(&key).map(|it| it.outdated);
        let entry = Entry {
            call: Arc::new(call),
            outdated: outdated.unwrap_or_default(),
            changes: RateLimit::per_second(MAX_MEDIA_CHANGES_A_SECOND),
            urgency: Urgency::Changed,
            refresh_at: now(),
        };
        lists.calls.insert(key, entry);
        self.changed.notify_one();
    }

    /// For a call that has ended.
    pub fn forget(&self, key: Key) {
        let mut lists = lock(&self.lists);
        lists.ended_elsewhere.remove(&key);
        if lists.calls.remove(&key).is_some() {
            lists.ended.insert(key);
            self.changed.notify_one();
        }
    }

    /// Such a call is to end here at once, with no second record.
    pub fn has_ended_elsewhere(&self, key: Key) -> bool {
        lock(&self.lists).ended_elsewhere.contains(&key)
    }

    pub(super) fn on_ended_elsewhere(&self, keys: Vec<Key>) {
        let lists = &mut *lock(&self.lists);
        let live = keys
            .into_iter()
            .filter(|key| lists.calls.remove(key).is_some());
        lists.ended_elsewhere.extend(live);
    }

    pub fn leave(&self, session: Session) {
        lock(&self.lists).left.push(session);
    }

    /// Has the store drop snapshots that no call here goes with.
    pub(super) fn discard(&self, keys: impl IntoIterator<Item = Key>) {
        let lists = &mut *lock(&self.lists);
        (lists.ended).extend(
            keys.into_iter()
                .filter(|key| !lists.calls.contains_key(key)),
        );
    }

    /// Whether this call is going on here, or has ended here.
    pub(super) fn knows(&self, key: Key) -> bool {
        let lists = lock(&self.lists);
        lists.calls.contains_key(&key) || lists.ended.contains(&key)
    }

    pub(super) fn ended(&self, most: usize) -> Vec<Key> {
        lock(&self.lists).ended.iter().copied().take(most).collect()
    }

    pub(super) fn on_removed(&self, keys: &[Key]) {
        let ended = &mut lock(&self.lists).ended;
        keys.iter().for_each(|key| _ = ended.remove(key));
    }

    pub(super) fn rewrite_all(&self) {
        (lock(&self.lists).calls.values_mut()).for_each(|it| it.urgency = Urgency::Rewrite);
    }

    /// Saves the most pressing of the calls that are due, and gives whether any is left over.
    pub(super) async fn save_due(&self, most: usize, refreshes: bool) -> (Vec<Saved>, bool) {
        let (asked, has_more) = {
            let (mut lists, now) = (lock(&self.lists), now());
            let is_due = |(_, entry): &(&Key, &mut Entry)| {
                entry.urgency != Urgency::Refresh || (refreshes && entry.refresh_at <= now)
            };
            let calls = lists.calls.iter_mut().map(|(key, entry)| {
                entry.note_media_changes(now);
                (key, entry)
            });
            let mut due = Vec::from_iter(calls.filter(is_due));
            due.sort_unstable_by_key(|(_, entry)| entry.urgency);
            let has_more = due.len() > most;
            let asked = due
                .into_iter()
                .take(most)
                .map(|(key, entry)| entry.ask(*key, now));
            (Vec::from_iter(asked), has_more)
        };
        // All are asked before any is waited for, so that each worker wakes once.
        let mut saved = Vec::with_capacity(asked.len());
        for answer in asked {
            saved.extend(answer.await);
        }
        (saved, has_more)
    }

    /// Has each bridge that hears nothing make way for another node. Gives whether all are such.
    pub(super) async fn yield_silent_bridges(&self) -> bool {
        let ask = |entry: &Entry| entry.call.ask(Bridge::yield_if_silent);
        let asked = Vec::from_iter(lock(&self.lists).calls.values().flat_map(ask));
        let mut are_all_silent = true;
        for answer in asked {
            are_all_silent &= answer.await != Some(false);
        }
        are_all_silent
    }

    /// Empties the lists, and gives the sessions that were left.
    pub(super) fn clear(&self) -> Vec<Session> {
        let mut lists = lock(&self.lists);
        (lists.calls, lists.ended) = Default::default();
        std::mem::take(&mut lists.left)
    }
}

impl Entry {
    fn note_media_changes(&mut self, now: Instant) {
        match self.outdated.take() {
            true if self.changes.allows(now) => self.urgency = Urgency::Changed,
            true => self.outdated.raise(),
            false => {}
        }
    }

    /// It gives `None` if a bridge has moved or stopped. Its session then lists the call anew.
    fn ask(&mut self, key: Key, now: Instant) -> impl Future<Output = Option<Saved>> + use<> {
        // Calls that began together must not all be due together.
        let period = self
            .call
            .period
            .mul_f32(0.75 + random::generator().f32() / 2.0);
        (self.urgency, self.refresh_at) = (Urgency::Refresh, now + period);
        let (outdated, call) = (self.outdated.clone(), self.call.clone());
        let asked = call.ask(move |it, now| it.save(now, &outdated));
        async move {
            let mut bridges = Vec::with_capacity(asked.len());
            for answer in asked {
                bridges.push(answer.await?);
            }
            Some(Saved(key, call, bridges))
        }
    }
}
