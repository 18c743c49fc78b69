//! One relayed call: its negotiation, its ports, and a bridge for each stream.

mod blocking;
mod digits;
mod ending;
mod forking;
mod one_leg;
mod prompts;
mod recorders;
mod saving;
mod signalling;
mod silence;
mod subscriptions;
mod trickle;

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use tokio::sync::{OwnedSemaphorePermit, mpsc};

use self::blocking::Blocking;
pub use self::blocking::{Block, Scope};
pub use self::ending::Dormant;
pub(super) use self::saving::SavedSession;
pub use self::signalling::Signal;
use self::subscriptions::Subscription;
pub use self::subscriptions::SubscriptionRequest;
use super::calls::{Entry, RecordingOrder};
use super::recording::Recording;
use super::{Error, Placement, Relay, RelayedCall};
use crate::engine::{Handle, MediaPorts, now};
use crate::media::{Bridge, BridgeStats, Event, Key};
use crate::negotiate::relay::{Forks, Local};
use crate::telemetry::{Billing, Kind};

/// One `m=` line: our address towards each side, and the bridge between them.
struct RelayedStream {
    locals: [Local; 2],
    bridge: Handle<Bridge>,
}

/// What a call's media, or the API, has for whoever holds its session.
pub enum Notice {
    /// A side has pressed and released a key.
    Digit(usize, Key),
    /// For [`Session::obey`].
    Order(RecordingOrder),
}

pub struct Session {
    relay: Arc<Relay>,
    _slot: OwnedSemaphorePermit,
    /// One for each channel that is transcoded.
    transcoding_slots: Option<OwnedSemaphorePermit>,
    id: u64,
    pub call: RelayedCall,
    pub placement: Placement,
    /// For each side: it gets digits by signalling, so the media leaves them out.
    pub withholds_digits: [bool; 2],
    /// For its record.
    pub billing: Option<Box<Billing>>,
    forks: Forks,
    /// The callee that has the media has sent its 200, so no other can take it.
    is_confirmed: bool,
    /// By the index of their `m=` lines.
    streams: Vec<Option<RelayedStream>>,
    recording: Option<Recording>,
    keeping: Option<saving::Keeping>,
    blocking: Blocking,
    subscriptions: Vec<Subscription>,
    /// For each side: a prompt has been started for it.
    has_played: [bool; 2],
    /// For a call that has a task of its own.
    orders: Option<(mpsc::Sender<RecordingOrder>, mpsc::Receiver<RecordingOrder>)>,
    last_signalled: Instant,
    /// It cannot have timed out before then.
    next_check: Instant,
}

impl Session {
    pub(super) fn new(
        relay: Arc<Relay>,
        slot: OwnedSemaphorePermit,
        id: u64,
        call: RelayedCall,
        placement: Placement,
    ) -> Self {
        relay.engine.telemetry.open(call.kind, id);
        Self {
            relay,
            _slot: slot,
            transcoding_slots: None,
            id,
            orders: (call.kind == Kind::Trunk).then(|| mpsc::channel(1)),
            call,
            placement,
            withholds_digits: [false; 2],
            billing: None,
            forks: Forks::default(),
            is_confirmed: false,
            streams: Vec::new(),
            recording: None,
            keeping: None,
            blocking: Blocking::default(),
            subscriptions: Vec::new(),
            has_played: [false; 2],
            last_signalled: now(),
            next_check: now(),
        }
    }

    fn new_bridge(&self) -> Bridge {
        let _named = tracing::error_span!("media", call = self.id).entered();
        Bridge::new(self.relay.settings.send, now())
    }

    fn start_stream(
        &mut self,
        index: usize,
        locals: [Local; 2],
        ports: Vec<MediaPorts>,
        mut bridge: Bridge,
    ) {
        let _named = tracing::error_span!("media", call = self.id).entered();
        let addresses = locals.map(|local| local.bound);
        bridge.recorder = self
            .recording
            .as_ref()
            .map(|recording| recording.sink(addresses));
        bridge.report_digits_to(Box::new(self.relay.calls.digit_sink(self.id)));
        if let Some(tos) = self.placement.tos {
            ports.iter().for_each(|ports| ports.set_tos(tos));
        }
        self.streams
            .resize_with(self.streams.len().max(index + 1), || None);
        let bridge = self.relay.engine.run(ports, bridge);
        self.streams[index] = Some(RelayedStream { locals, bridge });
    }

    /// Its number in the log, the API and its record.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn forks(&self) -> &Forks {
        &self.forks
    }

    pub fn last_signalled(&self) -> Instant {
        self.last_signalled
    }

    /// The index of each stream, our addresses for it, and its bridge.
    fn bridges(&self) -> impl Iterator<Item = (usize, [Local; 2], &Handle<Bridge>)> {
        let streams = self.streams.iter().enumerate();
        streams.filter_map(|(index, it)| it.as_ref().map(|it| (index, it.locals, &it.bridge)))
    }

    /// Our addresses, for every stream and side.
    pub fn locals(&self) -> impl Iterator<Item = Local> {
        self.bridges().flat_map(|(_, locals, _)| locals)
    }

    /// The index of each stream, our addresses for it, and its figures.
    pub async fn streams(&self) -> Result<Vec<(usize, [Local; 2], BridgeStats)>, Error> {
        let mut streams = Vec::new();
        for (index, locals, bridge) in self.bridges() {
            let stats = bridge.with(|bridge, _, _| bridge.stats()).await;
            streams.push((index, locals, stats.ok_or(Error::Fault)?));
        }
        Ok(streams)
    }

    /// Tells those who report on calls, and the store, of the call as it is now.
    fn publish(&self) {
        let entry = Entry {
            call: self.call.clone(),
            bridges: self.bridges().map(|it| it.2.observer()).collect(),
            recording: self.recording.as_ref().map(|it| it.path.clone()),
            orders: self.orders.as_ref().map(|it| it.0.clone()),
        };
        self.relay.calls.update(self.id, entry);
        self.keep();
    }

    /// Safe to cancel.
    pub async fn next_notice(&mut self) -> Notice {
        poll_fn(|context| {
            if let Some((_, orders)) = &mut self.orders
                && let Poll::Ready(Some(order)) = orders.poll_recv(context)
            {
                return Poll::Ready(Notice::Order(order));
            }
            for stream in self.streams.iter_mut().flatten() {
                while let Poll::Ready(Some(event)) = stream.bridge.poll_event(context) {
                    if let Event::Digit {
                        leg,
                        digit,
                        duration,
                    } = event
                    {
                        return Poll::Ready(Notice::Digit(leg, Key::new(digit, duration)));
                    }
                }
            }
            Poll::Pending
        })
        .await
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.forget();
        self.relay.calls.remove(self.id);
        self.relay.engine.telemetry.close(self.call.kind, self.id);
    }
}
