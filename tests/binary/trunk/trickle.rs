//! Candidates that trickle in are the trunk's own business, on either leg.

use super::*;
use crate::trickle::{Candidate, assert_invites_trickle, description};

#[test]
fn each_legs_candidates_are_checked_and_none_is_passed_on() {
    let mut rig = Rig::new("peers.b.ice = true");
    rig.invite_as(&description(), |it| it);
    let onward = rig.b.expect("INVITE");
    assert_invites_trickle(&onward);
    rig.b.respond(&onward, "180 Ringing", "");
    let ringing = rig.a.expect("SIP/2.0 180");
    rig.b.join(&onward);
    let early = [
        Candidate::trickle(&mut rig.a, header(&ringing, "To"), false),
        Candidate::trickle(&mut rig.b, header(&onward, "From"), true),
    ];
    rig.b.respond(&onward, "200 OK", &description());
    assert_invites_trickle(&rig.a.receive(|it| it.contains("m=audio")));
    let late = Candidate::trickle(&mut rig.a, header(&ringing, "To"), false);
    early
        .iter()
        .chain([&late])
        .for_each(Candidate::assert_is_checked);

    // An INFO that does cross comes after any that should not have.
    let info = rig
        .a
        .request("INFO", "hello")
        .replace("application/sdp", "text/plain");
    rig.a.exchange(&info, 200);
    assert_eq!(body(&rig.b.expect("INFO")), "hello");
}
