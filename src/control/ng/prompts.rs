//! The prompts that `play media` has read, kept so that each is read and encoded once.
//!
//! Reading blocks, so it is done away from the task that serves requests.

use std::fs::File;
use std::io::{self, Cursor};
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::flags::Flags;
use crate::audio::{FileKind, Stream, read_prompt};
use crate::control::Folder;
use crate::media::{Encoding, Prompt};
use crate::sync::lock;

/// Of all the prompts in memory. A minute takes 3 MB, and up to 8 MB once it is in every format.
const MAX_MINUTES: u64 = 30;
/// A prompt counts as at least this long, which bounds their number.
const LEAST_WEIGHT: Duration = Duration::from_secs(1);
/// Renditions that may wait for the encoder. A call that finds no room asks again.
const ENCODER_BACKLOG: usize = 256;

/// What a request asks to play.
pub enum Wanted {
    File(String),
    Blob(Arc<[u8]>),
}

/// A prompt, or why there is none.
pub type Loaded = Result<Arc<Prompt>, String>;

#[derive(PartialEq, Eq)]
enum Identity {
    /// With its length and its time, so that a file that has changed is read again.
    File(PathBuf, u64, SystemTime),
    Blob(Arc<[u8]>),
}

pub struct Prompts {
    folder: Folder,
    has_dtx: bool,
    encoder: SyncSender<Encoding>,
    /// The one that was asked for last is the last.
    kept: Mutex<Vec<(Identity, Arc<Prompt>)>>,
    /// Held while one is read, so that a crowd of calls reads it once.
    reading: Mutex<()>,
}

impl Wanted {
    pub fn of(flags: &Flags) -> Result<Self, String> {
        if let Some(name) = flags.value("file") {
            Ok(Self::File(name.to_owned()))
        } else if let Some(text) = flags.value("blob64") {
            let digits = text.replace(|c: char| c == '=' || c.is_ascii_whitespace(), "");
            let octets = STANDARD_NO_PAD.decode(digits);
            let octets = octets.map_err(|error| format!("blob64 is not base64: {error}"))?;
            Ok(Self::Blob(octets.into()))
        } else if let Some(text) = flags.value("blob") {
            Ok(Self::Blob(text.as_bytes().into()))
        } else if flags.value("db-id").is_some() {
            Err("db-id is not supported; give a file or a blob".into())
        } else {
            Err("No media file specified".into())
        }
    }
}

impl Prompts {
    /// Starts the thread that encodes them. It ends with the last prompt.
    pub fn start(folder: Folder, has_dtx: bool) -> io::Result<Self> {
        let (encoder, asked) = sync_channel(ENCODER_BACKLOG);
        thread::Builder::new()
            .name("amrd-prompts".into())
            .spawn(move || asked.into_iter().for_each(Encoding::run))?;
        Ok(Self {
            folder,
            has_dtx,
            encoder,
            kept: Mutex::default(),
            reading: Mutex::default(),
        })
    }

    pub fn load(&self, wanted: Wanted) -> Loaded {
        let (name, identity) = match wanted {
            Wanted::File(name) => (format!("{name:?}"), self.identify(&name)),
            Wanted::Blob(octets) => ("the blob".into(), Ok(Identity::Blob(octets))),
        };
        let loaded = identity.and_then(|identity| self.find_or_read(identity, &name));
        loaded.map_err(|error| format!("cannot play {name:.200}: {error:#}"))
    }

    fn identify(&self, name: &str) -> Result<Identity> {
        let path = self.folder.file_at(name)?;
        let file = path.metadata()?;
        Ok(Identity::File(path, file.len(), file.modified()?))
    }

    fn find(&self, identity: &Identity) -> Option<Arc<Prompt>> {
        let mut kept = lock(&self.kept);
        let index = kept.iter().rposition(|it| it.0 == *identity)?;
        kept[index..].rotate_left(1);
        kept.last().map(|it| it.1.clone())
    }

    fn find_or_read(&self, identity: Identity, name: &str) -> Result<Arc<Prompt>> {
        if let Some(prompt) = self.find(&identity) {
            return Ok(prompt);
        }
        let _reading = lock(&self.reading);
        if let Some(prompt) = self.find(&identity) {
            return Ok(prompt);
        }
        let (audio, faults) = match &identity {
            Identity::File(path, ..) => {
                let open = || Ok(Box::new(File::open(path).context("it will not open")?) as Stream);
                read_prompt(open, FileKind::of(path))?
            }
            Identity::Blob(octets) => {
                read_prompt(|| Ok(Box::new(Cursor::new(octets.clone()))), None)?
            }
        };
        for fault in faults {
            tracing::warn!("playing {name}, but {fault}");
        }
        let prompt = Arc::new(Prompt::new(audio, self.has_dtx, self.encoder.clone()));
        self.keep(identity, prompt.clone())?;
        Ok(prompt)
    }

    /// Makes room by forgetting the prompts that have gone unplayed for longest.
    fn keep(&self, identity: Identity, prompt: Arc<Prompt>) -> Result<()> {
        let weight = |prompt: &Prompt| prompt.longest().max(LEAST_WEIGHT);
        let (mut kept, most) = (lock(&self.kept), Duration::from_secs(60 * MAX_MINUTES));
        let mut total = weight(&prompt) + kept.iter().map(|it| weight(&it.1)).sum::<Duration>();
        kept.retain(|(_, old)| {
            let stays = total <= most || Arc::strong_count(old) > 1;
            total -= weight(old) * u32::from(!stays);
            stays
        });
        ensure!(
            total <= most,
            "the prompts that are playing would last over {MAX_MINUTES} minutes together"
        );
        kept.push((identity, prompt));
        Ok(())
    }
}
