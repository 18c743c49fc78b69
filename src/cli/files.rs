//! What the tools for files share: flags, reading with a progress bar, and warnings.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use amr_codec::Band;
use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::escaped;
use crate::audio::frames::{Claims, FrameFormat, FrameReader, Usage};
use crate::audio::{FileKind, Peeked, Stream};

/// Work that ends sooner shows no progress bar.
const QUIET_START: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum BandName {
    #[value(alias = "amr")]
    Nb,
    #[value(alias = "amr-wb")]
    Wb,
}

impl From<BandName> for Band {
    fn from(name: BandName) -> Self {
        match name {
            BandName::Nb => Self::Narrow,
            BandName::Wb => Self::Wide,
        }
    }
}

/// The flags that say what file names do not.
#[derive(clap::Args)]
pub struct Formats {
    /// AMR (nb) or AMR-WB (wb), where no file tells it
    #[arg(long, ignore_case = true)]
    band: Option<BandName>,
    /// The input's format [default: by its extension]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    from: Option<FileKind>,
    /// The output's format [default: by its extension]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Option<FileKind>,
}

impl Formats {
    pub fn band(&self) -> Option<Band> {
        self.band.map(Band::from)
    }

    pub fn input(&self, path: &Path) -> Option<FileKind> {
        self.from.or(FileKind::of(path))
    }

    pub fn output(&self, path: &Path) -> Result<FileKind> {
        let name = path.display();
        let untold = || {
            Usage(format!(
                "the name {name} does not tell its format; give it with --to"
            ))
        };
        Ok(self.to.or(FileKind::of(path)).ok_or_else(untold)?)
    }

    /// The format of an output that takes frames, and the band that its name suggests.
    pub fn frame_output(&self, path: &Path) -> Result<(FrameFormat, Option<Band>)> {
        let (kind, name) = (self.output(path)?, path.display());
        let Some(format) = kind.frame_format() else {
            bail!(Usage(format!(
                "{name} would hold PCM, which `amrd decode` writes; name a format of frames"
            )));
        };
        Ok((format, kind.band()))
    }

    pub fn read_frames(&self, path: &Path, likely_band: Option<Band>) -> Result<FrameReader> {
        let claims = Claims {
            format: self.input(path).and_then(FileKind::frame_format),
            band: self.band(),
            likely_band,
        };
        FrameReader::open(open(path)?, claims).with_context(|| cannot_read(path))
    }
}

pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn input_name(path: &Path) -> String {
    if is_standard_stream(path) {
        return "standard input".into();
    }
    path.display().to_string()
}

pub fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", input_name(path))
}

/// Opens a file or standard input. A terminal shows how much is read, until the stream is dropped.
pub fn open(path: &Path) -> Result<Peeked> {
    let open = || {
        let (stream, length): (Stream, _) = if is_standard_stream(path) {
            (Box::new(io::stdin()), None)
        } else {
            ensure!(!path.is_dir(), "it is a folder; name a file");
            let file = File::open(path)?;
            let length = Some(file.metadata()?.len()).filter(|&length| length > 0);
            (Box::new(file), length)
        };
        Ok(Peeked::new(Box::new(Watched::new(stream, length)))?)
    };
    open().with_context(|| cannot_read(path))
}

/// Shows a bar on standard error, if that is a terminal and the work takes long.
struct Watched {
    stream: Stream,
    bar: ProgressBar,
    octets_read: u64,
}

impl Watched {
    fn new(stream: Stream, length: Option<u64>) -> Self {
        let (bar, template) = match length {
            Some(length) => (
                ProgressBar::new(length),
                "{wide_bar} {percent}%, {eta} left",
            ),
            None => (ProgressBar::no_length(), "{spinner} {bytes} read"),
        };
        bar.set_style(ProgressStyle::with_template(template).expect("the template is valid"));
        let bar = bar.with_finish(ProgressFinish::AndClear);
        Self {
            stream,
            bar,
            octets_read: 0,
        }
    }
}

impl io::Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.octets_read += count as u64;
        if count == 0 {
            self.bar.finish_and_clear();
        } else if self.bar.elapsed() > QUIET_START {
            self.bar.set_position(self.octets_read);
        }
        Ok(count)
    }
}

/// Says something that is no result, and so goes to standard error.
pub fn tell(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", escaped(&text.to_string()));
}

pub fn warn(text: impl Display) {
    tell(format_args!("amrd: warning: {text}"));
}

/// Warns when a storage file's extension is that of the other band.
pub fn warn_of_name(path: &Path, named: Option<Band>, band: Band) {
    if named.is_some_and(|named| named != band) {
        warn(format!(
            "{} will hold {band}, though its name says otherwise",
            path.display()
        ));
    }
}

/// The `--channel` flag, counted from 1, as a range of a frame-block.
pub fn chosen_channels(channel: Option<u8>, channels: usize) -> Result<std::ops::Range<usize>> {
    let Some(channel) = channel.map(usize::from) else {
        return Ok(0..channels);
    };
    ensure!(
        (1..=channels).contains(&channel),
        "there is no channel {channel}; give 1 to {channels}"
    );
    Ok(channel - 1..channel)
}
