//! Keeping the load generator, which never sleeps, off the core of the relay.

use std::process::{self, Command};

/// Starts a relay on the second core alone, and moves this process to the first.
pub fn apart<T>(start_relay: impl FnOnce() -> T) -> T {
    move_to("1");
    let relay = start_relay();
    move_to("0");
    relay
}

fn move_to(core: &str) {
    let id = process::id().to_string();
    let output = Command::new("taskset").args(["-cp", core, &id]).output();
    assert!(output.expect("taskset").status.success(), "no core {core}");
}
