//! What a running program has used, from /proc.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use crate::Process;

impl Process {
    /// User and system time of all its threads, as the scheduler counts it.
    pub fn cpu_time(&self) -> Duration {
        self.cpu_time_of("")
    }

    /// The same for the threads whose names start with `prefix`.
    pub fn cpu_time_of(&self, prefix: &str) -> Duration {
        let threads = fs::read_dir(self.entry("task")).unwrap();
        let nanoseconds = threads.filter_map(|thread| {
            let folder = thread.ok()?.path();
            fs::read_to_string(folder.join("comm"))
                .ok()?
                .strip_prefix(prefix)?;
            let text = fs::read_to_string(folder.join("schedstat")).ok()?;
            text.split(' ').next()?.parse::<u64>().ok()
        });
        Duration::from_nanos(nanoseconds.sum())
    }

    /// With the threads that have ended too, but only to the clock's tick of 10 ms.
    pub fn whole_cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(self.entry("stat")).unwrap();
        let after_name = stat.rsplit(')').next().unwrap().split_whitespace();
        let ticks = after_name
            .skip(11)
            .take(2)
            .map(|it| it.parse::<u64>().unwrap());
        Duration::from_millis(10 * ticks.sum::<u64>())
    }

    /// Its resident memory, apart from files that it maps.
    pub fn resident_kib(&self) -> u64 {
        self.status_kib("RssAnon:")
    }

    /// The memory that its data limit counts.
    pub fn data_kib(&self) -> u64 {
        self.status_kib("VmData:")
    }

    /// How many files and sockets it has open.
    pub fn descriptors(&self) -> usize {
        fs::read_dir(self.entry("fd")).unwrap().count()
    }

    fn status_kib(&self, field: &str) -> u64 {
        let status = fs::read_to_string(self.entry("status")).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(field));
        let number = line.unwrap().trim().trim_end_matches(" kB");
        number.parse().unwrap()
    }

    fn entry(&self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.id()).into()
    }
}
