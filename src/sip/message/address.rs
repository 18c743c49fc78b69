//! The grammar that From, To, Contact and Route share (20.10).
//!
//! `rsipstack` reads a `<` inside a quoted display name as the start of the URI, so this is ours.

/// A URI with the header's own parameters.
#[derive(Debug, PartialEq, Eq)]
pub struct NameAddr<'a> {
    pub uri: &'a str,
    parameters: &'a str,
}

impl<'a> NameAddr<'a> {
    pub fn parse(value: &'a str) -> Option<Self> {
        let (uri, parameters) = match unquoted(value).find(|&(_, c)| c == '<') {
            Some((at, _)) => value[at + 1..].split_once('>')?,
            None => value.split_at(value.find(';').unwrap_or(value.len())),
        };
        let uri = uri.trim();
        (uri.contains(':') && !uri.contains([' ', '"'])).then_some(Self { uri, parameters })
    }

    pub fn tag(&self) -> Option<&'a str> {
        parameter(self.parameters, "tag").filter(|tag| !tag.is_empty())
    }
}

/// The value of `;name=value` in `text`; empty for a bare `;name`.
pub fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split(';').skip(1).find_map(|item| {
        let (key, value) = item.split_once('=').unwrap_or((item, ""));
        key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
    })
}

/// Splits at the commas that stand outside quotes and angle brackets.
pub fn split_list(value: &str) -> Vec<&str> {
    let mut items = Vec::new();
    let mut start = 0;
    let mut bracketed = false;
    for (at, c) in unquoted(value) {
        match c {
            '<' => bracketed = true,
            '>' => bracketed = false,
            ',' if !bracketed => {
                items.push(value[start..at].trim());
                start = at + 1;
            }
            _ => {}
        }
    }
    items.push(value[start..].trim());
    items.retain(|item| !item.is_empty());
    items
}

/// The characters outside quoted strings, with their offsets.
fn unquoted(value: &str) -> impl Iterator<Item = (usize, char)> {
    let mut quoted = false;
    let mut escaped = false;
    value.char_indices().filter(move |&(_, c)| {
        match c {
            _ if escaped => escaped = false,
            '\\' if quoted => escaped = true,
            '"' => quoted = !quoted,
            _ => return !quoted,
        }
        false
    })
}
