//! A relayed call from offer to end, for either of its controllers: the ng protocol and the trunk.

mod calls;
mod capacity;
mod interfaces;
mod recording;
mod session;
pub mod state;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

pub use calls::{ListenError, RecordingOrder, RelayedCall, RelayedCalls, RelayedFigures};
pub use interfaces::{Interface, Interfaces, Placement};
pub use session::{Block, Dormant, Notice, Scope, Session, Signal, SubscriptionRequest};
use state::{KeptCalls, Orders};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::engine::{BindError, Engine};
use crate::media::{DigitError, PlayError, SendSettings};
use crate::negotiate;
use crate::telemetry::{Kind, Overload};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Sdp(#[from] negotiate::Error),
    #[error(transparent)]
    Ports(#[from] BindError),
    #[error(transparent)]
    Refused(#[from] Overload),
    #[error("{0}")]
    Interface(String),
    #[error(transparent)]
    Digit(#[from] DigitError),
    #[error(transparent)]
    Play(#[from] PlayError),
    #[error("{0}")]
    Service(&'static str),
    #[error("cannot record: {0}")]
    Recording(String),
    #[error("a fault in its media has ended the call")]
    Fault,
}

impl Error {
    /// Whether another node, or this one later, might take the call.
    pub fn is_overload(&self) -> bool {
        matches!(self, Self::Ports(_) | Self::Refused(_))
    }
}

pub struct RelaySettings {
    pub interfaces: Interfaces,
    pub send: SendSettings,
    pub max_calls: usize,
    /// By default, as many as this machine is measured to carry.
    pub max_transcoded_calls: Option<usize>,
    /// How long both sides of an answered call may be silent.
    pub timeout: Option<Duration>,
    pub record_folder: Option<PathBuf>,
}

pub struct Relay {
    pub engine: Engine,
    pub calls: RelayedCalls,
    settings: RelaySettings,
    slots: Arc<Semaphore>,
    pub max_transcoded_calls: usize,
    transcoding_slots: Arc<Semaphore>,
    next_id: AtomicU64,
    /// Set if there is a store.
    kept: OnceLock<Arc<KeptCalls>>,
}

impl Relay {
    pub fn new(engine: Engine, settings: RelaySettings) -> Arc<Self> {
        let measured = || capacity::transcoded_calls(engine.busy_shares().len());
        let max_transcoded_calls = settings.max_transcoded_calls.unwrap_or_else(measured);
        let slots = |count: usize| Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS)));
        Arc::new(Self {
            max_transcoded_calls,
            transcoding_slots: slots(max_transcoded_calls),
            engine,
            calls: RelayedCalls::default(),
            slots: slots(settings.max_calls),
            settings,
            next_id: AtomicU64::new(1),
            kept: OnceLock::new(),
        })
    }

    /// A call with no streams yet. Side 0 is the caller.
    pub fn open(
        self: &Arc<Self>,
        kind: Kind,
        label: String,
        placement: Placement,
    ) -> Result<Session, Error> {
        self.engine.admit()?;
        if self.is_standing_by() {
            return Err(self.engine.telemetry.refuse(Overload::Standby).into());
        }
        let slot = self.slot()?;
        let call = RelayedCall {
            kind,
            label,
            started: SystemTime::now(),
        };
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        Ok(Session::new(self.clone(), slot, id, call, placement))
    }

    /// The same for a call from a snapshot. It keeps its number, unless that may be in use.
    fn reopen(
        self: &Arc<Self>,
        id: u64,
        call: RelayedCall,
        placement: Placement,
    ) -> Result<Session, Error> {
        let id = match self
            .next_id
            .fetch_max(id.saturating_add(1), Ordering::Relaxed)
        {
            next if next <= id => id,
            _ => self.next_id.fetch_add(1, Ordering::Relaxed),
        };
        Ok(Session::new(
            self.clone(),
            self.slot()?,
            id,
            call,
            placement,
        ))
    }

    fn slot(&self) -> Result<OwnedSemaphorePermit, Overload> {
        let refuse = |_| (self.engine.telemetry).refuse(Overload::Calls(self.settings.max_calls));
        self.slots.clone().try_acquire_owned().map_err(refuse)
    }

    /// For the controller of this kind of call. With no store, none ever come.
    pub fn orders(&self, kind: Kind) -> Orders {
        self.kept
            .get()
            .map(|it| it.orders(kind))
            .unwrap_or_default()
    }

    /// Whether there is a store, and the calls in it are not this node's.
    pub fn is_standing_by(&self) -> bool {
        self.kept.get().is_some_and(|it| it.is_standing_by())
    }

    /// Whether a new call would be taken now.
    pub fn has_room(&self) -> bool {
        self.engine.refusal().is_none() && self.slots.available_permits() > 0
    }

    /// Takes or gives back slots, until `held` has as many as are `needed`.
    fn hold_transcoding_slots(
        &self,
        held: &mut Option<OwnedSemaphorePermit>,
        needed: usize,
    ) -> Result<(), Overload> {
        match held {
            None if needed == 0 => {}
            None => *held = Some(self.transcoding_slots(needed)?),
            Some(held) if needed > held.num_permits() => {
                held.merge(self.transcoding_slots(needed - held.num_permits())?);
            }
            Some(held) => drop(held.split(held.num_permits() - needed)),
        }
        Ok(())
    }

    fn transcoding_slots(&self, count: usize) -> Result<OwnedSemaphorePermit, Overload> {
        let slot = self
            .transcoding_slots
            .clone()
            .try_acquire_many_owned(count as u32);
        slot.map_err(|_| {
            self.engine
                .telemetry
                .refuse(Overload::Transcoding(self.max_transcoded_calls))
        })
    }

    /// Whether the default interface has an address of each family.
    pub fn is_dual_stack(&self) -> bool {
        self.settings.interfaces.is_dual_stack()
    }

    pub fn has_interface(&self, name: &str) -> bool {
        self.settings.interfaces.has(name)
    }
}
