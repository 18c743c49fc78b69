//! One line of a description, read as leniently as peers write it.

use std::fmt;
use std::net::IpAddr;

use sdp::description::common::{Address, ConnectionInformation};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// The letter before the equals sign.
    pub kind: char,
    /// Words with single spaces between them.
    pub value: Box<str>,
}

impl Line {
    pub fn new(kind: char, value: impl fmt::Display) -> Self {
        let value = value.to_string().into();
        Self { kind, value }
    }

    pub fn attribute(value: impl fmt::Display) -> Self {
        Self::new('a', value)
    }

    /// The `c=` line for an address.
    pub fn connection(address: IpAddr) -> Self {
        let connection = ConnectionInformation {
            network_type: "IN".to_owned(),
            address_type: address_type(address).to_owned(),
            address: Some(Address {
                address: address.to_string(),
                ..Address::default()
            }),
        };
        Self::new('c', connection)
    }

    /// Takes any line ending and any spacing. Text that is no line is skipped.
    pub(super) fn read_all(text: &str) -> impl Iterator<Item = Self> {
        let is_blank = |c: char| c.is_whitespace() || c.is_control() || c == '\u{feff}';
        text.split(['\r', '\n']).filter_map(move |line| {
            let (kind, value) = line.split_once('=')?;
            let words: Vec<_> = value.split(is_blank).filter(|w| !w.is_empty()).collect();
            Some(Self {
                kind: kind.trim_matches(is_blank).parse().ok()?,
                value: words.join(" ").into(),
            })
        })
    }

    /// What follows the colon, if the line is of this kind and name. A flag's is empty.
    pub fn value_of(&self, kind: char, name: &str) -> Option<&str> {
        let (start, rest) = self.value.split_at_checked(name.len())?;
        if self.kind != kind || !start.eq_ignore_ascii_case(name) {
            return None;
        }
        match rest.trim_start() {
            "" => Some(""),
            rest => rest.strip_prefix(':').map(str::trim_start),
        }
    }

    /// Whether it is an attribute with one of these names.
    pub fn is_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.value_of('a', name).is_some())
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}\r\n", self.kind, self.value)
    }
}

pub fn address_type(address: IpAddr) -> &'static str {
    if address.is_ipv4() { "IP4" } else { "IP6" }
}
