//! Tests of the built binary, over loopback.

mod amrd;
mod bad_input;
mod calls;
mod conform;
mod daemon;
mod killing;
mod layout;
mod limits;
mod ng;
mod raw_peer;
mod service;
mod signalling;
mod softphone;
mod stopping;
mod stored;
mod tools;
mod trickle;
mod trunk;
mod vectors;
