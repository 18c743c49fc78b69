//! Record-Route, Route and the remote target.

use super::*;
use crate::sip::transport::{Destination, Transmit};

fn through(record_route: &str) -> (Side, Side) {
    let mut caller = Side::caller(sdp("offer"));
    let recorded = format!("Record-Route: {record_route}\r\nFrom:");
    let mut callee = Side::callee(&caller.sent()[0].replace("From:", &recorded));
    caller.hear(&callee.command(accept("answer")).sent());
    callee.hear(&caller.sent());
    (caller, callee)
}

#[track_caller]
fn assert_bye(side: &mut Side, next_hop: &str, uri: &str, routes: &[&str]) {
    let Transmit { destination, text } = side
        .command(Command::HangUp)
        .session
        .take_transmits()
        .remove(0);
    assert_eq!(destination, Destination::Address(address(next_hop)));
    assert!(text.starts_with(&format!("BYE {uri} SIP/2.0")), "{text}");
    let written: Vec<_> = text
        .lines()
        .filter_map(|line| line.strip_prefix("Route: "))
        .collect();
    assert_eq!(written, routes);
}

#[test]
fn the_recorded_route_is_followed_in_opposite_orders() {
    let (near_callee, near_caller) = ("<sip:127.0.0.8;lr=on;x=%41>", "<sip:127.0.0.9:5070;lr>");
    let (mut caller, mut callee) = through(&format!("{near_callee}, {near_caller}"));
    assert_bye(
        &mut caller,
        "127.0.0.9:5070",
        "sip:amrd@127.0.0.2:5062",
        &[near_caller, near_callee],
    );
    assert_bye(
        &mut callee,
        "127.0.0.8:5060",
        "sip:amrd@127.0.0.1:5061",
        &[near_callee, near_caller],
    );
}

#[test]
fn a_strict_router_gets_its_own_uri_in_the_request_line() {
    let (mut caller, _) = through("<sip:127.0.0.8>");
    assert_bye(
        &mut caller,
        "127.0.0.8:5060",
        "sip:127.0.0.8",
        &["<sip:amrd@127.0.0.2:5062>"],
    );
}

#[test]
fn a_reinvite_and_its_200_each_move_the_target() {
    let (mut caller, mut callee) = established();
    let moved =
        |text: &String| text.replace("Contact: <sip:amrd@127.0.0.", "Contact: <sip:%2B1@127.0.1.");
    let invite = caller
        .command(Command::Reinvite {
            offer: sdp("again"),
        })
        .sent();
    let responses = callee
        .hear(&[moved(&invite[0])])
        .command(accept("answer"))
        .sent();
    callee.hear(&caller.hear(&[moved(&responses[1])]).sent());
    assert_bye(
        &mut caller,
        "127.0.1.2:5062",
        "sip:%2B1@127.0.1.2:5062",
        &[],
    );
    assert_bye(
        &mut callee,
        "127.0.1.1:5061",
        "sip:%2B1@127.0.1.1:5061",
        &[],
    );
}

#[test]
fn a_caller_that_keeps_its_next_hop_sends_nothing_elsewhere() {
    let profile = crate::sip::Profile {
        keeps_next_hop: true,
        ..Default::default()
    };
    let target = format!("sip:bob@{CALLEE}").parse().unwrap();
    let (dialog, now) = (
        Dialog::towards(target, address("127.0.0.7:5070"), address(CALLER), &profile),
        Instant::now(),
    );
    let mut caller = Side {
        session: Session::outgoing(dialog, sdp("offer"), now),
        now,
    };
    let mut callee = Side::callee(&caller.sent()[0]);
    caller.hear(&callee.command(accept("answer")).sent());
    callee.hear(&caller.sent());
    assert_bye(
        &mut caller,
        "127.0.0.7:5070",
        "sip:amrd@127.0.0.2:5062",
        &[],
    );
}
