//! Who may learn a party's identity (RFC 3323, RFC 3325).

use serde::{Deserialize, Serialize};

use super::number::Number;
use crate::sip::{BodyPart, Headers};

pub const ANONYMOUS_NAME: &str = "Anonymous";
pub const ANONYMOUS_USER: &str = "anonymous";
pub const ANONYMOUS_HOST: &str = "anonymous.invalid";

/// What only the members of a trust domain may say or see.
pub const OF_THE_TRUST_DOMAIN: [&str; 8] = [
    "P-Access-Network-Info",
    "P-Asserted-Identity",
    "P-Asserted-Service",
    "P-Charging-Function-Addresses",
    "P-Charging-Vector",
    "P-Served-User",
    "P-Visited-Network-ID",
    "Remote-Party-ID",
];
const IDENTITIES: [&str; 3] = [
    "P-Asserted-Identity",
    "P-Preferred-Identity",
    "Remote-Party-ID",
];
/// What else tells who or where the sender is.
const REVEALING_HEADERS: [&str; 12] = [
    "Call-Info",
    "Geolocation",
    "Geolocation-Routing",
    "Identity",
    "Identity-Info",
    "In-Reply-To",
    "Organization",
    "P-Charge-Info",
    "P-Preferred-Identity",
    "Reply-To",
    "Subject",
    "User-to-User",
];
/// ISUP and QSIG carry the calling number in binary, and PIDF the place.
const REVEALING_BODIES: [&str; 4] = [
    "application/isup",
    "application/qsig",
    "application/gtd",
    "application/pidf+xml",
];
/// A shorter name or number would be found in innocent text.
const SHORTEST_CLUE: usize = 3;
/// A number's last digits are the same in its national and its international form.
const SIGNIFICANT_DIGITS: usize = 7;

/// The identity of a party that has asked for privacy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Withheld {
    /// Its names and numbers, in lower case.
    clues: Vec<String>,
}

impl Withheld {
    /// `own_header` is the one that names the sender, such as From in an INVITE.
    pub fn asked_in(headers: &Headers, own_header: &str) -> Option<Self> {
        let is_asked = ["id", "user", "header"]
            .iter()
            .any(|it| asks_for(headers, it))
            || headers
                .addresses("Remote-Party-ID")
                .any(|it| is_private(it.parameter("privacy")))
            || headers.addresses(own_header).any(|it| is_anonymous(it.uri));
        if !is_asked {
            return None;
        }
        let names = IDENTITIES.into_iter().chain([own_header]);
        let clues = names
            .flat_map(|name| headers.addresses(name))
            .flat_map(|address| {
                let number: Vec<_> = Number::of(address.uri).text.chars().collect();
                let tail = number[number.len().saturating_sub(SIGNIFICANT_DIGITS)..]
                    .iter()
                    .collect();
                [address.name(), Some(tail)]
            });
        let clues = clues.flatten().map(|clue: String| clue.to_lowercase());
        let is_telling =
            |clue: &String| clue.len() >= SHORTEST_CLUE && !ANONYMOUS_USER.ends_with(clue);
        Some(Self {
            clues: clues.filter(is_telling).collect(),
        })
    }

    fn is_in(&self, text: &str) -> bool {
        let text = text.to_lowercase();
        self.clues.iter().any(|clue| text.contains(clue))
    }

    pub fn is_revealed_by(&self, name: &str, value: &str) -> bool {
        REVEALING_HEADERS
            .iter()
            .any(|it| it.eq_ignore_ascii_case(name))
            || (!name.eq_ignore_ascii_case("Privacy") && self.is_in(value))
    }

    pub fn is_revealed_in(&self, part: &BodyPart) -> bool {
        REVEALING_BODIES.iter().any(|it| part.has_type(it))
            || (!part.has_type("application/dtmf-relay") && self.is_in(&part.text()))
    }
}

/// A description without the lines and words that may name its author.
pub fn anonymous_sdp(sdp: &str) -> String {
    let lines = sdp
        .lines()
        .filter_map(|line| match line.trim_start().split_once('=')? {
            ("o", origin) => Some(format!("o=- {}\r\n", origin.split_once(' ')?.1)),
            ("s" | "i" | "u" | "e" | "p", _) => None,
            ("a", value) if value.starts_with("ssrc") => None,
            _ => Some(format!("{line}\r\n")),
        });
    lines.collect()
}

pub fn is_anonymous(uri: &str) -> bool {
    uri.to_ascii_lowercase().contains(ANONYMOUS_HOST)
        || Number::of(uri).text.eq_ignore_ascii_case(ANONYMOUS_USER)
}

/// Whether this is a line of a call's forwarding history that someone has asked to keep private
/// (RFC 5806, RFC 7044).
pub fn is_private_history(headers: &Headers, name: &str, value: &str) -> bool {
    let is_all_private = || {
        ["history", "header", "session"]
            .iter()
            .any(|it| asks_for(headers, it))
    };
    if name.eq_ignore_ascii_case("Diversion") {
        is_all_private()
            || headers
                .addresses(name)
                .any(|it| is_private(it.parameter("privacy")))
    } else {
        name.eq_ignore_ascii_case("History-Info")
            && (is_all_private() || value.to_ascii_lowercase().contains("privacy=history"))
    }
}

fn asks_for(headers: &Headers, kind: &str) -> bool {
    let mut asked = headers
        .lines("Privacy")
        .flat_map(|line| line.split([';', ',']));
    asked.any(|it| it.trim().eq_ignore_ascii_case(kind))
}

fn is_private(parameter: Option<&str>) -> bool {
    parameter.is_some_and(|value| !value.trim_matches('"').eq_ignore_ascii_case("off"))
}
