//! Another machine for a test: a network namespace beside the test's own.

use std::ffi::OsStr;
use std::fs::File;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::process::Command;
use std::thread;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::Process;

/// Runs a script to a successful end, and gives its output.
#[track_caller]
pub fn shell(script: &str) -> String {
    Process::run(Command::new("sh").args(["-ec", script]))
}

/// It starts with loopback alone, and ends when it is dropped. Make one only from a namespace.
pub struct Host(Process);

impl Host {
    /// It needs root, or the root of a user namespace.
    pub fn start() -> Self {
        let script = "ip link set lo up; echo ready; exec sleep infinity";
        let mut holder =
            Process::spawn(Command::new("unshare").args(["--net", "sh", "-ec", script]));
        holder.wait_for_line("ready");
        Self(holder)
    }

    /// The same, joined to us by a veth pair whose end is called `link` on both sides.
    pub fn behind(link: &str) -> Self {
        let host = Self::start();
        let id = host.id();
        shell(&format!(
            "ip link add {link} up type veth peer name {link} netns {id}"
        ));
        host.shell(&format!("ip link set {link} up"));
        host
    }

    /// What `ip` takes after `netns`.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Runs a script there.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        Process::run(self.command("sh").args(["-ec", script]))
    }

    /// A command that runs there.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command
            .args(["-n", "-t", &self.id().to_string()])
            .arg(program);
        command
    }

    /// A socket there, which any thread can use.
    pub fn bind(&self, address: SocketAddr) -> UdpSocket {
        let namespace = File::open(format!("/proc/{}/ns/net", self.id())).unwrap();
        let bind = || {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            UdpSocket::bind(address).unwrap()
        };
        thread::scope(|scope| scope.spawn(bind).join().unwrap())
    }
}
