//! A child process that cannot outlive its test.

use std::io::Read;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How long any wait may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for `condition`, and panics naming `what` if it does not come.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// A running program. Dropping it kills it, and shows its output if the test is failing.
pub struct Process {
    command: String,
    child: Child,
    stdout: Collector,
    stderr: Collector,
}

impl Process {
    /// Starts `command` with no input, collecting its output.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self {
            command: format!("{command:?}"),
            stdout: Collector::start(child.stdout.take().expect("piped")),
            stderr: Collector::start(child.stderr.take().expect("piped")),
            child,
        }
    }

    /// Runs `command` to a successful end and gives its standard output.
    #[track_caller]
    pub fn run(command: &mut Command) -> String {
        let mut process = Self::spawn(command);
        process.wait_for_success();
        process.stdout()
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    /// Standard error so far.
    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    /// Standard output, then standard error.
    pub fn output(&self) -> String {
        self.stdout() + &self.stderr()
    }

    /// Waits for a whole line that contains `text`, on either stream, and gives it.
    #[track_caller]
    pub fn wait_for_line(&mut self, text: &str) -> String {
        let mut found = None;
        wait_until(&format!("{text:?} from {}", self.command), || {
            let ended = self.has_ended();
            found = self.stdout.line(text).or_else(|| self.stderr.line(text));
            assert!(
                found.is_some() || !ended,
                "it ended without saying {text:?}"
            );
            found.is_some()
        });
        found.expect("the wait succeeded")
    }

    /// Whether it has exited and all of its output is in.
    pub fn has_ended(&mut self) -> bool {
        self.status().is_some() && self.stdout.is_finished() && self.stderr.is_finished()
    }

    /// Waits for it to exit.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_until(&format!("the end of {}", self.command), || self.has_ended());
        self.status().expect("it has ended")
    }

    /// Waits for it to exit with status 0.
    #[track_caller]
    pub fn wait_for_success(&mut self) {
        let status = self.wait();
        assert!(status.success(), "{} ended with {status}", self.command);
    }

    /// Sends a signal such as `INT`, `TERM` or `KILL`, unless it has exited.
    pub fn signal(&mut self, name: &str) {
        if self.status().is_none() {
            let id = self.id().to_string();
            Self::run(Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, &id]));
        }
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("the child is ours")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if it is already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            eprintln!("--- {}\n{}", self.command, self.output());
        }
    }
}

/// Drains one pipe, so that the child never blocks on it.
struct Collector {
    octets: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

impl Collector {
    fn start(mut pipe: impl Read + Send + 'static) -> Self {
        let octets = Arc::new(Mutex::new(Vec::new()));
        let shared = Arc::clone(&octets);
        let reader = thread::spawn(move || {
            let mut chunk = [0; 4096];
            while let Ok(count @ 1..) = pipe.read(&mut chunk) {
                shared.lock().unwrap().extend_from_slice(&chunk[..count]);
            }
        });
        Self { octets, reader }
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.octets.lock().unwrap()).into_owned()
    }

    fn line(&self, part: &str) -> Option<String> {
        self.text()
            .split_inclusive('\n')
            .find(|line| line.ends_with('\n') && line.contains(part))
            .map(|line| line.trim_end().to_owned())
    }

    fn is_finished(&self) -> bool {
        self.reader.is_finished()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_process_is_gone() {
        let script = "echo ready now >&2; exec sleep 100";
        let mut process = Process::spawn(Command::new("sh").args(["-c", script]));
        assert_eq!(process.wait_for_line("ready"), "ready now");
        let entry = format!("/proc/{}", process.id());
        drop(process);
        assert!(!std::fs::exists(entry).unwrap());
    }

    #[test]
    #[should_panic(expected = "ended without saying")]
    fn waiting_on_a_process_that_ended_fails_at_once() {
        Process::spawn(&mut Command::new("true")).wait_for_line("ready");
    }
}
