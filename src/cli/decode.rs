//! `amrd decode`.

use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::files::{self, Formats};
use super::output_file::OutputFile;
use crate::audio::frames::{BlockDecoder, FrameReader, Usage};
use crate::audio::{FileKind, WavWriter};

#[derive(clap::Args)]
pub struct Args {
    /// Frames: .amr, .awb, .if1, .if2, .cod or .itu, or - for standard input
    input: PathBuf,
    /// Audio: .wav, or bare PCM in .raw, .pcm or .out, or - for standard output
    output: PathBuf,
    #[command(flatten)]
    formats: Formats,
    /// Take this channel alone, counted from 1
    #[arg(long, value_name = "N")]
    channel: Option<u8>,
}

pub fn run(args: &Args) -> Result<()> {
    let kind = match args.formats.output(&args.output) {
        Err(_) if files::is_standard_stream(&args.output) => FileKind::Wav,
        kind => kind?,
    };
    if kind.frame_format().is_some() {
        let name = args.output.display();
        bail!(Usage(format!(
            "{name} would hold frames, which `amrd convert` writes; name it .wav or .raw"
        )));
    }
    let mut reader = args.formats.read_frames(&args.input, None)?;
    let chosen = files::chosen_channels(args.channel, reader.channels)?;
    let mut output = OutputFile::create(&args.output)?;
    decode(&args.input, &mut reader, chosen, kind, &mut output)?;
    reader.warning().into_iter().for_each(files::warn);
    output.conclude(&args.input, reader.damage())
}

/// Writes these channels of the frames at `input` as WAV or raw PCM.
pub fn decode(
    input: &Path,
    reader: &mut FrameReader,
    channels: Range<usize>,
    kind: FileKind,
    output: &mut OutputFile,
) -> Result<()> {
    let mut decoder = BlockDecoder::new(reader.band, channels.len());
    let format = decoder.format();
    let mut decode_into = |write: &mut dyn FnMut(&[i16]) -> std::io::Result<()>| {
        while let Some(block) = reader.read().with_context(|| files::cannot_read(input))? {
            write(decoder.decode(&block[channels.clone()]))?;
        }
        Ok(())
    };
    if kind == FileKind::Raw {
        return decode_into(&mut |pcm| {
            pcm.iter()
                .try_for_each(|sample| output.write_all(&sample.to_le_bytes()))
        });
    }
    let mut writer = WavWriter::new(output, format)?;
    decode_into(&mut |pcm| writer.write(pcm))?;
    Ok(writer.refresh_header()?)
}
