//! The answer that an ACK owes to an offer that we will not take (13.2.2.4).

use std::net::IpAddr;

/// Declines every stream of `offer` (RFC 3264 6).
pub fn decline(offer: &str, local: IpAddr) -> String {
    let address = format!("IN IP{} {local}", if local.is_ipv4() { 4 } else { 6 });
    let streams = offer.lines().filter_map(|line| {
        let mut words = line.trim().strip_prefix("m=")?.split_whitespace();
        let (media, protocol, format) = (words.next()?, words.nth(1)?, words.next()?);
        Some(format!("m={media} 0 {protocol} {format}\r\n"))
    });
    let mut answer = format!("v=0\r\no=- 1 1 {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n");
    answer.extend(streams);
    answer
}
