//! Playing a file: a thread reads ahead into a ring that the media worker drains.

use std::io;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rtrb::{Consumer, Producer, RingBuffer};

use super::pcm::{Converter, PcmReader};
use super::peeked::{Damage, Stream};
use crate::media::{PcmFormat, PcmSource, Supply};

/// Two seconds, to ride out a slow disk.
const BLOCKS_AHEAD: usize = 100;
const REFILL_PERIOD: Duration = Duration::from_millis(100);
/// How long opening waits for the first audio. A pipe may have none yet.
const START_WAIT: Duration = Duration::from_millis(100);

/// A file that gives samples or frames.
pub trait Feed: Send + 'static {
    type Item: Copy + Send;

    /// Replaces `items` with those of the next 20 ms or less. It is empty at the end.
    fn next_block(&mut self, items: &mut Vec<Self::Item>) -> io::Result<()>;

    fn damage(&self) -> Option<Damage>;
}

impl Feed for Converter<Stream> {
    type Item = i16;

    fn next_block(&mut self, pcm: &mut Vec<i16>) -> io::Result<()> {
        self.read(pcm)
    }

    fn damage(&self) -> Option<Damage> {
        self.reader().cut_off_at().map(Damage::cut_off)
    }
}

/// The thread is never joined, since a pipe can block it for ever. It ends with its source.
pub struct Player {
    failure: mpsc::Receiver<anyhow::Error>,
}

impl Player {
    pub fn start_pcm(
        name: String,
        reader: PcmReader<Stream>,
        format: PcmFormat,
    ) -> Result<(Self, Box<dyn PcmSource>)> {
        let converter = Converter::new(reader, format)?;
        let (player, ring) = Self::start(name, converter, format.block_samples())?;
        Ok((player, Box::new(RingSource(ring))))
    }

    /// `block` is the most items in 20 ms.
    pub fn start<F: Feed>(
        name: String,
        mut file: F,
        block: usize,
    ) -> Result<(Self, Consumer<F::Item>)> {
        let (mut producer, consumer) = RingBuffer::new(BLOCKS_AHEAD * block);
        let (report, failure) = mpsc::channel();
        let (starting, started) = mpsc::channel();
        thread::Builder::new()
            .name("amrd-play".into())
            .spawn(move || {
                if let Err(error) = feed(&mut file, &mut producer, block, starting) {
                    // Nobody listens once the call is over.
                    let _ = report.send(anyhow!("cannot play {name}: {error}"));
                } else if let Some(damage) = file.damage() {
                    tracing::warn!("{name} is {damage}; playing what is there");
                }
            })
            .context("cannot start a thread to play the file")?;
        let _ = started.recv_timeout(START_WAIT);
        Ok((Self { failure }, consumer))
    }

    pub fn finish(self) -> Result<()> {
        self.failure.try_recv().map_or(Ok(()), Err)
    }
}

/// Drops `starting` once a tenth of the ring is full.
fn feed<F: Feed>(
    file: &mut F,
    ring: &mut Producer<F::Item>,
    block: usize,
    starting: mpsc::Sender<()>,
) -> io::Result<()> {
    let mut starting = Some(starting);
    let mut items = Vec::new();
    while !ring.is_abandoned() {
        starting.take_if(|_| ring.slots() < BLOCKS_AHEAD * block * 9 / 10);
        if ring.slots() < block {
            thread::sleep(REFILL_PERIOD);
            continue;
        }
        file.next_block(&mut items)?;
        if items.is_empty() {
            break;
        }
        ring.push_entire_slice(&items)
            .expect("there is room for a block");
    }
    Ok(())
}

struct RingSource(Consumer<i16>);

impl PcmSource for RingSource {
    fn read(&mut self, pcm: &mut [i16]) -> Supply {
        let file_ended = self.0.is_abandoned();
        pcm.fill(0);
        if !file_ended && self.0.slots() < pcm.len() {
            return Supply::More;
        }
        match self.0.pop_partial_slice(pcm) {
            ([], _) => Supply::Ended,
            _ => Supply::More,
        }
    }
}
