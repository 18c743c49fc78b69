//! The phone and candidates that trickle in.

use super::daemon;
use crate::raw_peer::{RawPeer, header};
use crate::trickle::{Candidate, assert_invites_trickle, description};

#[test]
fn a_callers_candidates_are_checked_whether_they_come_before_or_after_the_answer() {
    let mut phone = daemon("");
    let mut caller = RawPeer::calling(phone.sip);
    let invite = caller.request("INVITE", &description());
    caller.send(&invite.replace("Max-Forwards", "Require: trickle-ice\r\nMax-Forwards"));
    let ringing = caller.expect("SIP/2.0 180");
    phone.expect_call("ringing");
    let to = header(&ringing, "To");
    let early = [false, true].map(|is_whole| Candidate::trickle(&mut caller, to, is_whole));
    phone.ctl("answer 1 --no-devices");
    assert_invites_trickle(&caller.receive(|it| it.contains("m=audio")));
    let late = Candidate::trickle(&mut caller, to, false);
    early
        .iter()
        .chain([&late])
        .for_each(Candidate::assert_is_checked);
}

#[test]
fn a_callee_is_told_that_it_may_trickle_and_its_candidate_is_checked() {
    let (phone, mut callee) = (daemon("[media]\nice = true"), RawPeer::new());
    phone.ctl(&format!("dial sip:{} --no-devices", callee.address()));
    let invite = callee.expect("INVITE");
    assert_invites_trickle(&invite);
    callee.respond(&invite, "200 OK", &description());
    callee.expect("ACK");
    callee.join(&invite);
    Candidate::trickle(&mut callee, header(&invite, "From"), false).assert_is_checked();
}
