//! The course of calls.

use serde_json::json;

use super::{connected, daemon};

#[test]
fn a_call_with_preconditions_and_srtp_is_held_resumed_and_hung_up() {
    let (mut alice, mut bob) = connected("[media]\nsrtp = 'required'\npreconditions = true");
    assert!(alice.process.stderr().contains("UPDATE sip:"));
    let table = alice.ctl("calls");
    assert!(
        table.contains("outgoing  active") && table.contains("AMR-WB SRTP"),
        "{table}"
    );
    for (command, is_held) in [("hold 1", true), ("resume 1", false)] {
        alice.ctl(command);
        alice.expect(&[&format!("\"held\":{is_held}")]);
        assert_eq!(
            bob.expect_call("active")["legs"][0]["sent"]["active"],
            !is_held
        );
    }
    bob.ctl("hang-up 1");
    assert_eq!(alice.expect_call("ended")["end"]["cause"], "remote");
    assert_eq!(bob.expect_call("ended")["end"]["cause"], "local");
    assert_eq!(alice.json("calls"), json!([]));
    assert!(
        !alice.process.output().contains("inline:"),
        "a key is in the log"
    );
}

#[test]
fn a_refusal_a_cancel_and_a_dead_address_each_end_with_their_cause() {
    let (mut alice, mut bob) = (daemon(""), daemon(""));
    let dial = format!("dial sip:{};transport=tcp", bob.sip);
    alice.ctl(&dial);
    bob.expect_call("ringing");
    bob.ctl("reject 1 --status 603");
    assert_eq!(alice.expect_call("ended")["end"]["status"], 603);
    assert_eq!(bob.expect_call("ended")["end"]["cause"], "local");

    alice.ctl(&dial);
    bob.expect_call("ringing");
    alice.ctl("hang-up 2");
    assert_eq!(bob.expect_call("ended")["end"]["cause"], "remote");
    alice.expect_call("ended");

    bob.process.signal("TERM");
    bob.process.wait_for_success();
    alice.ctl(&dial);
    let end = alice.expect_call("ended")["end"].take();
    assert!(
        end["cause"] == "failed" && end["reason"].to_string().contains("refused"),
        "{end}"
    );
}

#[test]
fn a_second_call_on_the_devices_holds_the_first_and_missing_devices_end_neither() {
    let (mut alice, bob) = (daemon(""), daemon("[sip.answer]"));
    for _ in 0..2 {
        alice.ctl(&format!("dial sip:{}", bob.sip));
        alice.expect_call("active");
    }
    for (resumed, expected) in [(2, [true, false]), (1, [false, true])] {
        alice.ctl(&format!("resume {resumed}"));
        let is_held = |id| alice.json(&format!("calls {id}"))["held"] == true;
        test_support::wait_until("the hold", || [1, 2].map(is_held) == expected);
    }
}

#[test]
fn a_transfer_is_followed_only_where_that_is_configured() {
    let carol = daemon("[sip.answer]");
    let transfer = format!("transfer 1 carol@{}", carol.sip);
    let (mut alice, _bob) = connected("");
    alice.ctl(&transfer);
    assert_eq!(alice.expect(&["\"transfer\""])["status"], 603);
    assert_eq!(alice.json("calls 1")["state"], "active");

    let (mut alice, mut bob) = connected("follow-transfers = true");
    alice.ctl(&transfer);
    assert_eq!(alice.expect(&["\"transfer\""])["status"], 200);
    assert_eq!(bob.expect_call("ended")["id"], "1");
    assert_eq!(
        bob.json("calls 2")["to"],
        format!("sip:carol@{}", carol.sip)
    );
    assert_eq!(carol.json("calls")[0]["state"], "active");
}
