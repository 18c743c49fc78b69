//! Snapshots as files, for one machine.
//!
//! They are not synced to the disk. A call does not outlast a power cut anyway, and a file that one
//! has torn fails its checksum.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::store::{Changes, Claim, Key, Listing, Store, Term};

const EXTENSION: &str = "call";
/// Each snapshot is written here first, so that no reader sees half of one.
const DRAFT: &str = "draft";
/// Far above the longest that we write.
const MAX_OCTETS: u64 = 16 << 20;
/// A daemon that has been killed takes a moment to let go of the folder.
const LOCK_TRIES: u32 = 200;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

pub struct FolderStore {
    path: PathBuf,
    _lock: File,
}

fn create(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

fn remove(file: &Path) -> io::Result<()> {
    match fs::remove_file(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

impl FolderStore {
    /// Makes the folder if need be, and keeps other daemons out of it.
    pub fn open(path: &Path) -> io::Result<Self> {
        create(path)?;
        let lock = File::open(path)?;
        for _ in 0..LOCK_TRIES {
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
                // Some file systems have no locks.
                _ => {
                    let _ = remove(&path.join(DRAFT));
                    return Ok(Self {
                        path: path.to_owned(),
                        _lock: lock,
                    });
                }
            }
        }
        Err(io::Error::other("another amrd keeps its calls there"))
    }

    fn file(&self, key: Key) -> PathBuf {
        self.path.join(format!("{key}.{EXTENSION}"))
    }

    fn replace(&self, key: Key, octets: &[u8]) -> io::Result<()> {
        let draft = self.path.join(DRAFT);
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&draft);
        let written = file.and_then(|mut file| file.write_all(octets));
        let moved = written.and_then(|()| fs::rename(&draft, self.file(key)));
        moved.inspect_err(|_| drop(remove(&draft)))
    }
}

impl Store for FolderStore {
    fn claim(&mut self, _: Claim, wanted: Term) -> io::Result<Option<Term>> {
        create(&self.path).map(|()| Some(wanted))
    }

    fn release(&mut self, _: Term) -> io::Result<()> {
        Ok(())
    }

    fn list(&mut self) -> io::Result<Listing> {
        let key_of = |entry: fs::DirEntry| {
            let name = entry.file_name();
            Key::parse(name.to_str()?.strip_suffix(EXTENSION)?.strip_suffix('.')?)
        };
        let keys = fs::read_dir(&self.path)?.flatten().filter_map(key_of);
        // Nobody follows a folder, so it needs no true revisions or times.
        Ok(Listing {
            revisions: keys.map(|key| (key, 1)).collect(),
            whole_at: None,
        })
    }

    fn read(&mut self, keys: &[Key]) -> io::Result<Vec<(Key, Vec<u8>)>> {
        let read = |&key: &Key| {
            let (path, mut octets) = (self.file(key), Vec::with_capacity(16 * 1024));
            let read =
                File::open(&path).and_then(|file| file.take(MAX_OCTETS).read_to_end(&mut octets));
            read.inspect_err(|error| {
                tracing::warn!("skipping the snapshot {}: {error}", path.display())
            })
            .ok()?;
            Some((key, octets))
        };
        Ok(keys.iter().filter_map(read).collect())
    }

    fn write(&mut self, _: Term, changes: &Changes) -> io::Result<bool> {
        (changes.removed.iter()).try_for_each(|&key| remove(&self.file(key)))?;
        (changes.written.iter()).try_for_each(|(key, octets)| self.replace(*key, octets))?;
        Ok(true)
    }
}
