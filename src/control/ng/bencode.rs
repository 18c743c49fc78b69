//! Bencode, to and from the same tree as JSON, which the protocol also allows.
//!
//! `serde_bencode` recurses without limit, and `bendy` refuses the unsorted keys that proxies send.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

/// Requests nest three deep.
pub const MAX_DEPTH: usize = 16;

/// `None` if it is not bencode, or nests too deep. Octets that are not UTF-8 are replaced, except
/// in a `blob`: that holds a file, so it becomes the `blob64` that JSON would have.
pub fn decode(mut octets: &[u8]) -> Option<Value> {
    value(&mut octets, MAX_DEPTH)
}

fn value(rest: &mut &[u8], depth: usize) -> Option<Value> {
    let kind = *rest.first()?;
    if kind.is_ascii_digit() {
        return text(rest).map(Value::String);
    }
    *rest = &rest[1..];
    if kind == b'i' {
        return number::<i64>(rest, b'e').map(Value::from);
    }
    let depth = depth.checked_sub(1)?;
    let (mut list, mut dictionary) = (Vec::new(), serde_json::Map::new());
    while *rest.first()? != b'e' {
        match kind {
            b'l' => list.push(value(rest, depth)?),
            b'd' => match text(rest)? {
                key if key == "blob" => {
                    dictionary.insert("blob64".into(), STANDARD.encode(octets(rest)?).into());
                }
                key => drop(dictionary.insert(key, value(rest, depth)?)),
            },
            _ => return None,
        }
    }
    *rest = &rest[1..];
    match kind {
        b'l' => Some(list.into()),
        b'd' => Some(dictionary.into()),
        _ => None,
    }
}

fn number<T: std::str::FromStr>(rest: &mut &[u8], end: u8) -> Option<T> {
    let (digits, after) = rest.split_at(rest.iter().position(|&octet| octet == end)?);
    *rest = &after[1..];
    str::from_utf8(digits).ok()?.parse().ok()
}

fn octets<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length: usize = number(rest, b':')?;
    rest.split_off(..length)
}

fn text(rest: &mut &[u8]) -> Option<String> {
    Some(String::from_utf8_lossy(octets(rest)?).into_owned())
}

/// Keys that are null are left out. A `blob64` becomes a `blob`, which older relays know too.
pub fn encode(value: &Value, out: &mut Vec<u8>) {
    let text = |text: &str, out: &mut Vec<u8>| out.extend(format!("{}:{text}", text.len()).bytes());
    match value {
        Value::String(string) => text(string, out),
        Value::Number(number) if !number.is_f64() => out.extend(format!("i{number}e").bytes()),
        Value::Array(list) => {
            out.push(b'l');
            list.iter().for_each(|item| encode(item, out));
            out.push(b'e');
        }
        Value::Object(dictionary) => {
            out.push(b'd');
            for (key, item) in dictionary.iter().filter(|(_, item)| !item.is_null()) {
                let blob = item.as_str().filter(|_| key == "blob64");
                if let Some(Ok(octets)) = blob.map(|it| STANDARD.decode(it)) {
                    out.extend(format!("4:blob{}:", octets.len()).bytes().chain(octets));
                } else {
                    text(key, out);
                    encode(item, out);
                }
            }
            out.push(b'e');
        }
        other => text(&other.to_string(), out),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn keys_may_come_in_any_order() {
        let tree = json!({"a": [-1, "é"], "b": {}});
        assert_eq!(decode("d1:bde1:ali-1e2:éee".as_bytes()), Some(tree.clone()));
        let mut octets = Vec::new();
        encode(&tree, &mut octets);
        assert_eq!(octets, "d1:ali-1e2:ée1:bdee".as_bytes());
    }

    #[test]
    fn nesting_is_limited() {
        let nested = |depth| decode(("l".repeat(depth) + &"e".repeat(depth)).as_bytes());
        assert!(nested(MAX_DEPTH).is_some());
        assert!(nested(MAX_DEPTH + 1).is_none() && nested(30_000).is_none());
    }

    proptest! {
        #![proptest_config(test_support::seeded(3_000))]

        #[test]
        fn whatever_is_read_is_written_and_read_the_same(text in "[ldie0-3:-]{0,24}") {
            if let Some(tree) = decode(text.as_bytes()) {
                let mut octets = Vec::new();
                encode(&tree, &mut octets);
                prop_assert_eq!(decode(&octets), Some(tree));
            }
        }
    }
}
