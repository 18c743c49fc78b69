//! A description passed on line by line, with only what is ours to say changed.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use super::Replace;
use super::format::Format;
use crate::negotiate::Direction;
use crate::negotiate::description::{Line, Stream, address_type, lines};
use crate::negotiate::sdes::Crypto;

/// Attributes about the path to their author, which the other side must not see.
const OF_THE_PATH: [&str; 20] = [
    "altc",
    "candidate",
    "connection",
    "crypto",
    "end-of-candidates",
    "fingerprint",
    "ice-lite",
    "ice-mismatch",
    "ice-options",
    "ice-pacing",
    "ice-pwd",
    "ice-ufrag",
    "key-mgmt",
    "remote-candidates",
    "rtcp",
    "rtcp-mux",
    "rtcp-mux-only",
    "setup",
    "tls-id",
    "zrtp-hash",
];
const DIRECTIONS: [&str; 4] = ["sendrecv", "sendonly", "recvonly", "inactive"];
/// Attributes about their author's packets, which do not hold for packets of ours.
const OF_THE_PACKETS: [&str; 4] = ["extmap", "maxptime", "ssrc", "ssrc-group"];
const PRECONDITIONS: [&str; 3] = ["conf", "curr", "des"];

/// What we say in one `m=` section.
#[derive(Clone, Debug)]
pub struct Section {
    pub address: SocketAddr,
    /// The author gave the unspecified address, and so do we.
    pub is_held_by_address: bool,
    pub protocol: String,
    /// `None` where the stream is not RTP, and its formats stay as written.
    pub formats: Option<Vec<Format>>,
    /// The formats are not just the author's, so neither is the bit rate.
    pub has_own_codecs: bool,
    pub direction: Direction,
    pub has_rtcp_attribute: bool,
    pub rtcp_mux: bool,
    pub is_answer: bool,
    pub crypto: Vec<Crypto>,
    pub ptime: Option<Duration>,
    pub omits_preconditions: bool,
}

impl Section {
    pub fn is_secure(&self) -> bool {
        self.protocol.to_ascii_uppercase().contains("/SAVP")
    }

    fn connection(&self) -> String {
        connection(match self.address.ip() {
            IpAddr::V4(_) if self.is_held_by_address => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) if self.is_held_by_address => Ipv6Addr::UNSPECIFIED.into(),
            ip => ip,
        })
    }

    fn keeps(&self, line: &Line) -> bool {
        let (name, value) = name_and_value(line);
        let is = |names: &[&str]| names.contains(&name.as_str());
        let lists = |formats: &Vec<Format>| {
            let number = value
                .split(' ')
                .next()
                .and_then(|word| word.parse::<u8>().ok());
            number.is_none_or(|number| formats.iter().any(|format| format.number.0 == number))
        };
        match line.kind {
            'c' | 'k' => false,
            'b' => !(self.has_own_codecs && is(&["as", "tias"])),
            'a' if is(&["rtpmap", "fmtp"]) => self.formats.is_none(),
            'a' if is(&["rtcp-fb"]) => self.formats.as_ref().is_none_or(lists),
            'a' if is(&["ptime"]) => self.ptime.is_none(),
            'a' if is(&OF_THE_PACKETS) => {
                !(self.has_own_codecs && self.is_answer || self.ptime.is_some())
            }
            'a' if is(&PRECONDITIONS) => !self.omits_preconditions,
            'a' => !is(&OF_THE_PATH) && !is(&DIRECTIONS),
            _ => true,
        }
    }

    fn attributes(&self) -> impl Iterator<Item = String> {
        let rtcp_port = self.address.port() + u16::from(!(self.rtcp_mux && self.is_answer));
        let flags = [
            Some(self.direction.name().to_owned()),
            self.has_rtcp_attribute.then(|| format!("rtcp:{rtcp_port}")),
            self.rtcp_mux.then(|| "rtcp-mux".to_owned()),
            self.ptime
                .map(|ptime| format!("ptime:{}", ptime.as_millis())),
        ];
        let keys = self.crypto.iter().map(|line| format!("crypto:{line}"));
        let ours = flags
            .into_iter()
            .flatten()
            .chain(keys)
            .map(|value| format!("a={value}"));
        self.formats
            .iter()
            .flatten()
            .flat_map(Format::lines)
            .chain(ours)
    }
}

/// The `o=` and `s=` lines last sent to a side.
#[derive(Clone, Debug, Default)]
pub struct SentOrigin(Option<(Vec<String>, String, u64)>);

pub struct Rewriter {
    session: Vec<Line>,
    sections: Vec<Vec<Line>>,
    /// The sections written so far, and the first address of ours in them.
    written: Vec<String>,
    ours: Option<(IpAddr, String)>,
}

impl Rewriter {
    pub fn new(text: &str) -> Self {
        let mut parts = vec![Vec::new()];
        for line in lines(text) {
            match parts.last_mut() {
                Some(part) if line.kind != 'm' => part.push(line),
                _ => parts.push(vec![line]),
            }
        }
        Self {
            session: parts.remove(0),
            sections: parts,
            written: Vec::new(),
            ours: None,
        }
    }

    pub fn replace(&mut self, index: usize, section: &Section) {
        let (media, rest) = self.sections[index]
            .split_first()
            .expect("it has its m= line");
        let words: Vec<_> = media.value.splitn(4, ' ').collect();
        let formats = match &section.formats {
            Some(formats) => formats
                .iter()
                .map(|f| f.number.0.to_string())
                .collect::<Vec<_>>()
                .join(" "),
            None => words[words.len() - 1].to_owned(),
        };
        let port = section.address.port();
        self.written.push(format!(
            "m={} {port} {} {formats}",
            words[0], section.protocol
        ));
        let kept = || rest.iter().filter(|line| section.keeps(line));
        self.written
            .extend(kept().filter(|line| line.kind == 'i').map(Line::to_string));
        let (_, shared) = self
            .ours
            .get_or_insert((section.address.ip(), section.connection()));
        let has_own_line = rest.iter().any(|line| line.kind == 'c');
        if has_own_line || *shared != section.connection() {
            self.written.push(section.connection());
        }
        self.written.extend(
            kept()
                .filter(|line| !"ia".contains(line.kind))
                .map(Line::to_string),
        );
        self.written.extend(section.attributes());
        self.written
            .extend(kept().filter(|line| line.kind == 'a').map(Line::to_string));
    }

    /// Passes on a section that we do not relay. One that is in use keeps its author's address.
    pub fn leave(&mut self, index: usize, stream: Stream) {
        let (media, rest) = self.sections[index]
            .split_first()
            .expect("it has its m= line");
        self.written.push(media.to_string());
        if stream.is_disabled() {
            let says_little = |line: &&Line| ["mid", "rtpmap"].contains(&&*name_and_value(line).0);
            return self
                .written
                .extend(rest.iter().filter(says_little).map(Line::to_string));
        }
        let own = rest
            .iter()
            .chain(&self.session)
            .find(|line| line.kind == 'c');
        let others = rest.iter().filter(|line| line.kind != 'c');
        self.written
            .extend(own.into_iter().chain(others).map(Line::to_string));
    }

    /// Adds a section that declines `offered`.
    pub fn decline(&mut self, offered: Stream) {
        self.written.push(format!("m={}", offered.declined()));
    }

    pub fn finish(mut self, sent: &mut SentOrigin, replace: Replace) -> String {
        let value = |kind| {
            self.session
                .iter()
                .find(|line| line.kind == kind)
                .map(|line| line.value.clone())
        };
        let mut origin: Vec<_> = value('o')
            .unwrap_or_default()
            .split(' ')
            .map(str::to_owned)
            .collect();
        let mut name = value('s')
            .filter(|name| !name.is_empty())
            .unwrap_or("-".to_owned());
        let timing = value('t').unwrap_or("0 0".to_owned());
        let connection = match &self.ours {
            Some((_, line)) => Some(line.clone()),
            None => value('c').map(|value| format!("c={value}")),
        };
        self.session.retain(|line| {
            let (name, value) = name_and_value(line);
            let is_ours = OF_THE_PATH.contains(&&*name) || DIRECTIONS.contains(&&*name);
            let is_bundle = name == "group" && value.starts_with("BUNDLE");
            !"vosctk".contains(line.kind) && !(line.kind == 'a' && (is_ours || is_bundle))
        });
        // In the order of RFC 8866 5, whatever order they came in.
        let of_kinds = |kinds: &'static str| {
            self.session
                .iter()
                .filter(|l| kinds.contains(l.kind))
                .map(Line::to_string)
        };
        let others = self
            .session
            .iter()
            .filter(|line| !"iuepb".contains(line.kind));
        let body: Vec<_> = (of_kinds("iuep").chain(connection).chain(of_kinds("b")))
            .chain([format!("t={timing}")])
            .chain(others.map(Line::to_string))
            .chain(self.written)
            .collect();

        let mut hasher = DefaultHasher::new();
        body.hash(&mut hasher);
        if let [username, id, version, _, family, address] = &mut origin[..] {
            if let Some((ip, _)) = self.ours.filter(|_| replace.origin) {
                (*family, *address) = (address_type(ip).to_owned(), ip.to_string());
            }
            if let Some((before, name_before, hash)) = &sent.0 {
                let raised = before[2]
                    .parse::<u64>()
                    .map(|v| v.saturating_add(u64::from(*hash != hasher.finish())));
                let kept = [
                    (replace.username, username, before[0].clone()),
                    (replace.session_id, id, before[1].clone()),
                    (replace.session_name, &mut name, name_before.clone()),
                    (
                        replace.version && raised.is_ok(),
                        version,
                        raised.unwrap_or(0).to_string(),
                    ),
                ];
                kept.into_iter()
                    .filter(|part| part.0)
                    .for_each(|(_, part, value)| *part = value);
            }
            sent.0 = Some((origin.clone(), name.clone(), hasher.finish()));
        }
        format!(
            "v=0\r\no={}\r\ns={name}\r\n{}\r\n",
            origin.join(" "),
            body.join("\r\n")
        )
    }
}

fn connection(ip: IpAddr) -> String {
    format!("c=IN {} {ip}", address_type(ip))
}

/// The name of an attribute or a bandwidth in lower case, and what follows its colon.
fn name_and_value(line: &Line) -> (String, &str) {
    let (name, value) = line.value.split_once(':').unwrap_or((&line.value, ""));
    (name.trim().to_ascii_lowercase(), value)
}
