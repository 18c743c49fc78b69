//! A relay's part in offer and answer: it stands in for each side towards the other.
//!
//! Each description is passed on with our address, keys and payload types in the place of its
//! author's, and every other line as it came. The two sides of a call are 0 and 1.
//!
//! A [`Mediator`] follows one dialog, and [`Forks`] has one for each callee.

mod authorship;
mod choice;
mod forks;
mod format;
mod mediator;
mod one_leg;
mod options;
mod plan;
mod rewrite;
mod rules;
mod section;
mod spec;
mod stream;
mod subscription;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

pub use authorship::Role;
pub use forks::Forks;
pub use mediator::Mediator;
pub use options::{IceRule, Options, TransportRules};
pub use plan::Plan;
pub use rules::CodecRules;
pub use spec::CodecSpec;
pub use subscription::Source;

pub use super::description::Replace;

/// Our address towards one side: where we are bound, and what we say in SDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Local {
    pub bound: SocketAddr,
    pub advertised: IpAddr,
}
