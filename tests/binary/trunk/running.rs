//! What an operator sees: call records, peers, metrics, and the check of a configuration.

use serde_json::json;

use super::*;
use crate::amrd::Folder;

impl Rig {
    /// Waits for the record of the call with this number.
    fn record(&self, id: u64) -> Value {
        let find = || self.daemon.records().into_iter().find(|it| it["id"] == id);
        wait_until("a record", || find().is_some());
        find().unwrap()
    }
}

#[track_caller]
fn assert_fields(record: &Value, expected: Value) {
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(record.get(name), Some(value), "{name} in {record}");
    }
}

#[test]
fn a_record_is_enough_to_bill_from_and_metrics_count_each_peers_legs() {
    let route = "strip = 2, prepend = '+44', calling = [{ prepend = '0' }]";
    let mut rig = Rig::new(&format!(
        "routes = [{{ to = 'b', {route} }}, {{ to = 'c', {route} }}]"
    ));
    let invite = rig.invite("P-Asserted-Identity: <tel:+15550199>");
    rig.b.respond(&rig.b.expect("INVITE"), "503 x", "");
    let onward = rig.c.expect("INVITE");
    rig.c.respond(&onward, "200 OK", &rig.c.sdp("sendrecv"));
    rig.confirm(&invite);
    assert_has(
        &rig.daemon.ctl("peers"),
        &format!("{}  up       1", rig.c.address()),
    );
    rig.c.join(&onward);
    rig.c.hang_up();
    let record = rig.record(1);
    assert_fields(
        &record,
        json!({
            "version": 1, "kind": "trunk", "label": "a to +44rd at c", "way": "forward",
            "caller_peer": "a", "callee_peer": "c", "calling_in": "raw", "calling_out": "0raw",
            "called_in": "amrd", "called_out": "+44rd", "asserted": "+15550199", "withheld": false,
            "call_id_in": header(&invite, "Call-ID"), "call_id_out": header(&onward, "Call-ID"),
            "attempts": 2, "status": 200, "hung_up_by": "callee",
        }),
    );
    let times = ["started", "answered", "ended"].map(|name| record[name].as_str().unwrap());
    assert!(
        times.is_sorted() && record["duration_ms"].as_u64() > Some(0),
        "{record}"
    );

    rig.invite("");
    rig.b.respond(&rig.b.expect("INVITE"), "486 x", "");
    let unanswered =
        json!({ "status": 486, "answered": null, "duration_ms": 0, "hung_up_by": "callee" });
    assert_fields(&rig.record(2), unanswered);
    rig.connect(["0", "0"]);
    rig.a.hang_up();
    assert_fields(
        &rig.record(3),
        json!({ "status": 200, "hung_up_by": "caller" }),
    );
    let invite = rig.invite("");
    rig.b.respond(&rig.b.expect("INVITE"), "180 Ringing", "");
    rig.daemon.ctl("hang-up r4");
    rig.a.exchange(&invite, 480);
    rig.b.expect("CANCEL");
    assert_fields(
        &rig.record(4),
        json!({ "status": 480, "hung_up_by": "trunk" }),
    );

    let bearer = format!("Authorization: Bearer {}\r\n", rig.daemon.ctl("token"));
    assert_eq!(rig.daemon.http("DELETE /v1/calls/r4", &bearer, "").0, 404);
    let metrics = rig.daemon.http("GET /metrics", &bearer, "").2;
    for (peer, direction, counts) in [
        ("a", "in", [4, 2, 2]),
        ("b", "out", [4, 1, 3]),
        ("c", "out", [1, 1, 0]),
    ] {
        for (name, count) in ["attempts", "answers", "failures"].into_iter().zip(counts) {
            let labels = format!("peer=\"{peer}\",direction=\"{direction}\"");
            assert_has(
                &metrics,
                &format!("amrd_peer_{name}_total{{{labels}}} {count}\n"),
            );
        }
    }
    assert_has(
        &metrics,
        "amrd_peer_up{peer=\"b\"} 1|amrd_peer_calls{peer=\"b\"} 0",
    );
}

#[test]
fn check_names_what_is_wrong_with_ports_and_peers() {
    let folder = Folder::new();
    let peer = "[trunk.peers.a]\naddress = '127.0.0.1'";
    for (config, words) in [
        ("[sip]\n[trunk]", &["[sip]", "[trunk]", "5060"][..]),
        (
            "[ng]\n[trunk]\nlisten = '0.0.0.0:2223'",
            &["[ng]", "UDP port 2223"],
        ),
        (
            "[api]\n[sip]\nlisten = '[::]:8867'",
            &["[api]", "TCP port 8867"],
        ),
        ("[trunk]\ntls-port = 5061", &["`certificate-file`"]),
        ("[trunk]\nca-file = 'absent'", &["`ca-file` in [trunk]"]),
        ("[trunk.peers.a]\naddress = 'x@a.test'", &["`address`"]),
        (&format!("{peer}\nregister = true"), &["`register` needs"]),
        (
            &format!("{peer}\nadd-headers.Via = 'x'"),
            &["line 3", "Via"],
        ),
        (&format!("{peer}\nfrom-domain = 'a;b'"), &["`from-domain`"]),
        (
            "trunk.peers.a.address = '127.0.0.0/8'\ntrunk.routes = [{ to = 'a' }]",
            &["range"],
        ),
    ] {
        folder.write("amrd.toml", config);
        folder.assert_fails("check --config amrd.toml", words);
    }
    let apart = "[sip]\n[trunk]\nlisten = '127.0.0.2:5060'\n[ng]\nlisten = '127.0.0.1:8867'\n[api]";
    folder.write("amrd.toml", apart);
    folder.run("check --config amrd.toml");
}

#[test]
fn the_manuals_example_is_valid() {
    let page = include_str!("../../../docs/trunk.md");
    let example = page.split("```").find_map(|it| it.strip_prefix("toml"));
    let folder = Folder::new();
    folder.write("trunk.toml", example.unwrap());
    folder.run("check --config trunk.toml");
}

#[test]
fn a_call_is_recorded_for_its_peer_or_when_the_api_asks() {
    for is_configured in [true, false] {
        let keys = format!("peers.b.record = {is_configured}\n[relay]\nrecord-folder = 'files'");
        let mut rig = Rig::new(&keys);
        let (accepted, _) = rig.connect(["0", "0"]);
        let recording = || rig.daemon.json("calls r1")["recording"].take();
        if !is_configured {
            assert_eq!(recording(), Value::Null);
            let token = format!("Authorization: Bearer {}\r\n", rig.daemon.ctl("token"));
            assert_eq!(
                rig.daemon.http("POST /v1/calls/r1/record", &token, "").0,
                204
            );
        }
        let path = rig.daemon.file(recording().as_str().unwrap());
        rig.a.send_rtp(&pcmu(7), audio_address(&accepted));
        rig.b.receive_rtp();
        rig.daemon.ctl("record r1");
        assert!(std::fs::read(path).unwrap().ends_with(&pcmu(7)));
    }
}
