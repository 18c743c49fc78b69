//! `amrd convert`.

use std::path::PathBuf;

use amr_rtp_payload::serial::ByteOrder;
use anyhow::{Context, Result, ensure};

use super::files::{self, Formats};
use super::output_file::OutputFile;
use crate::audio::frames::{FrameFormat, FrameWriter};

#[derive(clap::Args)]
pub struct Args {
    /// Frames: .amr, .awb, .if1, .if2, .cod or .itu, or - for standard input
    input: PathBuf,
    /// Frames in any of those formats, or - for standard output
    output: PathBuf,
    #[command(flatten)]
    formats: Formats,
    /// Take this channel alone, counted from 1
    #[arg(long, value_name = "N")]
    channel: Option<u8>,
    #[command(flatten)]
    words: Words,
}

#[derive(clap::Args)]
pub struct Words {
    /// Write the words of a .cod or .itu file with the most significant octet first
    #[arg(long)]
    big_endian: bool,
}

impl Words {
    pub fn order(&self) -> ByteOrder {
        if self.big_endian {
            ByteOrder::Big
        } else {
            ByteOrder::Little
        }
    }
}

pub fn run(args: &Args) -> Result<()> {
    let (format, named_band) = args.formats.frame_output(&args.output)?;
    let mut reader = args.formats.read_frames(&args.input, named_band)?;
    let chosen = files::chosen_channels(args.channel, reader.channels)?;
    ensure!(
        chosen.len() == 1 || format == FrameFormat::Storage,
        "the {format} format holds one channel, and the input has {}; choose one with --channel",
        reader.channels
    );
    files::warn_of_name(&args.output, named_band, reader.band);

    let mut output = OutputFile::create(&args.output)?;
    let mut writer = FrameWriter::new(
        &mut output,
        format,
        reader.band,
        chosen.len(),
        args.words.order(),
    )?;
    while let Some(block) = reader
        .read()
        .with_context(|| files::cannot_read(&args.input))?
    {
        block[chosen.clone()]
            .iter()
            .try_for_each(|coded| writer.write(coded))?;
    }
    reader
        .warning()
        .into_iter()
        .chain(writer.warnings())
        .for_each(files::warn);
    output.conclude(&args.input, reader.damage())
}
