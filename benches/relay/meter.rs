//! What a process has used, from /proc.

use std::fs;
use std::time::Duration;

pub struct Meter(String);

impl Meter {
    pub fn new(process: u32) -> Self {
        Self(format!("/proc/{process}"))
    }

    /// User and system time of all its threads, as the scheduler counts it.
    pub fn cpu_time(&self) -> Duration {
        let threads = fs::read_dir(format!("{}/task", self.0)).unwrap();
        let nanoseconds = threads.filter_map(|thread| {
            let text = fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
            text.split(' ').next()?.parse::<u64>().ok()
        });
        Duration::from_nanos(nanoseconds.sum())
    }

    pub fn resident_kib(&self) -> u64 {
        let status = fs::read_to_string(format!("{}/status", self.0)).unwrap();
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("RssAnon:"))
            .unwrap();
        line.trim().trim_end_matches(" kB").parse().unwrap()
    }
}
