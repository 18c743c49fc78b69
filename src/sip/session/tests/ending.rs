//! CANCEL and BYE.

use super::*;
use crate::sip::session::MAX_REMEMBERED;

#[test]
fn a_cancel_waits_for_a_provisional_response_and_brings_487() {
    let mut caller = Side::caller(sdp("offer"));
    let mut callee = Side::callee(&caller.command(Command::HangUp).expect(&["INVITE"])[0]);
    caller.hear(&callee.expect(&["100"]));
    callee.hear(&caller.expect(&["CANCEL"]));
    caller.hear(&callee.expect(&["200", "487"]));
    assert_eq!(callee.hear(&caller.expect(&["ACK"])).wait(60), []);
    assert_eq!(caller.events(), [Event::Ended(End::Local)]);
    assert_eq!(callee.events(), [Event::Ended(End::Cancelled)]);
}

#[test]
fn a_cancel_that_crosses_the_200_is_followed_by_ack_and_bye() {
    let (mut caller, mut callee) = trying(sdp("offer"));
    let cancel = caller.command(Command::HangUp).expect(&["CANCEL"]);
    caller.hear(
        &callee
            .command(accept("answer"))
            .hear(&cancel)
            .expect(&["200", "200"]),
    );
    callee.hear(&caller.expect(&["ACK", "BYE"]));
    caller.hear(&callee.expect(&["200"]));
    assert_eq!(caller.events(), [Event::Ended(End::Local)]);
    assert_eq!(callee.events().last(), Some(&Event::Ended(End::PeerHungUp)));
}

#[test]
fn a_cancel_that_nobody_hears_still_ends_the_call() {
    let (mut caller, _) = trying(sdp("offer"));
    caller.command(Command::HangUp).expect(&["CANCEL"]);
    assert_eq!(times(&caller.wait(60), "CANCEL"), CAPPED);
    assert_eq!(caller.events(), [Event::Ended(End::Local)]);
}

#[test]
fn a_bye_is_repeated_and_a_repeated_bye_gets_its_200_again() {
    let (mut caller, mut callee) = established();
    let bye = callee.command(Command::HangUp).expect(&["BYE"]);
    assert_eq!(times(&callee.wait(60), "BYE"), CAPPED);
    assert_eq!(callee.events(), [Event::Ended(End::Local)]);
    caller.hear(&bye).hear(&bye).expect(&["200", "200"]);
    assert_eq!(caller.events(), [Event::Ended(End::PeerHungUp)]);
}

#[test]
fn the_callee_holds_its_bye_until_the_ack() {
    let (mut caller, mut callee) = trying(sdp("offer"));
    caller.hear(
        &callee
            .command(accept("answer"))
            .command(Command::HangUp)
            .expect(&["200"]),
    );
    callee.hear(&caller.expect(&["ACK"])).expect(&["BYE"]);
}

#[test]
fn byes_that_cross_end_both_sides() {
    let (mut caller, mut callee) = established();
    let ours = caller.command(Command::HangUp).sent();
    let theirs = callee.command(Command::HangUp).sent();
    for (side, bye) in [(&mut caller, theirs), (&mut callee, ours)] {
        side.hear(&bye).expect(&["200"]);
        assert_eq!(side.events(), [Event::Ended(End::Local)]);
    }
}

#[test]
fn a_bye_with_the_wrong_tag_or_an_old_cseq_ends_nothing() {
    let (mut caller, mut callee) = established();
    let bye = caller.command(Command::HangUp).sent().remove(0);
    callee
        .hear(&[bye.replace(&caller.session.dialog.local_tag, "other")])
        .expect(&["481"]);
    callee
        .hear(&[bye.replace("CSeq: 2", "CSeq: 0")])
        .expect(&["500"]);
    assert_eq!(callee.events(), []);
}

#[test]
fn a_flood_of_requests_in_a_call_does_not_grow_it() {
    let (mut caller, mut callee) = established();
    let options = caller.command(Command::HangUp).sent()[0].replace("BYE", "OPTIONS");
    for sequence in 2..200 {
        callee
            .hear(&[options.replace("CSeq: 2", &format!("CSeq: {sequence}"))])
            .expect(&["200"]);
    }
    assert_eq!(callee.session.servers.len(), MAX_REMEMBERED);
}
