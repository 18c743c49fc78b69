//! The daemon is killed at random points while calls come, change and go.

use std::net::{SocketAddr, UdpSocket};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use test_support::{PATIENCE, Relay, audio_address, audio_sdp, rtp_packet};

const KILLS: usize = 3;
/// A call that has been as it is for this long must survive.
const GRACE: Duration = Duration::from_secs(1);
/// The ports are on an address that no other test has, so nobody takes them between two runs.
const CONFIG: &str = "[rtp]\naddress = '127.20.0.1'\n[state]\nfolder = 'state'";

struct Call {
    name: String,
    callee: UdpSocket,
    /// Where the caller sends, and since when, once it is answered.
    answered: Option<(SocketAddr, Instant)>,
}

/// A proxy that gives up on a request when the daemon has gone.
struct Proxy {
    socket: UdpSocket,
    caller: UdpSocket,
    requests: usize,
    calls: Vec<Call>,
    deleted: Vec<(String, Instant)>,
}

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

impl Proxy {
    fn ask(
        &mut self,
        command: &str,
        name: &str,
        phone: Option<SocketAddr>,
        is_dead: &dyn Fn() -> bool,
    ) -> Option<Value> {
        self.requests += 1;
        let mut request = json!({"command": command, "call-id": name, "from-tag": "a"});
        if command != "offer"
            || self
                .calls
                .iter()
                .any(|it| it.name == name && it.answered.is_some())
        {
            request["to-tag"] = "b".into();
        }
        request["sdp"] = phone
            .map(|it| audio_sdp(it, "8|b=RS:0|b=RR:0"))
            .unwrap_or_default()
            .into();
        let (cookie, mut reply) = (format!("{} ", self.requests), vec![0; 65_536]);
        self.socket
            .send(format!("{cookie}{request}").as_bytes())
            .ok()?;
        while !is_dead() {
            let length = self.socket.recv(&mut reply).unwrap_or(0);
            if let Some(reply) = reply[..length].strip_prefix(cookie.as_bytes()) {
                return serde_json::from_slice(reply).ok();
            }
        }
        None
    }

    /// One request. `None` once the daemon has gone.
    fn step(&mut self, rng: &mut fastrand::Rng, is_dead: &dyn Fn() -> bool) -> Option<()> {
        let (caller, pick) = (
            self.caller.local_addr().ok(),
            rng.usize(..self.calls.len() + 10),
        );
        let Some(call) = self.calls.get(pick) else {
            let name = format!("call-{}", self.requests);
            self.ask("offer", &name, caller, is_dead)?;
            self.calls.push(Call {
                name,
                callee: socket(),
                answered: None,
            });
            return Some(());
        };
        let (name, callee) = (call.name.clone(), call.callee.local_addr().ok());
        match (call.answered, rng.u8(..8)) {
            (Some(_), 0) => {
                self.calls.swap_remove(pick);
                // While an offer is open, a delete would be taken for its refusal.
                self.ask("answer", &name, callee, is_dead)?;
                self.ask("delete", &name, None, is_dead)?;
                self.deleted.push((name, Instant::now()));
            }
            (Some(_), 1..4) => drop(self.ask("offer", &name, caller, is_dead)?),
            _ => {
                let reply = self.ask("answer", &name, callee, is_dead)?;
                let near =
                    audio_address(reply["sdp"].as_str().unwrap_or_else(|| panic!("{reply}")));
                self.calls[pick]
                    .answered
                    .get_or_insert((near, Instant::now()));
            }
        }
        Some(())
    }
}

#[test]
fn each_call_that_was_answered_a_second_earlier_survives() {
    let mut rng = fastrand::Rng::with_seed(test_support::test_seed());
    let mut relay = Relay::amrd(env!("CARGO_BIN_EXE_amrd"), CONFIG);
    let mut proxy = Proxy {
        socket: socket(),
        caller: socket(),
        requests: 0,
        calls: Vec::new(),
        deleted: Vec::new(),
    };
    proxy.socket.connect(("127.0.0.1", relay.port)).unwrap();
    proxy.socket.set_read_timeout(Some(GRACE / 20)).unwrap();
    let mut survivors = 0;
    for round in 0..KILLS {
        let life = GRACE + Duration::from_micros(rng.u64(200_000..500_000));
        let killed = thread::scope(|scope| {
            let killer = scope.spawn(|| {
                sleep(life);
                let killed = Instant::now();
                relay.stop("KILL");
                killed
            });
            while proxy.step(&mut rng, &|| killer.is_finished()).is_some() {
                sleep(Duration::from_millis(rng.u64(..8)));
            }
            killer.join().unwrap()
        });
        relay.start_again();
        let listed = relay.request(&json!({"command": "list", "limit": 10_000}));
        let is_listed = |name: &str| listed["calls"].as_array().unwrap().contains(&name.into());
        for (name, _) in proxy.deleted.iter().filter(|it| it.1 + GRACE <= killed) {
            assert!(!is_listed(name), "{name} is back");
        }
        proxy
            .calls
            .retain(|it| it.answered.is_some_and(|(_, at)| at + GRACE <= killed));
        proxy.deleted.clear();
        for call in &proxy.calls {
            assert!(is_listed(&call.name), "{} is lost", call.name);
            let (packet, mut heard) = (
                rtp_packet(8, round as u16, 0, 9, &[round as u8; 160]),
                [0; 172],
            );
            proxy
                .caller
                .send_to(&packet, call.answered.unwrap().0)
                .unwrap();
            call.callee.recv(&mut heard).expect(&call.name);
            assert_eq!(heard[..], packet);
            survivors += 1;
        }
        assert!(
            !relay.process.stderr().contains("torn"),
            "{}",
            relay.process.stderr()
        );
    }
    assert!(survivors > 0);
}
