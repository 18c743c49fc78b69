//! A request's options as one list of flags, however they were written.
//!
//! `"codec": {"strip": ["PCMU"]}`, the flag `codec-strip-PCMU`, and `codec=[strip=[PCMU]]` in
//! `rtpp-flags` all come to the same flag.

use serde_json::Value;

use super::bencode::MAX_DEPTH;
use super::branches::Names;

/// Keys that are the request's subject, not options.
const SUBJECTS: [&str; 2] = ["command", "sdp"];

/// A flag of our own: the from-tag is there only because the proxy's module always sends it.
pub const MODULES_TAG: &str = "tag-from-module";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flag(pub String);

impl Flag {
    /// What follows `name` and a separator. Case and the choice of separators do not count.
    pub fn after(&self, name: &str) -> Option<&str> {
        let (start, rest) = self.0.split_at_checked(name.len())?;
        let plain = |octet: u8| {
            if b" _=".contains(&octet) {
                b'-'
            } else {
                octet.to_ascii_lowercase()
            }
        };
        let is_whole_word = rest.bytes().next().is_none_or(|next| plain(next) == b'-');
        let is_named = start.bytes().map(plain).eq(name.bytes().map(plain));
        (is_named && is_whole_word).then(|| rest.get(1..).unwrap_or_default())
    }

    pub fn is(&self, name: &str) -> bool {
        self.after(name) == Some("")
    }

    pub fn is_under(&self, keys: &[&str]) -> bool {
        keys.iter().any(|key| self.after(key).is_some())
    }

    /// Whether it is one that a proxy may put in any request.
    pub fn is_common(&self) -> bool {
        self.is_under(&Names::KEYS)
            || self.is(MODULES_TAG)
            || self.is_under(&["supports", "sip-message-type", "sip-code", "label"])
    }

    /// Its start, for a warning.
    pub fn excerpt(&self) -> String {
        self.0.chars().take(60).collect()
    }
}

pub struct Flags(pub Vec<Flag>);

impl Flags {
    pub fn of(request: &serde_json::Map<String, Value>) -> Self {
        let (mut words, mut keys) = (Self(Vec::new()), Self(Vec::new()));
        for (key, value) in request
            .iter()
            .filter(|(key, _)| !SUBJECTS.contains(&key.as_str()))
        {
            match value {
                Value::String(text) if Flag(key.clone()).is("rtpp-flags") => words.add_words(text),
                _ if key == "flags" => keys.add("", value),
                _ => keys.add(&format!("{key}="), value),
            }
        }
        // A script's words outrank the module's keys, but `via-branch=auto` is a word for the module.
        if keys.value("via-branch").is_some() {
            words.0.retain(|word| word.after("via-branch").is_none());
        }
        // A module that leaves the script's words to us adds a from-tag to every request.
        let has_words = request.keys().any(|key| Flag(key.clone()).is("rtpp-flags"));
        if has_words && words.value("from-tag").is_none() {
            words.0.push(Flag(MODULES_TAG.into()));
        }
        words.0.append(&mut keys.0);
        words
    }

    fn add(&mut self, prefix: &str, value: &Value) {
        // A long key over a long list must not multiply.
        if prefix.len() > 100 {
            return;
        }
        match value {
            Value::Array(list) => list.iter().for_each(|item| self.add(prefix, item)),
            Value::Object(entries) => entries
                .iter()
                .for_each(|(key, item)| self.add(&format!("{prefix}{key}="), item)),
            Value::String(text) => self.0.push(Flag(format!("{prefix}{text}"))),
            other => self.0.push(Flag(format!("{prefix}{other}"))),
        }
    }

    fn add_words(&mut self, words: &str) {
        let mut prefixes = vec![String::new()];
        for piece in words.split_inclusive([' ', '[', ']']) {
            let word = piece.trim_end_matches([' ', '[', ']']);
            let prefix = prefixes.last().cloned().unwrap_or_default();
            if piece.ends_with('[') && prefixes.len() < MAX_DEPTH {
                prefixes.push(if word == "flags=" {
                    prefix
                } else {
                    prefix + word
                });
            } else if !word.is_empty() {
                self.add(&prefix, &word.into());
            }
            if piece.ends_with(']') {
                prefixes.pop();
            }
        }
    }

    pub fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter_map(move |flag| flag.after(name))
            .filter(|value| !value.is_empty())
    }

    pub fn value<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.values(name).next()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|flag| flag.is(name))
    }

    /// A whole number, or an error that names the option.
    pub fn number(&self, name: &str) -> Result<Option<i64>, String> {
        let parse = |text: &str| {
            text.parse()
                .map_err(|_| format!("{name} must be a number, not {text:?}"))
        };
        self.value(name).map(parse).transpose()
    }
}
