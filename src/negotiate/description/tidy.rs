//! Rewrites what peers send into the strict form that the `sdp` crate reads.
//!
//! Only lines that bear on media get through, so no other can make the crate refuse or panic.

use crate::negotiate::error::{Error, quoted};

pub struct Tidied {
    pub text: String,
    /// The crate knows few media types and protocols, so the text has stand-ins for these.
    pub kinds: Vec<StreamKind>,
}

pub struct StreamKind {
    pub media: String,
    pub protocol: String,
}

pub fn tidy(text: &str) -> Result<Tidied, Error> {
    let lines = lines(text);
    let mut sections = lines.chunk_by(|_, next| next.kind != 'm').peekable();
    let session = sections.next_if(|section| section[0].kind != 'm');
    let mut tidied = session_lines(session.unwrap_or_default())?;
    let mut kinds = Vec::new();
    for section in sections {
        let (line, kind) = media_line(&section[0].value)?;
        kinds.push(kind);
        tidied.push(line);
        tidied.extend(connection_and_bandwidth(section));
        tidied.extend(attributes(section));
    }
    let text = tidied.join("\r\n") + "\r\n";
    Ok(Tidied { text, kinds })
}

pub struct Line {
    pub kind: char,
    /// Words with single spaces between them.
    pub value: String,
}

impl std::fmt::Display for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}={}", self.kind, self.value)
    }
}

pub fn lines(text: &str) -> Vec<Line> {
    let is_blank = |c: char| c.is_whitespace() || c.is_control() || c == '\u{feff}';
    let parse = |line: &str| {
        let (kind, value) = line.split_once('=')?;
        let words: Vec<_> = value.split(is_blank).filter(|w| !w.is_empty()).collect();
        Some(Line {
            kind: kind.trim_matches(is_blank).parse().ok()?,
            value: words.join(" "),
        })
    };
    text.split(['\r', '\n']).filter_map(parse).collect()
}

fn values(section: &[Line], kind: char) -> impl Iterator<Item = &str> {
    let matching = section.iter().filter(move |line| line.kind == kind);
    matching.map(|line| line.value.as_str())
}

fn session_lines(section: &[Line]) -> Result<Vec<String>, Error> {
    if values(section, 'v').next() != Some("0") {
        return Err(Error::malformed("no v=0 line"));
    }
    if values(section, 'o').next().is_none() {
        return Err(Error::malformed("no o= line"));
    }
    // Peers overflow the origin's numbers and forget to raise its version, so nothing rests on it.
    let mut lines = Vec::from(["v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=-"].map(str::to_owned));
    lines.extend(connection_and_bandwidth(section));
    let is_timing = |value: &&str| is_name_and_number(value, ' ', is_number);
    let timing = values(section, 't').find(is_timing).unwrap_or("0 0");
    lines.push(format!("t={timing}"));
    lines.extend(attributes(section));
    Ok(lines)
}

fn media_line(value: &str) -> Result<(String, StreamKind), Error> {
    let malformed = || Error::malformed(format!("the m= line {}", quoted(value)));
    let mut words = value.splitn(4, ' ');
    let (Some(media), Some(ports), Some(protocol)) = (words.next(), words.next(), words.next())
    else {
        return Err(malformed());
    };
    let first_port = ports.split_once('/').map_or(ports, |(port, _count)| port);
    let port: u16 = first_port.parse().map_err(|_| malformed())?;
    // Some peers list no format for a stream that they decline.
    let formats = words.next().or((port == 0).then_some("0"));
    let line = format!("m=audio {port} RTP/AVP {}", formats.ok_or_else(malformed)?);
    let (media, protocol) = (media.to_owned(), protocol.to_owned());
    Ok((line, StreamKind { media, protocol }))
}

fn connection_and_bandwidth(section: &[Line]) -> impl Iterator<Item = String> {
    let connection = values(section, 'c').find_map(|value| {
        let (types, address) = value.rsplit_once(' ')?;
        let types = types.to_ascii_uppercase();
        matches!(&*types, "IN IP4" | "IN IP6").then(|| format!("c={types} {address}"))
    });
    let bandwidths = values(section, 'b')
        .map(|value| value.replace(' ', ""))
        .filter(|value| is_name_and_number(value, ':', |name| !name.is_empty()))
        .map(|value| format!("b={value}"));
    connection.into_iter().chain(bandwidths)
}

fn attributes(section: &[Line]) -> impl Iterator<Item = String> {
    values(section, 'a').map(|value| format!("a={value}"))
}

fn is_name_and_number(value: &str, separator: char, is_name: impl Fn(&str) -> bool) -> bool {
    let parts = value.split_once(separator);
    parts.is_some_and(|(name, number)| is_name(name) && is_number(number))
}

fn is_number(text: &str) -> bool {
    text.parse::<u64>().is_ok()
}
