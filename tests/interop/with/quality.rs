//! Kamailio's MOS variables, filled by amrd and by rtpengine after the same lossy call.

use std::collections::HashMap;
use std::process::Command;

use serde_json::{Value, json};
use test_support::*;

use crate::fixture::amrd;
use crate::fixture::kamailio::Kamailio;

const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/fixture/mos.cfg");
const LOSE_ONE_IN_TEN: &str = "add table ip faults; \
    add chain ip faults in { type filter hook input priority 0; }; \
    add rule ip faults in udp sport 40000 numgen inc mod 10 == 5 drop";

/// Makes a call in which the caller's speech is lossy, and checks what either relay must give.
/// Gives the averages of the caller's label and the callee's.
fn rate_call(relay: &Relay) -> Option<[f64; 2]> {
    Process::run(Command::new(peer("nft")?).arg(LOSE_ONE_IN_TEN));
    let (_callee, port) = amrd::answer(&mut amrd::command(), &["--echo".into()]);
    let mut caller = amrd::daemon("[rtp]\nports = '40000-40001'\n[media]\ncodecs = ['pcma']");
    let definitions = [
        format!("NODE=\"udp:127.0.0.1:{}\"", relay.port),
        format!("CALLEE=\"{}\"", amrd::uri(port)),
    ];
    let mut kamailio = Kamailio::start(CONFIG.as_ref(), &definitions)?;
    wait_for_udp_listener(5060);
    caller.ctl("dial sip:echo@127.0.0.1:5060 --no-devices");
    caller.expect_call("active");
    let query = json!({"command": "query", "call-id": relay.calls()[0]});
    wait_until("the round trips of both legs", || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        let reply = relay.request(&query);
        let has_both = |source: &&Value| {
            let time = |key| source["average MOS"][key].as_u64().unwrap_or(0);
            (1..time("round-trip time")).contains(&time("round-trip time leg"))
        };
        reply["SSRC"]
            .as_object()
            .unwrap()
            .values()
            .filter(has_both)
            .count()
            == 2
    });
    caller.ctl("hang-up 1");

    let line = kamailio.process.wait_for_line("MOS min=");
    println!("{line}");
    let variables: HashMap<_, _> = line
        .split(' ')
        .filter_map(|it| it.split_once('='))
        .collect();
    let number = |name| variables[name].trim().parse::<f64>().expect(name);
    assert!(number("min") < number("average") && number("average") < number("max"));
    assert!(number("max") > 4.0 && number("max_loss") == 0.0);
    assert!((8.0..=13.0).contains(&number("min_loss")));
    assert!(variables["min_at"].starts_with("0:") && number("samples") >= 1.0);
    assert!(
        number("jitter") < 100.0 && number("round_trip") > 0.0 && number("round_trip_leg") > 0.0
    );
    Some(["caller", "callee"].map(number))
}

#[test]
fn amrd_fills_kamailios_mos_variables_by_what_each_side_sends() {
    in_network_namespace(|| {
        if let Some([caller, callee]) = rate_call(&Relay::amrd(env!("CARGO_BIN_EXE_amrd"), "")) {
            assert!(caller < 3.0 && callee > 4.0);
        }
    });
}

#[test]
fn rtpengine_fills_the_same_mos_variables_by_what_each_side_hears() {
    in_network_namespace(|| {
        let relay = Relay::rtpengine(30_000..=30_100, &["--num-threads=2"]);
        if let Some([caller, callee]) = relay.as_ref().and_then(rate_call) {
            assert!(callee < caller);
        }
    });
}
