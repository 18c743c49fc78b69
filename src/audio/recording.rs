//! The kinds of file that a call is recorded to.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use amr_codec::Band;
use amr_rtp_payload::serial::ByteOrder;
use amr_rtp_payload::{Cmr, ModeSet};
use anyhow::{Context, Result, anyhow, ensure};

use super::frames::{Coded, FrameWriter};
use super::kind::FileKind;
use super::recorder::{Recorder, Recording};
use super::reorder::{ReorderWindow, Slot};
use super::wav::WavWriter;
use crate::media::{AudioPorts, PlacedFrame};
use crate::negotiate::Codec;

const SLOTS_PER_SECOND: usize = 50;
/// How late a frame may come, and so how much of the recording a kill loses: one second.
const REORDER_SLOTS: usize = SLOTS_PER_SECOND;
/// How far filling gaps may take a recording beyond the time that has really passed.
const MAX_LEAD_SECONDS: u64 = 60;
/// Copies of each frame that the ring has room for.
const MAX_REPEATS: usize = 4;

/// Finds out whether `path` can be recorded to, and leaves it as it was.
pub fn check(path: &Path) -> Result<()> {
    kind(path)?;
    ensure!(
        !path.is_dir(),
        "cannot record to {}: it is a folder; name a file",
        path.display()
    );
    let trial = match File::create_new(path) {
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        Err(_) if path.is_file() => File::options().append(true).open(path).map(drop),
        // Opening a pipe to try it would end its reader.
        Err(_) => Ok(()),
    };
    trial.map_err(|error| unwritable(path, &error))
}

/// Creates the file and adds its sink to `ports`.
pub fn start(path: &Path, codec: &Codec, ports: &mut AudioPorts) -> Result<Recorder> {
    let (kind, format) = (kind(path)?, ports.format);
    let name = path.display().to_string();
    let file = File::create(path).map_err(|error| unwritable(path, &error))?;
    let samples_per_second = format.block_samples() * SLOTS_PER_SECOND;
    let (recorder, sink) = match kind.frame_format() {
        None if kind == FileKind::Raw => {
            Recorder::start(name, RawFile(BufWriter::new(file)), samples_per_second)?
        }
        None => {
            let writer = WavWriter::new(BufWriter::new(file), format)?;
            Recorder::start(name, writer, samples_per_second)?
        }
        Some(frame_format) => {
            let modes = match codec {
                Codec::Amr(fmtp) => fmtp.mode_set(),
                _ if format.rate == Band::Wide.sample_rate() => ModeSet::all(Band::Wide),
                _ => ModeSet::all(Band::Narrow),
            };
            let band = modes.band();
            if kind.band().is_some_and(|named| named != band) {
                tracing::warn!("{name} will hold {band}, the band of the call");
            }
            let frames = FrameFile {
                window: ReorderWindow::new(band, format.channels, REORDER_SLOTS),
                writer: FrameWriter::new(
                    file,
                    frame_format,
                    band,
                    format.channels,
                    ByteOrder::Little,
                )
                .map_err(|error| unwritable(path, &error))?,
                modes,
                opened: Instant::now(),
            };
            let frames_per_second = MAX_REPEATS * SLOTS_PER_SECOND * format.channels;
            let (recorder, sink) = Recorder::start(name, frames, frames_per_second)?;
            ports.frame_sink = Some(Box::new(sink));
            return Ok(recorder);
        }
    };
    ports.pcm_sinks.push(Box::new(sink));
    Ok(recorder)
}

fn kind(path: &Path) -> Result<FileKind> {
    FileKind::of(path).with_context(|| {
        let name = path.display();
        format!("cannot record to {name}: its format is unknown; name it .wav, .raw, .amr, .awb, .if1, .if2, .cod or .itu")
    })
}

fn unwritable(path: &Path, error: &io::Error) -> anyhow::Error {
    let name = path.display();
    anyhow!("cannot record to {name}: {error}; choose a path that you can write to")
}

impl Recording for WavWriter<BufWriter<File>> {
    type Item = i16;

    fn write(&mut self, pcm: &[i16]) -> io::Result<()> {
        WavWriter::write(self, pcm)
    }

    fn checkpoint(&mut self) -> io::Result<()> {
        self.refresh_header()
    }
}

struct RawFile(BufWriter<File>);

impl Recording for RawFile {
    type Item = i16;

    fn write(&mut self, pcm: &[i16]) -> io::Result<()> {
        pcm.iter()
            .try_for_each(|sample| self.0.write_all(&sample.to_le_bytes()))
    }

    fn checkpoint(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A file of the frames received in the call's first band.
struct FrameFile {
    window: ReorderWindow,
    /// Unbuffered, so that each frame is in the file once it leaves the window.
    writer: FrameWriter<File>,
    modes: ModeSet,
    opened: Instant,
}

impl Recording for FrameFile {
    type Item = PlacedFrame;

    fn write(&mut self, frames: &[PlacedFrame]) -> io::Result<()> {
        let most = (self.opened.elapsed().as_secs() + MAX_LEAD_SECONDS) * SLOTS_PER_SECOND as u64;
        frames.iter().try_for_each(|&frame| {
            let max_gap = most.saturating_sub(self.window.slots());
            self.window.push(frame, max_gap, &mut |slot| {
                store(&mut self.writer, self.modes, slot)
            })
        })
    }

    fn checkpoint(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        if self.window.slots() == 0 {
            tracing::warn!("no AMR frames came to record; a .wav recording takes any codec");
        }
        self.window
            .flush(&mut |slot| store(&mut self.writer, self.modes, slot))?;
        self.writer
            .warnings()
            .for_each(|warning| tracing::warn!("{warning}"));
        Ok(())
    }
}

/// IF1 cannot say that there is no request, so it asks for the highest mode allowed.
fn store(writer: &mut FrameWriter<File>, modes: ModeSet, slot: Slot) -> io::Result<()> {
    let requested = slot.request.and_then(|request| request.mode(modes.band()));
    let request = Cmr::request(requested.unwrap_or(modes.highest()));
    (slot.frames.iter()).try_for_each(|&frame| writer.write(&Coded::Frame(frame, request)))
}
