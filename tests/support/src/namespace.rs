//! A network of a test's own, with nothing in it but loopback.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{env, thread};

use crate::peer::skip;
use crate::{Process, peer, shell};

const INSIDE: &str = "AMRD_TEST_IN_NAMESPACE";
const IN_KERNEL: &str = "AMRD_TEST_IN_KERNEL";

fn is_root() -> bool {
    Process::run(Command::new("id").arg("-u")).trim() == "0"
}

/// Runs the calling test again in a new network namespace, where it does `test`. There it can use
/// a peer's stock ports, and no address leads outside.
pub fn in_network_namespace(test: impl FnOnce()) {
    let Some((unshare, ip)) = peer("unshare").zip(peer("ip")) else {
        return;
    };
    if env::var_os(INSIDE).is_some() {
        Process::run(Command::new(ip).args(["link", "set", "lo", "up"]));
        return test();
    }
    let mut command = Command::new(unshare);
    command.arg("--net");
    if !is_root() {
        command.arg("--map-root-user");
    }
    let name = thread::current()
        .name()
        .expect("a test's thread")
        .to_owned();
    command.arg(env::current_exe().unwrap()).env(INSIDE, "1");
    let child = command
        .args(["--exact", &name, "--include-ignored", "--nocapture"])
        .output()
        .unwrap();
    let output = String::from_utf8_lossy(&[child.stdout, child.stderr].concat()).into_owned();
    println!("{output}");
    assert!(
        child.status.success() && output.contains("1 passed"),
        "it failed in its namespace"
    );
}

/// The same for a test that loads eBPF, which the root of a user namespace may not.
pub fn in_network_namespace_as_root(test: impl FnOnce()) {
    if is_root() {
        in_network_namespace(test);
    } else {
        skip("only root can test forwarding in the kernel");
    }
}

/// Starts this whole program again in a new network namespace, unless it is there. It needs root.
pub fn enter_network_namespace() {
    if env::var_os(INSIDE).is_none() {
        let mut command = Command::new("unshare");
        command.arg("--net").arg(env::current_exe().unwrap());
        let error = command.args(env::args().skip(1)).env(INSIDE, "1").exec();
        panic!("cannot run unshare: {error}");
    }
    shell("ip link set lo up");
}

/// Runs the other tests whose names start with `prefix` again, in a network namespace, with
/// `kernel-forwarding` on in each [`Relay`](crate::Relay).
pub fn run_again_in_the_kernel(prefix: &str) {
    in_network_namespace_as_root(|| {
        let (tests, this) = (env::current_exe().unwrap(), thread::current());
        let list = Process::run(Command::new(&tests).arg("--list"));
        let names = list.lines().filter_map(|line| line.strip_suffix(": test"));
        let names = names.filter(|name| name.starts_with(prefix) && Some(*name) != this.name());
        let names: Vec<_> = names.collect();
        assert!(!names.is_empty(), "no test starts with {prefix}");
        // Each of them has its own time limits, so the run as a whole needs none.
        let mut again = Command::new(tests);
        let status = again
            .arg("--exact")
            .args(names)
            .env(IN_KERNEL, "1")
            .status();
        assert!(status.unwrap().success());
    });
}

/// `config`, with `kernel-forwarding` if the test is being run again for that.
pub(crate) fn with_kernel_if_asked(config: &str) -> String {
    let section = "[relay]\nkernel-forwarding = true\n";
    // Never outside a namespace, where the program would go on the machine's own interfaces.
    if env::var_os(IN_KERNEL).and(env::var_os(INSIDE)).is_none() {
        config.to_owned()
    } else if config.contains("[relay]\n") {
        config.replace("[relay]\n", section)
    } else {
        format!("{config}\n{section}")
    }
}
