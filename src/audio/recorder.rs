//! Recording: the media worker fills a ring, and a thread drains it into a file.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::media::{FrameSink, PcmSink, PlacedFrame};

/// How long a stall of the disk the ring covers.
const RING_SECONDS: usize = 10;
const DRAIN_PERIOD: Duration = Duration::from_millis(100);
/// With the drain period, this keeps a killed recording whole to within a second.
const CHECKPOINT_PERIOD: Duration = Duration::from_millis(500);

/// A file that takes samples or frames.
pub trait Recording: Send + 'static {
    type Item: Copy + Send;

    fn write(&mut self, items: &[Self::Item]) -> io::Result<()>;

    /// Makes the file one that opens if nothing more is written.
    fn checkpoint(&mut self) -> io::Result<()>;

    fn finish(&mut self) -> io::Result<()> {
        self.checkpoint()
    }
}

/// The thread that writes one recording. Dropping it completes the file too.
pub struct Recorder {
    name: String,
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<io::Result<()>>>,
    overflowed: Arc<AtomicBool>,
}

impl Recorder {
    pub fn start<R: Recording>(
        name: String,
        recording: R,
        items_per_second: usize,
    ) -> Result<(Self, RingSink<R::Item>)> {
        let (ring, consumer) = RingBuffer::new(RING_SECONDS * items_per_second);
        let (stop, stopped) = mpsc::channel();
        let shown = name.clone();
        let thread = thread::Builder::new()
            .name("amrd-record".into())
            .spawn(move || {
                drain(consumer, recording, &stopped)
                    .inspect_err(|error| tracing::warn!("recording to {shown} stopped: {error}"))
            })
            .context("cannot start a thread to record")?;
        let overflowed = Arc::new(AtomicBool::new(false));
        let recorder = Self {
            name,
            stop,
            thread: Some(thread),
            overflowed: Arc::clone(&overflowed),
        };
        Ok((recorder, RingSink { ring, overflowed }))
    }

    /// Writes what is in the ring and closes the file.
    pub fn finish(mut self) -> Result<()> {
        let outcome = self.join();
        let name = &self.name;
        outcome.map_err(|error| anyhow!("the recording {name} is incomplete: {error}"))?;
        ensure!(
            !self.overflowed.load(Ordering::Relaxed),
            "the recording {name} has gaps, since the disk did not keep up; use a faster one"
        );
        Ok(())
    }

    fn join(&mut self) -> io::Result<()> {
        // The thread is already gone if a write failed.
        let _ = self.stop.send(());
        match self.thread.take().map(JoinHandle::join) {
            Some(Ok(outcome)) => outcome,
            Some(Err(_)) => Err(io::Error::other("its thread panicked")),
            None => Ok(()),
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // The thread has logged any error.
        let _ = self.join();
    }
}

fn drain<R: Recording>(
    mut ring: Consumer<R::Item>,
    mut recording: R,
    stopped: &mpsc::Receiver<()>,
) -> io::Result<()> {
    let mut last_checkpoint = Instant::now();
    loop {
        let stopping = stopped.recv_timeout(DRAIN_PERIOD) != Err(RecvTimeoutError::Timeout);
        let chunk = ring.read_chunk(ring.slots()).expect("that many are there");
        let (first, second) = chunk.as_slices();
        recording.write(first)?;
        recording.write(second)?;
        chunk.commit_all();
        if stopping {
            return recording.finish();
        }
        if last_checkpoint.elapsed() >= CHECKPOINT_PERIOD {
            recording.checkpoint()?;
            last_checkpoint = Instant::now();
        }
    }
}

/// The media worker's end of a recording.
pub struct RingSink<T> {
    ring: Producer<T>,
    overflowed: Arc<AtomicBool>,
}

impl<T: Copy> RingSink<T> {
    fn push(&mut self, items: &[T]) {
        if self.ring.push_entire_slice(items).is_err() {
            self.overflowed.store(true, Ordering::Relaxed);
        }
    }
}

impl PcmSink for RingSink<i16> {
    fn write(&mut self, pcm: &[i16]) {
        self.push(pcm);
    }
}

impl FrameSink for RingSink<PlacedFrame> {
    fn write(&mut self, frame: PlacedFrame) {
        self.push(&[frame]);
    }
}
