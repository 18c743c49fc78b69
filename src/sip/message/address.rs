//! The grammar that From, To, Contact and Route share (20.10).
//!
//! `rsipstack` reads a `<` inside a quoted display name as the start of the URI, so this is ours.

/// A URI with the header's own parameters.
#[derive(Debug, PartialEq, Eq)]
pub struct NameAddr<'a> {
    name: &'a str,
    pub uri: &'a str,
    parameters: &'a str,
}

impl<'a> NameAddr<'a> {
    pub fn parse(value: &'a str) -> Option<Self> {
        let (name, (uri, parameters)) = match unquoted(value).find(|&(_, c)| c == '<') {
            Some((at, _)) => (value[..at].trim(), value[at + 1..].split_once('>')?),
            None => ("", value.split_at(value.find(';').unwrap_or(value.len()))),
        };
        let uri = uri.trim();
        (uri.contains(':') && !uri.contains([' ', '"'])).then_some(Self {
            name,
            uri,
            parameters,
        })
    }

    /// The display name.
    pub fn name(&self) -> Option<String> {
        Some(unquote(self.name)).filter(|name| !name.is_empty())
    }

    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        parameter(self.parameters, name)
    }

    pub fn tag(&self) -> Option<&'a str> {
        self.parameter("tag").filter(|tag| !tag.is_empty())
    }
}

/// The value of `;name=value` in `text`; empty for a bare `;name`.
pub fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split(';').skip(1).find_map(|item| {
        let (key, value) = item.split_once('=').unwrap_or((item, ""));
        key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
    })
}

/// `text` as a quoted string that nothing in it can leave (25.1).
pub fn quote(text: &str) -> String {
    let text = text.replace(char::is_control, "");
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The content of a quoted string. Other text stays as it is.
pub fn unquote(text: &str) -> String {
    let Some(inner) = text.strip_prefix('"').and_then(|it| it.strip_suffix('"')) else {
        return text.to_owned();
    };
    let mut escaped = false;
    let is_content = |&c: &char| {
        escaped = c == '\\' && !escaped;
        !escaped
    };
    inner.chars().filter(is_content).collect()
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
