//! How the program and its rules begin and end.

use std::fs;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use test_support::{Process, free_udp_port};

use super::*;

/// The kernel forwards a packet while it is being sent, so a longer wait would show no more.
const AT_ONCE: Duration = Duration::from_millis(50);

fn amrd_with(capabilities: &str) -> Command {
    let mut command = Command::new("setpriv");
    command.args([&format!("--bounding-set=-all{capabilities}"), AMRD]);
    command
}

#[test]
fn two_capabilities_are_enough_and_amrd_names_the_one_that_it_lacks() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd_by(
            &mut amrd_with(",+bpf,+net_admin"),
            free_udp_port(),
            IN_KERNEL,
        );
        Call::on_loopback(&relay).talk_until_in_kernel();
        let config = relay.folder.path().join("amrd.toml");
        for (held, words) in [
            ("", "lacks CAP_BPF and CAP_NET_ADMIN;"),
            (",+bpf", "lacks CAP_NET_ADMIN;"),
            (",+net_admin", "lacks CAP_BPF;"),
        ] {
            let mut amrd = Process::spawn(amrd_with(held).args(["run", "--config"]).arg(&config));
            assert_eq!(amrd.wait().code(), Some(1));
            assert!(amrd.stderr().contains(words), "{}", amrd.stderr());
        }
    });
}

#[test]
fn a_rule_works_while_amrd_is_stopped_and_ends_when_it_is_killed() {
    in_network_namespace_as_root(|| {
        let mut relay = Relay::amrd(AMRD, IN_KERNEL);
        let mut call = Call::on_loopback(&relay);
        let (id, stat) = (
            relay.process.id(),
            format!("/proc/{}/task/*/stat", relay.process.id()),
        );
        // A worker that is stopped while it reads the log has the rule shut, so try until one is not.
        wait_until("a packet to cross with amrd stopped", || {
            call.talk_until_in_kernel();
            shell(&format!(
                "kill -STOP {id}; while grep -qv ') T ' {stat}; do sleep 0.01; done"
            ));
            let packet = call.phones[0].next_packet(8, &[1; 160]);
            call.phones[0].send(&packet);
            let has_crossed = call.phones[1].receive_within(AT_ONCE).is_some();
            if !has_crossed {
                shell(&format!("kill -CONT {id}"));
                call.phones[1].receive();
            }
            has_crossed
        });
        let [mut caller, callee] = call.phones;
        relay.process.signal("KILL");
        relay.process.wait();
        let packet = caller.next_packet(8, &[2; 160]);
        caller.send(&packet);
        assert_eq!(callee.receive_within(AT_ONCE), None);
    });
}

#[test]
fn a_rule_ends_with_its_call_and_its_packets_are_in_the_totals() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd(AMRD, IN_KERNEL);
        let mut call = Call::on_loopback(&relay);
        call.talk_until_in_kernel();
        (0..20).for_each(|_| call.assert_crosses(0, 8, &[1; 160]));
        let [mut caller, callee] = call.phones;
        let deleted = relay.command("delete", "call", json!({}));
        assert_eq!(
            deleted["totals"]["RTP"]["packets"],
            caller.sent + callee.sent
        );
        let packet = caller.next_packet(8, &[2; 160]);
        caller.send(&packet);
        assert_eq!(callee.receive_within(AT_ONCE), None);
    });
}

#[test]
fn a_call_in_the_kernel_times_out_only_once_it_is_silent() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd(AMRD, &format!("{IN_KERNEL}[rtp]\ntimeout-seconds = 1"));
        let mut call = Call::on_loopback(&relay);
        call.talk_until_in_kernel();
        // Fewer than a log holds, so that none has to go through the socket.
        for _ in 0..50 {
            thread::sleep(Duration::from_millis(50));
            call.assert_crosses(0, 8, &[1; 160]);
        }
        assert!(packets_in_kernel(&relay, 0) > 40);
        wait_until("the silent call's end", || relay.calls().is_empty());
    });
}

#[test]
fn a_running_stream_leaves_the_kernel_and_comes_back_with_no_packet_lost_or_repeated() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd(AMRD, IN_KERNEL);
        let [mut caller, callee] = Call::on_loopback(&relay).phones;
        let addresses = [&caller, &callee].map(|it| it.socket.local_addr().unwrap());
        let is_done = AtomicBool::new(false);
        let count = |pointer| media(&relay, 0).pointer(pointer).unwrap().as_u64().unwrap();
        let wait_for_more = |pointer| {
            let before = count(pointer);
            wait_until(pointer, || count(pointer) > before + 20);
        };
        let (all, in_kernel) = ("/streams/0/stats/packets", "/packets in kernel");
        let recorded = thread::scope(|scope| {
            // Bursts of four, so that a command comes between a packet and the next.
            scope.spawn(|| {
                while !is_done.load(Ordering::Relaxed) && caller.sent < 60_000 {
                    let packets = [0; 4].map(|_| caller.next_packet(8, &[3; 160]));
                    packets.iter().for_each(|packet| caller.send(packet));
                    assert_eq!([0; 4].map(|_| callee.receive()), packets);
                    thread::sleep(Duration::from_millis(1));
                }
            });
            for _ in 0..10 {
                wait_for_more(in_kernel);
                negotiate(&relay, addresses, PCMA, json!({}));
            }
            wait_for_more(in_kernel);
            relay.command("start recording", "call", json!({}));
            let before = count(in_kernel);
            wait_for_more(all);
            assert_eq!(count(in_kernel), before);
            relay.command("stop recording", "call", json!({}));
            wait_for_more(in_kernel);
            is_done.store(true, Ordering::Relaxed);
            let files = fs::read_dir(&relay.folder)
                .unwrap()
                .map(|it| it.unwrap().path());
            let mut captures = files.filter(|path| path.extension().is_some_and(|it| it == "pcap"));
            fs::read(captures.next().unwrap()).unwrap()
        });
        assert!(recorded.len() > 20 * 172 && recorded.ends_with(&[3; 160]));
        assert_eq!(
            (count(all), count("/packets lost")),
            (caller.sent.into(), 0)
        );
    });
}

#[test]
fn a_played_digit_goes_on_from_the_last_packet_that_the_kernel_forwarded() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd(AMRD, IN_KERNEL);
        let mut call = Call::on_loopback(&relay);
        call.talk_until_in_kernel();
        (0..20).for_each(|_| call.assert_crosses(0, 8, &[1; 160]));
        relay.command("play DTMF", "call", json!({"code": "5"}));
        let (digit, next) = (call.phones[1].receive(), call.phones[0].next_packet(8, &[]));
        assert_eq!(
            (digit[1] & 0x7f, &digit[2..4], &digit[8..12]),
            (101, &next[2..4], &next[8..12])
        );
    });
}
