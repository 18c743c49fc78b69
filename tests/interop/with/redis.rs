//! One node that keeps its calls in Redis, with a password and TLS, while Redis fails.

use std::net::UdpSocket;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;
use test_support::*;

const PASSWORD: &str = "open-sesame";

struct Rig {
    relay: Relay,
    redis: Redis,
    certificates: TempDir,
    phones: [UdpSocket; 2],
}

impl Rig {
    fn start(password: &str) -> Option<Self> {
        let certificates = TempDir::new().unwrap();
        let at = certificates.path().display();
        shell(&format!(
            "cd {at}; new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
             $new -subj /CN=authority -keyout ca.key -out ca.pem
             $new -subj /CN=node -keyout node.key -out node.pem -CA ca.pem -CAkey ca.key \
                 -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        ));
        let redis = Redis::start(&format!(
            "bind 127.0.0.1\nport 0\ntls-port 6379\nrequirepass {PASSWORD}\n\
             tls-ca-cert-file {at}/ca.pem\ntls-cert-file {at}/node.pem\ntls-key-file {at}/node.key"
        ))?;
        let config = format!(
            "[log]\nlevel = 'trace'\n[state]\nredis = 'rediss://127.0.0.1/3'\npassword = '{password}'\n\
             ca-file = '{at}/ca.pem'\ncertificate-file = '{at}/node.pem'\nkey-file = '{at}/node.key'"
        );
        let phones = [0, 1].map(|_| UdpSocket::bind("127.0.0.1:0").unwrap());
        phones[1].set_read_timeout(Some(PATIENCE)).unwrap();
        Some(Self {
            relay: Relay::amrd(env!("CARGO_BIN_EXE_amrd"), &config),
            redis,
            certificates,
            phones,
        })
    }

    fn ask_redis(&self, command: &str) -> String {
        let login = format!("--tls --cacert ca.pem --cert node.pem --key node.key -n 3 {command}");
        let mut cli = Command::new("redis-cli");
        cli.env("REDISCLI_AUTH", PASSWORD)
            .current_dir(&self.certificates);
        Process::run(cli.args(login.split(' '))).trim().to_owned()
    }

    #[track_caller]
    fn wait_for_snapshots(&self, count: usize) {
        wait_until(&format!("{count} snapshots"), || {
            self.ask_redis("hlen amrd:{default}:snapshots") == count.to_string()
        });
    }

    /// Sets a call up, or answers it again, and sends a packet through it.
    fn assert_carries(&self, call: &str, is_new: bool) {
        let sdp =
            |side: usize| audio_sdp(self.phones[side].local_addr().unwrap(), "8|b=RS:0|b=RR:0");
        if is_new {
            self.relay.offer(call, &sdp(0), json!({}));
        }
        let near = audio_address(&self.relay.answer(call, &sdp(1), json!({})));
        self.phones[0]
            .send_to(&rtp_packet(8, 1, 0, 9, &[0; 160]), near)
            .unwrap();
        assert_eq!(self.phones[1].recv(&mut [0; 200]).unwrap(), 172);
    }
}

#[test]
fn calls_go_on_while_redis_is_slow_or_gone_and_are_all_written_when_it_is_back() {
    in_network_namespace(|| {
        let Some(mut rig) = Rig::start(PASSWORD) else {
            return;
        };
        rig.assert_carries("first", true);
        rig.assert_carries("ended", true);
        rig.wait_for_snapshots(2);

        rig.redis.process.signal("STOP");
        rig.relay.process.wait_for_line("the store has failed");
        rig.assert_carries("second", true);
        rig.assert_carries("third", true);
        rig.relay.command("delete", "ended", json!({}));
        rig.redis.process.signal("CONT");
        rig.relay.process.wait_for_line("the store works again");
        rig.wait_for_snapshots(3);

        rig.redis.kill();
        rig.redis.start_again();
        rig.wait_for_snapshots(3);
        assert_eq!(rig.ask_redis("flushdb"), "OK");
        rig.wait_for_snapshots(3);

        // It starts without Redis, takes a new call, and finds the old ones later.
        assert!(!rig.relay.process.output().contains(PASSWORD));
        rig.relay.stop("KILL");
        rig.redis.process.signal("STOP");
        rig.relay.start_again();
        rig.relay.process.wait_for_line("restored=0");
        rig.assert_carries("fourth", true);
        rig.redis.process.signal("CONT");
        rig.relay.process.wait_for_line("restored=3");
        for call in ["first", "second", "third", "fourth"] {
            rig.assert_carries(call, false);
            rig.relay.command("delete", call, json!({}));
        }
        wait_until("no call to be left", || {
            rig.ask_redis("keys *") == "amrd:{default}:owner"
        });
    });
}

#[test]
fn a_wrong_password_is_named_as_the_cause_and_stops_no_call() {
    in_network_namespace(|| {
        let Some(mut rig) = Rig::start("a-wrong-guess") else {
            return;
        };
        let line = rig.relay.process.wait_for_line("the store has failed");
        assert!(line.contains("WRONGPASS"), "{line}");
        rig.assert_carries("call", true);
        assert!(!rig.relay.process.output().contains("a-wrong-guess"));
    });
}
