//! A Redis server of a test's own, which keeps nothing on disk.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::{Process, peer};

/// It stops when it is dropped.
pub struct Redis {
    /// The server.
    pub process: Process,
    program: PathBuf,
    folder: TempDir,
}

fn launch(program: &Path, folder: &TempDir) -> Process {
    let mut process = Process::spawn(Command::new(program).arg("redis.conf").current_dir(folder));
    process.wait_for_line("Ready to accept connections");
    process
}

impl Redis {
    /// With this configuration, if it is installed.
    pub fn start(config: &str) -> Option<Self> {
        let (program, folder) = (peer("redis-server")?, TempDir::new().unwrap());
        fs::write(
            folder.path().join("redis.conf"),
            format!("save ''\n{config}"),
        )
        .unwrap();
        Some(Self {
            process: launch(&program, &folder),
            program,
            folder,
        })
    }

    /// Kills it, and so loses all that it holds.
    pub fn kill(&mut self) {
        self.process.signal("KILL");
        self.process.wait();
    }

    /// Starts it as before, once it has been killed.
    pub fn start_again(&mut self) {
        self.process = launch(&self.program, &self.folder);
    }
}
