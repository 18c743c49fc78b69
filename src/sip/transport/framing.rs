//! Cuts a stream into messages by their Content-Length (18.3).

use std::io;

use crate::sip::message::split_head;

/// Past this the connection is closed. The parser refuses less, with 513.
const MAX_OCTETS: usize = 64 * 1024;

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    Message(Vec<u8>),
    /// A keep-alive that wants a line end back (RFC 5626 4.4.1).
    Ping,
}

/// Takes the next piece off the front of `buffer`, if it is all there.
pub fn cut(buffer: &mut Vec<u8>) -> io::Result<Option<Piece>> {
    let blank = buffer.len() - buffer.trim_ascii_start().len();
    if buffer
        .drain(..blank)
        .filter(|&octet| octet == b'\n')
        .count()
        >= 2
    {
        return Ok(Some(Piece::Ping));
    }
    let (head, rest) = split_head(buffer);
    let is_whole = head.len() < buffer.len();
    let mut length = buffer.len() - rest.len();
    if is_whole {
        length = length.saturating_add(content_length(head)?);
    }
    if length > MAX_OCTETS {
        return Err(io::Error::other("a message is over 64 KiB"));
    }
    Ok((is_whole && length <= buffer.len())
        .then(|| Piece::Message(buffer.drain(..length).collect())))
}

fn content_length(head: &[u8]) -> io::Result<usize> {
    let head = String::from_utf8_lossy(head);
    let is_length = |name: &str| {
        ["Content-Length", "l"]
            .iter()
            .any(|it| name.trim_end().eq_ignore_ascii_case(it))
    };
    let field = head
        .lines()
        .filter_map(|line| line.split_once(':'))
        .find(|(name, _)| is_length(name));
    field
        .and_then(|(_, value)| value.trim().parse().ok())
        .ok_or_else(|| io::Error::other("a message has no Content-Length"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_come_out_whole_however_the_stream_is_split() {
        let messages = [
            "BYE x SIP/2.0\r\nl: 4\r\n\r\n\r\n\r\n",
            "SIP/2.0 200 OK\r\nContent-Length : 0\r\n\r\n",
        ];
        for size in 1..80 {
            let (mut buffer, mut pieces) = (Vec::new(), Vec::new());
            for chunk in messages.concat().as_bytes().chunks(size) {
                buffer.extend(chunk);
                pieces.extend(std::iter::from_fn(|| cut(&mut buffer).unwrap()));
            }
            assert_eq!(pieces, messages.map(|text| Piece::Message(text.into())));
        }
        assert_eq!(cut(&mut b"\r\n\r\n".to_vec()).unwrap(), Some(Piece::Ping));
    }

    #[test]
    fn a_message_with_no_end_in_sight_is_an_error() {
        for text in [
            "A\r\n\r\n".to_owned(),
            "A\r\nl: 70000\r\n\r\n".to_owned(),
            "A".repeat(70_000),
        ] {
            assert!(cut(&mut text.into_bytes()).is_err());
        }
    }
}
