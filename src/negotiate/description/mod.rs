//! Session descriptions (RFC 8866): the one model that endpoints and relays read and write.
//!
//! A description is its lines. A relay must pass on those that it does not know, and the `sdp`
//! crate's reader refuses much that real peers send, so of that crate we use the line types alone.

mod formats;
mod line;
mod origin;
mod section;
mod stream;

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub use formats::{Formats, RtpMap};
pub use line::{Line, address_type};
pub use origin::{Origin, Replace};
pub use section::MediaSection;
pub use stream::{DISCARD_PORT, Stream};

use super::error::Error;

/// The longest description that we read. A handset's offer with video is about 3,000 octets.
pub const MAX_OCTETS: usize = 16 * 1024;
/// What a line costs in memory beyond its text, with the allocator's share.
const LINE_OVERHEAD: usize = 48;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Description {
    /// The lines before the first `m=` line, with exactly one each of `v=`, `o=`, `s=` and `t=`.
    pub(super) session: Vec<Line>,
    pub(super) sections: Vec<MediaSection>,
}

impl Description {
    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() > MAX_OCTETS {
            return Err(Error::malformed(format!("over {MAX_OCTETS} octets long")));
        }
        Self::read(text)
    }

    fn read(text: &str) -> Result<Self, Error> {
        let mut lines = Line::read_all(text).peekable();
        let mut session: Vec<Line> = Vec::new();
        while let Some(line) = lines.next_if(|line| line.kind != 'm') {
            let is_second = "vost".contains(line.kind) && value(&session, line.kind).is_some();
            if !is_second && !line.value.is_empty() {
                session.push(line);
            }
        }
        if value(&session, 'v') != Some("0") {
            return Err(Error::malformed("no v=0 line"));
        }
        if value(&session, 'o').is_none() {
            return Err(Error::malformed("no o= line"));
        }
        for (kind, default) in [('s', "-"), ('t', "0 0")] {
            if value(&session, kind).is_none() {
                session.push(Line::new(kind, default));
            }
        }
        let mut sections = Vec::with_capacity(1);
        while let Some(first) = lines.next() {
            let mut section = MediaSection::read(&first.value)?;
            section.lines = std::iter::from_fn(|| lines.next_if(|line| line.kind != 'm')).collect();
            sections.push(section);
        }
        Ok(Self { session, sections })
    }

    /// Reads candidates that trickle in (RFC 8840 9), which need no lines of the session.
    pub fn parse_fragment(text: &str) -> Result<Self, Error> {
        // pjsip sends them all the same.
        if text.starts_with("v=") {
            return Self::parse(text);
        }
        Self::parse(&format!("v=0\no=-\n{text}"))
    }

    /// One for each `m=` line, in order.
    pub fn streams(&self) -> impl Iterator<Item = Stream<'_>> {
        let sections = self.sections.iter();
        sections.map(|section| Stream::new(&self.session, section))
    }

    /// The start and stop times of its `t=` line.
    pub fn timing(&self) -> (u64, u64) {
        let times = value(&self.session, 't').and_then(|value| value.split_once(' '));
        let parse = |(start, stop): (&str, &str)| start.parse().ok().zip(stop.parse().ok());
        times.and_then(parse).unwrap_or_default()
    }

    /// The user name and session id of its `o=` line, which its author keeps for the whole call.
    pub fn session_identity(&self) -> Vec<&str> {
        let origin = value(&self.session, 'o').unwrap_or_default();
        origin.split(' ').take(2).collect()
    }

    /// Roughly the memory that it takes.
    pub fn footprint(&self) -> usize {
        let lines = self.sections.iter().flat_map(|section| &section.lines);
        let lines = lines
            .chain(&self.session)
            .map(|line| LINE_OVERHEAD + line.value.len());
        let formats = self
            .sections
            .iter()
            .map(|section| section.name.formats.len() + 5);
        lines.sum::<usize>() + formats.sum::<usize>() * LINE_OVERHEAD
    }

    /// The same for two descriptions that differ at most in their `v=`, `o=` and `s=` lines. Peers
    /// forget to raise the version in `o=`, and raise it for no change, so nothing rests on that.
    /// Snapshots hold it, so it is the same in every release.
    pub fn digest(&self) -> u64 {
        let hash = Sha256::digest(self.text_as_read("vos"));
        u64::from_be_bytes(*hash.first_chunk().expect("it has 32"))
    }

    /// The lines in the order that they came in, but for the session's of these kinds.
    fn text_as_read(&self, left_out: &str) -> String {
        fn add<'a>(text: &mut String, lines: impl Iterator<Item = &'a Line>) {
            for line in lines {
                text.push(line.kind);
                text.extend(["=", &line.value, "\n"]);
            }
        }
        let mut text = String::new();
        add(
            &mut text,
            self.session
                .iter()
                .filter(|line| !left_out.contains(line.kind)),
        );
        for section in &self.sections {
            add(
                &mut text,
                [Line::new('m', &section.name)].iter().chain(&section.lines),
            );
        }
        text
    }
}

/// For a snapshot.
impl From<Description> for String {
    fn from(description: Description) -> Self {
        description.text_as_read("")
    }
}

impl TryFrom<String> for Description {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        Self::read(&text)
    }
}

/// The text to send, in the order of RFC 8866 5 whatever order the lines are in.
impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_in_order(f, &self.session, "vosiuepcbtrzka")?;
        self.sections.iter().try_for_each(|section| section.fmt(f))
    }
}

/// A line of a kind that is not in `order` goes among the last kind's.
fn write_in_order(f: &mut fmt::Formatter<'_>, lines: &[Line], order: &str) -> fmt::Result {
    let mut lines: Vec<_> = lines.iter().collect();
    lines.sort_by_cached_key(|line| order.find(line.kind).unwrap_or(order.len() - 1));
    lines.into_iter().try_for_each(|line| write!(f, "{line}"))
}

/// The value of the first line of a kind.
fn value(lines: &[Line], kind: char) -> Option<&str> {
    let line = lines.iter().find(|line| line.kind == kind)?;
    Some(&line.value)
}
