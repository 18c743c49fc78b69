//! Exchanges with peers whose SDP is written out in each test.

mod answering;
mod offering;
mod preconditions;
mod reading;
mod reoffers;
mod shared_offers;
mod srtp;

use amr_rtp_payload::Fmtp;

use super::*;

const SESSION: &str =
    "v=0\r\no=peer 7 7 IN IP4 127.0.0.2\r\ns=-\r\nc=IN IP4 127.0.0.2\r\nt=0 0\r\n";

/// A peer's description: the usual session lines, then these.
fn sdp(lines: &[&str]) -> String {
    format!("{SESSION}{}\r\n", lines.join("\r\n"))
}

/// A description with one AMR-WB type under this number.
fn wide(number: u8, fmtp: &str, more: &[&str]) -> String {
    let media = format!(
        "m=audio 4000 RTP/AVP {number}\r\na=rtpmap:{number} AMR-WB/16000\r\na=fmtp:{number} {fmtp}"
    );
    sdp(&[&[media.as_str()], more].concat())
}

fn endpoint_with(preferences: Preferences) -> Negotiator {
    Negotiator::new("127.0.0.1:5000".parse().unwrap(), preferences)
}

fn endpoint() -> Negotiator {
    endpoint_with(Preferences::default())
}

fn answer(offer: &str) -> (String, Agreed) {
    endpoint().answer(offer).unwrap()
}

fn status(offer: &str) -> u16 {
    endpoint()
        .answer(offer)
        .map_or_else(|error| error.sip_status(), |_| 200)
}

/// What follows `prefix` on each line that starts with it.
fn after<'a>(text: &'a str, prefix: &str) -> Vec<&'a str> {
    text.lines()
        .filter_map(|line| line.strip_prefix(prefix))
        .collect()
}

fn has_line(text: &str, wanted: &str) -> bool {
    text.lines().any(|line| line == wanted)
}

fn version(text: &str) -> u64 {
    after(text, "o=")[0]
        .split(' ')
        .nth(2)
        .unwrap()
        .parse()
        .unwrap()
}

fn fmtp(speech: SpeechType) -> Fmtp {
    match speech.codec {
        Codec::Amr(fmtp) => fmtp,
        other => panic!("{other} has no fmtp"),
    }
}
