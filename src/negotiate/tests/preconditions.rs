//! QoS preconditions.

use crate::negotiate::{Negotiator, Preconditions, Preferences};

fn negotiator(offers: bool) -> Negotiator {
    let mut negotiator = Negotiator::new("127.0.0.1:4000".parse().unwrap(), Preferences::default());
    negotiator.preconditions = Some(Preconditions::new(offers));
    negotiator
}

fn qos(sdp: &str) -> Vec<&str> {
    sdp.lines().filter(|line| line.contains(":qos ")).collect()
}

#[test]
fn the_callee_waits_for_the_callers_second_offer() {
    let (mut caller, mut callee) = (negotiator(true), negotiator(false));
    let (answer, _) = callee.answer(&caller.offer()).unwrap();
    assert_eq!(
        qos(&answer),
        [
            "a=curr:qos local sendrecv",
            "a=curr:qos remote none",
            "a=des:qos mandatory local sendrecv",
            "a=des:qos mandatory remote sendrecv",
            "a=conf:qos remote sendrecv",
        ]
    );
    assert!(!callee.preconditions.unwrap().are_met());
    caller.accept_answer(&answer).unwrap();
    assert!(caller.preconditions.unwrap().owes_confirmation());
    let (answer, _) = callee.answer(&caller.offer()).unwrap();
    assert!(answer.contains("a=curr:qos remote sendrecv") && !answer.contains("a=conf"));
    assert!(
        callee.preconditions.unwrap().are_met()
            && !caller.preconditions.unwrap().owes_confirmation()
    );
}

#[test]
fn a_peer_that_knows_none_ends_them() {
    let (mut caller, mut callee) = (negotiator(true), negotiator(false));
    callee.preconditions = None;
    let (answer, _) = callee.answer(&caller.offer()).unwrap();
    caller.accept_answer(&answer).unwrap();
    assert!(!caller.preconditions.unwrap().owes_confirmation() && qos(&caller.offer()).is_empty());
}

#[test]
fn from_end_to_end_only_the_peers_sending_is_awaited() {
    let offer =
        negotiator(false).offer() + "a=curr:qos e2e none\r\na=des:qos mandatory e2e sendrecv\r\n";
    let mut callee = negotiator(false);
    assert!(
        callee
            .answer(&offer)
            .unwrap()
            .0
            .contains("a=curr:qos e2e send\r\n")
    );
    assert!(!callee.preconditions.unwrap().are_met());
    callee
        .answer(&offer.replace("e2e none", "e2e send"))
        .unwrap();
    assert!(callee.preconditions.unwrap().are_met());
}
