//! The trunk's calls outlive the daemon, and do not depend on the store.

use std::fs;

use test_support::{Relay, free_udp_port, free_udp_ports};

use super::*;

struct Answered {
    trunk: Relay,
    a: RawPeer,
    b: RawPeer,
    /// The 200 that `a` got, and the INVITE that `b` did.
    told: [String; 2],
}

fn answered_call() -> Answered {
    let (mut a, mut b, port) = (RawPeer::new(), RawPeer::new(), free_udp_port());
    let (first, last) = free_udp_ports().into_inner();
    let config = format!(
        "[rtp]\nports = '{first}-{last}'\n[state]\nfolder = 'state'\n[service]\ncall-records = 'calls.jsonl'\n\
         [trunk]\nlisten = '127.0.0.1:{port}'\nroutes = [{{ to = 'b' }}]\npeers.a.address = '{}'\n\
         peers.b = {{ address = '{}', user = 'us', password = 'hunter2' }}",
        a.address(),
        b.address()
    );
    let mut trunk = Relay::amrd(env!("CARGO_BIN_EXE_amrd"), &config);
    trunk.process.wait_for_line("carrying the calls");
    a.call(([127, 0, 0, 1], port).into());
    let invite = a.request("INVITE", &a.sdp("sendrecv"));
    a.send(&invite);
    let onward = b.expect("INVITE");
    b.respond(&onward, "200 OK", &b.sdp("sendrecv"));
    b.join(&onward);
    let accepted = a.exchange(&invite, 200);
    let ack = a.request("ACK", "");
    a.send(&ack);
    Answered {
        trunk,
        a,
        b,
        told: [accepted, onward],
    }
}

fn sequence(request: &str) -> u32 {
    header(request, "CSeq")
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_reinvite_and_a_bye_cross_after_each_restart() {
    let Answered {
        mut trunk,
        mut a,
        mut b,
        told,
    } = answered_call();
    let file = trunk.wait_for_snapshot("\"callee\"");
    assert_lacks(&fs::read_to_string(file).unwrap(), "hunter2");
    let mut last = sequence(&told[1]);
    for (signal, direction, reply) in [
        ("KILL", "sendonly", "recvonly"),
        ("TERM", "sendrecv", "sendrecv"),
    ] {
        trunk.stop(signal);
        trunk.start_again();
        trunk.process.wait_for_line("restored=1");
        let reinvite = a.request("INVITE", &a.sdp(direction));
        a.send(&reinvite);
        let challenged = b.receive(|it| {
            it.starts_with("INVITE") && it.contains(direction) && sequence(it) > last
        });
        b.respond(
            &challenged,
            "401 Unauthorized\r\nWWW-Authenticate: Digest realm=\"b\", nonce=\"1\"",
            "",
        );
        let onward =
            b.receive(|it| it.starts_with("INVITE") && sequence(it) > sequence(&challenged));
        assert_has(&onward, "Authorization: Digest|tag=raw");
        for name in ["Call-ID", "From"] {
            assert_eq!(header(&onward, name), header(&told[1], name));
        }
        assert_eq!(audio_address(&onward), audio_address(&told[1]));
        last = sequence(&onward);
        b.respond(&onward, "200 OK", &b.sdp(reply));
        assert_has(&a.exchange(&reinvite, 200), reply);
        let ack = a.request("ACK", "");
        a.send(&ack);
        assert_heard(&a, &told[0], &b, [0, 0]);
    }
    assert_heard(&b, &told[1], &a, [0, 0]);
    b.hang_up();
    a.respond(&a.expect("BYE"), "200 OK", "");
    wait_until("an empty folder", || trunk.snapshots().is_empty());
    trunk.stop("TERM");
    let [record] = &trunk.records()[..] else {
        panic!("{:?}", trunk.records())
    };
    assert_eq!(
        (&record["status"], &record["hung_up_by"]),
        (&200.into(), &"callee".into())
    );
    let time = |name: &str| humantime::parse_rfc3339(record[name].as_str().unwrap()).unwrap();
    let by_clock = time("ended")
        .duration_since(time("answered"))
        .unwrap()
        .as_millis() as u64;
    assert!(
        record["duration_ms"].as_u64().unwrap() * 2 > by_clock,
        "{record}"
    );
    assert_eq!(record["call_id_out"], header(&told[1], "Call-ID"));
}

#[test]
fn a_call_whose_peer_has_left_the_configuration_is_hung_up_and_recorded() {
    let Answered {
        mut trunk, a, b, ..
    } = answered_call();
    trunk.wait_for_snapshot("\"callee\"");
    trunk.stop("TERM");
    let path = trunk.folder.path().join("amrd.toml");
    fs::write(
        &path,
        fs::read_to_string(&path)
            .unwrap()
            .replace("peers.a.", "peers.c."),
    )
    .unwrap();
    trunk.start_again();
    a.expect("BYE");
    b.expect("BYE");
    wait_until("its record", || trunk.records().len() == 1);
    wait_until("an empty folder", || trunk.snapshots().is_empty());
}

#[test]
fn while_the_folder_fails_calls_go_on_and_afterwards_all_are_written() {
    let mut rig = Rig::new("[state]\nfolder = 'files/state'");
    let folder = rig.daemon.file("state");
    fs::remove_dir(&folder).unwrap();
    fs::write(&folder, "").unwrap();
    let (accepted, _) = rig.connect(["0", "0"]);
    let health = || rig.daemon.http("GET /health", "", "");
    let bearer = format!("Authorization: Bearer {}\r\n", rig.daemon.ctl("token"));
    let metrics = || rig.daemon.http("GET /metrics", &bearer, "").2;
    wait_until("a fault", || {
        health().2.starts_with("degraded: the store has failed")
    });
    assert_eq!(health().0, 200);
    assert_has(&metrics(), "amrd_state_store_up 0");
    assert_heard(&rig.a, &accepted, &rig.b, [0, 0]);

    fs::remove_file(&folder).unwrap();
    wait_until("health", || health().2 == "ok\n");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    assert_has(&metrics(), "amrd_state_store_up 1");
}
