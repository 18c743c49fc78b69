//! What a store of snapshots does, and the way to it from the keeper's task.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio::sync::Mutex;

use crate::random;

/// Names a call in the store for all of its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(u64);

impl Key {
    pub fn generate() -> Self {
        Self(u64::from_be_bytes(random::secret()))
    }

    /// Reads only what [`fmt::Display`] writes.
    pub fn parse(text: &str) -> Option<Self> {
        let key = u64::from_str_radix(text, 16).ok().map(Self);
        key.filter(|key| key.to_string() == text)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// One node's turn with the calls, numbered by the millisecond at which it began. A later one has a
/// higher number, and only the latest may write.
pub type Term = u64;

/// On what grounds a node asks for the calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    /// The address has just come to it, so they are its own whoever has them.
    NewAddress,
    /// It has just started. They are its own unless another machine has them.
    Start,
    /// It has had the address for a while. They are its own if nobody has them.
    Vacancy,
    /// It has them, and was out of touch. It keeps them unless another has had them since.
    Return,
}

pub struct Listing {
    /// Each snapshot, and a number that changes when it does.
    pub revisions: HashMap<Key, u64>,
    /// When it last lacked no call, by its own clock. A store that has lost its data is not whole
    /// until all is written again.
    pub whole_at: Option<u64>,
}

#[derive(Default)]
pub struct Changes {
    pub removed: Vec<Key>,
    pub written: Vec<(Key, Vec<u8>)>,
    /// With these, the store has every call.
    pub completes: bool,
}

/// Its methods may block.
pub trait Store: Send + 'static {
    /// Gives the term that is granted, which is `wanted` or higher.
    fn claim(&mut self, grounds: Claim, wanted: Term) -> io::Result<Option<Term>>;

    /// Lets another node have the calls at once.
    fn release(&mut self, term: Term) -> io::Result<()>;

    fn list(&mut self) -> io::Result<Listing>;

    /// Leaves out any that has gone.
    fn read(&mut self, keys: &[Key]) -> io::Result<Vec<(Key, Vec<u8>)>>;

    /// Even with no changes, this shows that the node is alive. It gives false, and changes
    /// nothing, if the term is over.
    fn write(&mut self, term: Term, changes: &Changes) -> io::Result<bool>;
}

/// Runs one job at a time on a store, on a thread that may block.
pub struct StoreRunner(Arc<Mutex<Box<dyn Store>>>);

impl StoreRunner {
    pub fn new(store: Box<dyn Store>) -> Self {
        Self(Arc::new(Mutex::new(store)))
    }

    /// A job that passes its time limit goes on, and the next waits for it.
    pub async fn run<T: Send + 'static>(
        &self,
        limit: Duration,
        job: impl FnOnce(&mut dyn Store) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let done = tokio::time::timeout(limit, async {
            let mut store = self.0.clone().lock_owned().await;
            tokio::task::spawn_blocking(move || job(&mut **store)).await?
        });
        let late = |_| io::Error::other(format!("no answer within {} ms", limit.as_millis()));
        done.await.map_err(late)?
    }
}
