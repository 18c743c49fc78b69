//! The CPU time of the whole machine, less that of the phones and of programs that have no part here.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// The kernel's threads that may do a packet's work.
const NETWORK_THREADS: [&str; 3] = ["ksoftirqd", "kworker", "rcu"];

pub struct Reading {
    at: Instant,
    /// The phones' time, which fills the first core, and the second core's time at rest.
    uncounted: Duration,
    bystanders: HashMap<PathBuf, Duration>,
}

impl Reading {
    pub fn now(relay: u32) -> Self {
        let ours = [relay, std::process::id()].map(|id| PathBuf::from(format!("/proc/{id}")));
        let has_number = |path: &PathBuf| {
            path.to_string_lossy()
                .ends_with(|c: char| c.is_ascii_digit())
        };
        let others = entries("/proc".as_ref()).filter(|it| has_number(it) && !ours.contains(it));
        let threads = others.flat_map(|process| entries(&process.join("task")));
        let bystanders = threads
            .filter_map(|it| bystanders_time(&it).map(|time| (it, time)))
            .collect();
        let phones = Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
        Self {
            at: Instant::now(),
            uncounted: phones + second_cores_rest(),
            bystanders,
        }
    }

    pub fn seconds_since(&self, earlier: &Self) -> f64 {
        let since = |(thread, time): (&PathBuf, &Duration)| {
            time.saturating_sub(earlier.bystanders.get(thread).copied().unwrap_or_default())
        };
        let bystanders: Duration = self.bystanders.iter().map(since).sum();
        let uncounted = self.uncounted - earlier.uncounted + bystanders;
        2.0 * (self.at - earlier.at).as_secs_f64() - uncounted.as_secs_f64()
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

fn bystanders_time(thread: &Path) -> Option<Duration> {
    let read = |name| fs::read_to_string(thread.join(name)).ok();
    let (name, figures) = (read("comm")?, read("schedstat")?);
    let time = Duration::from_nanos(figures.split(' ').next()?.parse().ok()?);
    (!NETWORK_THREADS.iter().any(|start| name.starts_with(start))).then_some(time)
}

/// The time in which it has had nothing to do, or has been taken from this machine.
fn second_cores_rest() -> Duration {
    let table = fs::read_to_string("/proc/stat").unwrap();
    let row = table.lines().find_map(|line| line.strip_prefix("cpu1 "));
    let hundredths: Vec<u64> = row
        .unwrap()
        .split(' ')
        .map(|it| it.parse().unwrap())
        .collect();
    let (idle, waiting_for_disk, stolen) = (hundredths[3], hundredths[4], hundredths[7]);
    Duration::from_millis(10 * (idle + waiting_for_disk + stolen))
}
