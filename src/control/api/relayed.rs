//! Listening to a relayed call, and recording it.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Interval, interval};
use tokio_util::sync::CancellationToken;

use super::{ApiError, Backend};
use crate::audio::{FileKind, WavWriter};
use crate::media::{FRAME, Monitor};
use crate::relay::{ListenError, RelayedCalls};
use crate::sync::lock;

/// A file is written this many frames at a time.
const FRAMES_A_WRITE: usize = 10;

/// The number of the relayed call that has this id.
pub fn number(id: &str) -> Option<u64> {
    id.strip_prefix('r')?.parse().ok()
}

impl From<ListenError> for ApiError {
    fn from(error: ListenError) -> Self {
        match error {
            ListenError::NoSuchCall => Self::not_found("call"),
            _ => Self::conflict(error),
        }
    }
}

/// A call's two sides, 20 ms at a time, until it ends.
pub struct RelayedAudio {
    calls: RelayedCalls,
    call: u64,
    monitor: Monitor,
    clock: Interval,
    pcm: Vec<i16>,
}

impl RelayedAudio {
    pub async fn open(calls: &RelayedCalls, call: u64) -> Result<Self, ListenError> {
        Ok(Self {
            monitor: calls.listen(call).await?,
            calls: calls.clone(),
            call,
            clock: interval(FRAME),
            pcm: vec![0; Monitor::FORMAT.block_samples()],
        })
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Option<&[i16]> {
        // A fax takes the audio's place, and a new stream follows it.
        if self.monitor.has_ended() {
            match self.calls.listen(self.call).await {
                Ok(monitor) => self.monitor = monitor,
                Err(ListenError::NoSuchCall) => return None,
                Err(_) => {}
            }
        }
        let tick = self.clock.tick().await;
        self.monitor.read(tick.into_std(), &mut self.pcm);
        Some(&self.pcm)
    }
}

struct WavRecording {
    path: PathBuf,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

/// The WAV files that are being written, by call.
#[derive(Clone, Default)]
pub struct WavRecordings(Arc<Mutex<HashMap<u64, WavRecording>>>);

impl WavRecordings {
    pub fn path(&self, call: u64) -> Option<PathBuf> {
        let all = lock(&self.0);
        let recording = all.get(&call).filter(|it| !it.task.is_finished())?;
        Some(recording.path.clone())
    }

    async fn start(&self, audio: RelayedAudio, path: PathBuf) -> io::Result<()> {
        let (call, created) = (audio.call, path.clone());
        let create = || WavWriter::new(BufWriter::new(File::create_new(created)?), Monitor::FORMAT);
        let (writer, stop) = (spawn_blocking(create).await??, CancellationToken::new());
        let (stopped, shown) = (stop.clone(), path.clone());
        let task = tokio::spawn(async move {
            if let Err(error) = write_all(audio, writer, stopped).await {
                tracing::error!(call, "the recording {} has ended: {error}", shown.display());
            }
        });
        let before = {
            let mut all = lock(&self.0);
            all.retain(|_, it| !it.task.is_finished());
            all.insert(call, WavRecording { path, stop, task })
        };
        finish(before).await;
        Ok(())
    }

    /// When it returns, every file is whole.
    pub async fn finish_all(&self) {
        let all = std::mem::take(&mut *lock(&self.0));
        finish(all.into_values()).await;
    }
}

async fn finish(recordings: impl IntoIterator<Item = WavRecording>) {
    for WavRecording { stop, task, .. } in recordings {
        stop.cancel();
        let _ = task.await;
    }
}

async fn write_all(
    mut audio: RelayedAudio,
    mut writer: WavWriter<BufWriter<File>>,
    stop: CancellationToken,
) -> io::Result<()> {
    let whole = FRAMES_A_WRITE * Monitor::FORMAT.block_samples();
    loop {
        let mut pcm = Vec::with_capacity(whole);
        while pcm.len() < whole
            && let Some(Some(block)) = stop.run_until_cancelled(audio.next()).await
        {
            pcm.extend(block);
        }
        let is_last = pcm.len() < whole;
        let write = move || {
            writer
                .write(&pcm)
                .and_then(|()| writer.refresh_header())
                .map(|()| writer)
        };
        writer = spawn_blocking(write).await??;
        if is_last {
            return Ok(());
        }
    }
}

impl Backend {
    /// To a WAV file in the API's folder, or with no name, to a capture in the relay's.
    pub(super) async fn record_relayed(
        &self,
        call: u64,
        name: Option<&str>,
    ) -> Result<StatusCode, ApiError> {
        let Some(name) = name else {
            return self.capture_relayed(call, true).await;
        };
        let audio = RelayedAudio::open(&self.relayed, call).await?;
        let path = self.folder.new_file(name);
        let path = path.map_err(|cause| ApiError::field("file", cause))?;
        if FileKind::of(&path) != Some(FileKind::Wav) {
            let cause = "a relayed call is recorded to .wav; leave `file` out for a capture";
            return Err(ApiError::field("file", cause));
        }
        let started = self.relayed_recordings.start(audio, path).await;
        started.map_err(|cause| ApiError::field("file", cause))?;
        Ok(StatusCode::NO_CONTENT)
    }

    pub(super) async fn stop_recording_relayed(&self, call: u64) -> Result<StatusCode, ApiError> {
        let recording = lock(&self.relayed_recordings.0).remove(&call);
        finish(recording).await;
        self.capture_relayed(call, false).await
    }

    async fn capture_relayed(&self, call: u64, is_on: bool) -> Result<StatusCode, ApiError> {
        let outcome = self.relayed.set_recording(call, is_on).await;
        (outcome.ok_or_else(|| ApiError::not_found("call"))?).map_err(ApiError::conflict)?;
        Ok(StatusCode::NO_CONTENT)
    }
}
