//! Finds the SDP in a multipart body (RFC 5621), as gateways send it beside ISUP or XML.

use super::ACCEPTED_TYPE;
use super::address::{parameter, unquote};

/// How deep multipart bodies may nest.
const MAX_DEPTH: u8 = 2;

/// `body` if it is SDP, or its first part that is.
pub fn find_sdp<'a>(content_type: &str, body: &'a str) -> Option<&'a str> {
    search(content_type, body, MAX_DEPTH)
}

fn search<'a>(content_type: &str, body: &'a str, depth: u8) -> Option<&'a str> {
    let media_type = content_type.split(';').next()?.trim().to_ascii_lowercase();
    if media_type == ACCEPTED_TYPE {
        return Some(body);
    }
    let depth = depth
        .checked_sub(1)
        .filter(|_| media_type.starts_with("multipart/"))?;
    let delimiter = format!("--{}", unquote(parameter(content_type, "boundary")?));
    body.split(&delimiter).skip(1).find_map(|part| {
        let (head, content) = part.split_once("\r\n\r\n").or(part.split_once("\n\n"))?;
        let (_, content_type) = (head.lines().filter_map(|line| line.split_once(':')))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("Content-Type"))?;
        search(content_type, content, depth)
    })
}
