//! Reading a whole audio or frame file into memory, as a prompt.

use std::io::Cursor;
use std::sync::Arc;
use std::time::Duration;

use amr_codec::Band;
use anyhow::{Result, bail, ensure};

use super::frames::{BlockDecoder, Claims, FrameReader};
use super::kind::{FileKind, Signature};
use super::pcm::{Converter, PcmReader};
use super::peeked::{Peeked, Stream};
use crate::media::{FRAME, PcmFormat, PromptAudio};

const LONGEST_MINUTES: u64 = 10;
const LONGEST: Duration = Duration::from_secs(60 * LONGEST_MINUTES);

/// Reads any file that `amrd encode` or `amrd decode` does. `open` gives it from its start, and
/// `kind` is what its name says. Also gives what was wrong with it, and did not stop it.
pub fn read_prompt(
    open: impl Fn() -> Result<Stream>,
    kind: Option<FileKind>,
) -> Result<(PromptAudio, Vec<String>)> {
    let open = || Ok::<_, anyhow::Error>(Peeked::new(open()?)?);
    let (file, mut faults) = (open()?, Vec::new());
    let mut audio = PromptAudio::default();
    let mut convert = |reader: &dyn Fn(PcmFormat) -> Result<PcmReader<Stream>>| {
        let [narrow, wide] = [Band::Narrow, Band::Wide].map(|band| PcmFormat {
            rate: band.sample_rate(),
            channels: 1,
        });
        let wide = read_all(reader(wide)?, wide, &mut Vec::new())?;
        Ok::<_, anyhow::Error>((read_all(reader(narrow)?, narrow, &mut faults)?, wide))
    };
    let format = kind.and_then(FileKind::frame_format);
    match (file.signature(), kind) {
        (None, Some(FileKind::Raw)) => {
            (audio.narrow, audio.wide) =
                convert(&|to| Ok(PcmReader::raw(open()?.into_stream(), to)))?
        }
        (Some(Signature::Wav), _) | (None, Some(FileKind::Wav)) => {
            audio.rate = Some(PcmReader::wav(file.into_stream())?.format().rate);
            (audio.narrow, audio.wide) = convert(&|_| Ok(PcmReader::wav(open()?.into_stream())?))?;
        }
        (None, None) => bail!("it is no WAV, AMR or 3GP file, and no name tells its format"),
        _ => {
            let claims = Claims {
                format,
                ..Claims::default()
            };
            let mut reader = FrameReader::open(file, claims)?;
            let (own, pcm) = decode_all(&mut reader, &mut audio)?;
            let decoded = |_| {
                Ok(PcmReader::raw(
                    Box::new(Cursor::new(pcm.clone())) as Stream,
                    own,
                ))
            };
            (audio.narrow, audio.wide) = convert(&decoded)?;
            faults.extend(reader.damage().map(|damage| format!("it is {damage}")));
            faults.extend(reader.warnings());
        }
    }
    ensure!(!audio.wide.is_empty(), "it holds no audio");
    Ok((audio, faults))
}

fn check_length(frames: u32) -> Result<()> {
    ensure!(
        FRAME * frames <= LONGEST,
        "it lasts over {LONGEST_MINUTES} minutes"
    );
    Ok(())
}

/// Whole frames, the last completed with silence.
fn read_all(
    reader: PcmReader<Stream>,
    to: PcmFormat,
    faults: &mut Vec<String>,
) -> Result<Vec<i16>> {
    let (mut converter, mut block, mut all) = (Converter::new(reader, to)?, Vec::new(), Vec::new());
    while converter.read_block(&mut block)? {
        all.extend(&block);
        check_length((all.len() / block.len()) as u32)?;
    }
    let reader = converter.reader();
    faults.extend((reader.cut_off_at()).map(|offset| format!("it is cut off at offset {offset}")));
    faults.extend(reader.warning().map(str::to_owned));
    all.shrink_to_fit();
    Ok(all)
}

/// Gives the decoded audio as bare PCM. The frames of a file with one channel are kept too.
fn decode_all(reader: &mut FrameReader, audio: &mut PromptAudio) -> Result<(PcmFormat, Arc<[u8]>)> {
    let mut decoder = BlockDecoder::new(reader.band, reader.channels);
    let (mut pcm, mut frames) = (Vec::new(), 0);
    audio.rate = Some(reader.band.sample_rate());
    while let Some(block) = reader.read()? {
        frames += 1;
        check_length(frames)?;
        if let [only] = block {
            audio.frames.push(only.frame());
        }
        pcm.extend(decoder.decode(block).iter().flat_map(|it| it.to_le_bytes()));
    }
    Ok((decoder.format(), pcm.into()))
}
