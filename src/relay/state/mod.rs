//! Calls that outlive the process and the machine.
//!
//! A session lists itself among the [`KeptCalls`] whenever it changes, and waits for nothing. The
//! [`Keeper`] writes snapshots of them to a store, and makes sessions of snapshots again. It gives
//! those to their controllers, ng and the trunk, through [`Orders`].

mod addresses;
mod folder;
mod keeper;
mod kept;
mod moment;
mod orders;
mod redis;
mod snapshot;
mod store;

use std::net::IpAddr;
use std::time::Duration;

pub use self::folder::FolderStore;
pub use self::keeper::Keeper;
pub(super) use self::kept::{KeptCall, KeptCalls};
pub use self::moment::Moment;
pub use self::orders::{Order, Orders, Resumed};
pub use self::redis::{RedisSettings, RedisStore};
pub(super) use self::snapshot::Snapshot;
pub(super) use self::store::Key;
pub use self::store::Store;

pub struct StateSettings {
    pub store: Box<dyn Store>,
    /// An older snapshot is not taken up.
    pub expiry: Duration,
    /// With a store that two nodes share: the addresses that a node must have to carry the calls.
    pub floating: Option<Vec<IpAddr>>,
}
