//! Loading the program, attaching it to interfaces, and saying what is missing if that fails.

use std::collections::HashMap;
use std::os::fd::AsFd;

use anyhow::{Context, Result, bail, ensure};
use aya::maps::Map;
use aya::programs::tc::{SchedClassifierLink, TcAttachOptions};
use aya::programs::{LinkOrder, SchedClassifier, TcAttachType};
use aya::{Ebpf, EbpfLoader, include_bytes_aligned};
use rustix::thread::{CapabilitySet, capabilities};

use super::routes::{Framing, Interface};
use super::table::{self, Atomic};

static OBJECT: &[u8] = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/forward.o"));

pub struct Program {
    loaded: Ebpf,
    /// By the index of their interfaces. Dropping one detaches the program.
    links: HashMap<u32, SchedClassifierLink>,
}

impl Program {
    pub fn load(rules: usize) -> Result<Self> {
        check_capabilities()?;
        let loaded = (EbpfLoader::new().map_max_entries("rules", rules as u32)).load(OBJECT);
        let mut program = Self {
            loaded: loaded.context(
                "the kernel refuses to make an eBPF map; a user namespace or a filter on the \
                 `bpf` system call forbids that",
            )?,
            links: HashMap::new(),
        };
        for framing in [Framing::Ethernet, Framing::BareIp] {
            let loaded = program.entry_point(framing).load();
            loaded.context("the kernel refuses the program; it needs Linux 6.6 or later")?;
        }
        Ok(program)
    }

    fn entry_point(&mut self, framing: Framing) -> &mut SchedClassifier {
        let name = match framing {
            Framing::Ethernet => "amrd_ethernet",
            Framing::BareIp => "amrd_bare_ip",
        };
        let found = self.loaded.program_mut(name);
        (found.and_then(|it| it.try_into().ok())).expect("forward.c has it")
    }

    pub fn share<T: Atomic>(&self, name: &str) -> Result<&'static [T]> {
        let Some(Map::Array(array)) = self.loaded.map(name) else {
            bail!("the program has no array {name}");
        };
        let shape = array.info()?;
        ensure!(
            shape.value_size() as usize == size_of::<T>(),
            "the program lays out {name} in another way"
        );
        table::map(array.fd().as_fd(), shape.max_entries() as usize)
            .with_context(|| format!("cannot map the program's {name}"))
    }

    /// Attaches it to each interface that lacks it. Gives the first failure, after trying all.
    pub fn attach(&mut self, interfaces: &HashMap<u32, Interface>) -> Result<()> {
        self.links.retain(|index, _| interfaces.contains_key(index));
        let mut outcome = Ok(());
        for (index, Interface { name, framing, .. }) in interfaces {
            let Some(framing) = framing.filter(|_| !self.links.contains_key(index)) else {
                continue;
            };
            // Unlike a tc filter, a TCX link cannot outlive its process.
            let options = TcAttachOptions::TcxOrder(LinkOrder::last());
            let program = self.entry_point(framing);
            let link = program.attach_with_options(name, TcAttachType::Ingress, options);
            match link.and_then(|link| program.take_link(link)) {
                Ok(link) => drop(self.links.insert(*index, link)),
                Err(error) => {
                    let cause =
                        format!("cannot attach to {name}; that needs Linux 6.6 or later, with TCX");
                    outcome = outcome.and(Err(error).context(cause));
                }
            }
        }
        outcome
    }
}

fn check_capabilities() -> Result<()> {
    let held = capabilities(None)?.effective;
    let needs = [
        ("CAP_BPF", CapabilitySet::BPF),
        ("CAP_NET_ADMIN", CapabilitySet::NET_ADMIN),
    ];
    let missing = needs.iter().filter(|(_, need)| !held.contains(*need));
    let missing: Vec<_> = missing.map(|(name, _)| *name).collect();
    ensure!(
        missing.is_empty(),
        "amrd lacks {}; under systemd, add the drop-in /usr/share/amrd/kernel-forwarding.conf",
        missing.join(" and ")
    );
    Ok(())
}
