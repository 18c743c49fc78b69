//! Forwarding in the kernel: an eBPF program on every interface, and the rules that it goes by.
//!
//! The program and its rules are held by this process's descriptors alone, so they end with it,
//! however it ends.

mod ipsec;
mod netlink;
mod program;
mod routes;
mod rules;
mod table;
mod watcher;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result};
use program::Program;
use routes::Routes;
pub use rules::Rules;
use table::{Rule, Settings};
use watcher::Watcher;

use super::ports::PortRange;

pub struct Kernel {
    /// One for each pair of ports. Whoever has the pair writes its rule.
    rules: &'static [Rule],
    settings: &'static Settings,
    routes: Routes,
}

impl Kernel {
    /// Attaches the program, for as long as the process lives.
    pub fn start(ports: PortRange) -> Result<Arc<Self>> {
        let program = Program::load(ports.rtp_ports().count())?;
        let kernel = Arc::new(Self {
            rules: program.share("rules")?,
            settings: &program.share("settings")?[0],
            routes: Routes::new().context("cannot open a netlink socket")?,
        });
        let first_port = ports.rtp_ports().next().expect("a range holds a pair");
        kernel
            .settings
            .first_port
            .store(first_port, Ordering::Relaxed);
        Watcher::start(program, kernel.clone())?;
        Ok(kernel)
    }

    fn rule(&self, rtp_port: u16) -> &'static Rule {
        let first_port = self.settings.first_port.load(Ordering::Relaxed);
        &self.rules[usize::from(rtp_port - first_port) / 2]
    }
}
