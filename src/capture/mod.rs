//! Reading the AMR streams out of pcap and pcapng files, in one pass.
//!
//! ```text
//! gzip -> container -> network, tunnels -+-> signalling (SIP dialogs and their SDP)
//!                                        +-> flows -> flow (sequence, srtp, digits)
//!
//! flow -> substream (guess, carrier) -> track (clock, rules, contents, spool) -> findings
//! ```
//!
//! A flow is one SSRC between two addresses, and a substream is one payload type of a flow. A
//! track is a substream whose frames can be read.

mod carrier;
mod clock;
mod container;
mod contents;
mod digits;
mod esp;
mod fill;
mod findings;
mod flow;
mod flows;
mod guess;
mod gzip;
mod network;
mod plot;
mod quality;
mod rules;
mod sequence;
mod signalling;
mod spool;
mod srtp;
mod substream;
mod summary;
#[cfg(test)]
mod tests;
mod timeline;
mod track;
mod tunnels;
mod undecoded;
mod violation;

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::audio::{Damage, Peeked, Signature, Stream};
use container::Container;
pub use guess::Hints;
pub use network::Datagrams;
#[cfg(test)]
pub use network::Found;
pub use plot::Bucket;
pub use summary::{Basis, Changes, FileSummary, KeyPress, OtherStream, StreamSummary};
pub use violation::Violation;

/// A file that is known to be a capture, unpacked if it was gzip.
pub struct CaptureFile(Stream);

impl CaptureFile {
    pub fn open(file: Peeked) -> Result<Self> {
        let is_packed = file.signature() == Some(Signature::Gzip);
        let file = if is_packed { gzip::unpack(file)? } else { file };
        match file.signature() {
            Some(Signature::Capture) => Ok(Self(file.into_stream())),
            _ if is_packed => {
                bail!("it is compressed, and what it holds is no capture; unpack it first")
            }
            Some(other) => bail!(other.advice()),
            None if file.head().is_empty() => bail!("it is empty"),
            None => bail!("it is not a pcap or pcapng file"),
        }
    }

    /// The time of its first packet, since 1970.
    pub fn start_time(self) -> Result<Option<Duration>> {
        Ok(Container::new(self.0).next()?.map(|record| record.time))
    }
}

/// Reads one or more files as one capture.
pub struct CaptureReader<'a> {
    datagrams: Datagrams,
    flows: flows::Flows<'a>,
    damage: Option<Damage>,
}

impl<'a> CaptureReader<'a> {
    /// With a `spool` folder, each stream's frames go to a file there.
    pub fn new(hints: Hints, spool: Option<&'a Path>) -> Self {
        Self {
            datagrams: Datagrams::new(Box::new(std::io::empty())),
            flows: flows::Flows::new(hints, spool),
            damage: None,
        }
    }

    /// Reads the next file through, and gives what ended it early.
    pub fn read(&mut self, file: CaptureFile) -> Result<Option<Damage>> {
        self.datagrams.go_on_with(file.0);
        while self.datagrams.next(|found| self.flows.take(found))? {}
        let damage = self.datagrams.container.damage.clone();
        self.damage = self.damage.take().or(damage.clone());
        Ok(damage)
    }

    /// How many packets have been read.
    pub fn packets(&self) -> u64 {
        self.datagrams.container.packets
    }

    pub fn finish(self) -> Result<FileSummary> {
        let mut summary = self.flows.finish()?;
        summary.notes.extend(self.datagrams.notes());
        if summary.streams.is_empty() && summary.notes.is_empty() {
            summary.notes.push(self.datagrams.census());
        }
        Ok(FileSummary {
            format: self.datagrams.container.name().into(),
            damage: self.damage,
            ..summary
        })
    }
}

#[cfg(any(test, fuzzing))]
pub fn read(file: Peeked, hints: Hints, spool: Option<&Path>) -> Result<FileSummary> {
    let mut reader = CaptureReader::new(hints, spool);
    reader.read(CaptureFile::open(file)?)?;
    reader.finish()
}
