//! What stands for the kernel path on a system other than Linux.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, bail};

use super::ports::{MediaPorts, PortRange};
use crate::media::Task;

pub enum Kernel {}

impl Kernel {
    pub fn start(_: PortRange) -> Result<Arc<Self>> {
        bail!("it needs Linux")
    }
}

pub struct Rules(Arc<Kernel>);

impl Rules {
    pub fn new(kernel: Arc<Kernel>) -> Self {
        Self(kernel)
    }

    pub fn suspend(&mut self, _: &mut dyn Task, _: &mut [u8]) {
        match *self.0 {}
    }

    pub fn resume(&mut self, _: &mut dyn Task, _: &[MediaPorts]) -> Option<Instant> {
        match *self.0 {}
    }
}
