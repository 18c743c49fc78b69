//! A description passed on line by line, with only what is ours to say changed.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use super::Replace;
use super::section::{DIRECTIONS, OF_THE_PATH, Section, name_and_value};
use crate::negotiate::description::{Line, Stream, address_type, lines};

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
