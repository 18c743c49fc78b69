//! The daemon as a phone, through its API and `amrd ctl`.

mod accounts;
mod calls;
mod field;
mod guards;
mod media;
mod parties;
mod stun;
mod trickle;

use std::process::Command;

use test_support::Daemon;

/// It has no sound devices, whatever the machine has.
fn daemon(config: &str) -> Daemon {
    Daemon::start(
        Command::new(env!("CARGO_BIN_EXE_amrd")).env("ALSA_CONFIG_PATH", "/dev/null"),
        config,
    )
}

/// Two daemons in call 1 of each.
fn connected(config: &str) -> (Daemon, Daemon) {
    let (mut alice, mut bob) = (daemon(config), daemon(config));
    assert_eq!(
        alice.ctl(&format!("dial bob@{} --no-devices", bob.sip)),
        "1"
    );
    bob.expect_call("ringing");
    alice.expect_call("ringing");
    bob.ctl("answer 1 --no-devices");
    alice.expect_call("active");
    bob.expect_call("active");
    (alice, bob)
}
