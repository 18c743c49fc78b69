//! Whole calls through the ng commands, on the virtual clock.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use test_support::flows::{Network, run_flow};
use test_support::{audio_address, audio_sdp, rtp_packet, test_seed};

use super::commands::Commands;
use crate::engine::{Engine, SimulatedWorker, now};
use crate::relay::state::{FolderStore, Keeper, Orders, StateSettings};
use crate::relay::{Interface, Interfaces, Relay, RelaySettings};
use crate::telemetry::Kind;

const FLOWS: u64 = 2_000;

struct Simulation {
    commands: Commands,
    worker: SimulatedWorker,
    sockets: HashMap<SocketAddr, Vec<Vec<u8>>>,
    since_sweep: Duration,
    /// With these, the calls go through their snapshots before each request.
    restarts: Option<(Keeper, Orders)>,
}

impl Simulation {
    fn new() -> Self {
        Self::with_store(None)
    }

    fn with_store(folder: Option<&Path>) -> Self {
        let (engine, worker) = Engine::simulated();
        // The ports are bound though never read, so they are on an address that no other test has.
        let address = IpAddr::from([127, 13, 0, 1 + u8::from(folder.is_some())]);
        let interface = Interface {
            name: "default".into(),
            address,
            advertised: address,
        };
        let settings = RelaySettings {
            interfaces: Interfaces(vec![interface]),
            send: Default::default(),
            max_calls: 10,
            max_transcoded_calls: Some(10),
            timeout: Some(Duration::from_secs(60)),
            record_folder: None,
        };
        let relay = Relay::new(engine, settings);
        let restarts = folder.map(|folder| {
            let store = Box::new(FolderStore::open(folder).unwrap());
            let settings = StateSettings {
                store,
                expiry: Duration::MAX,
                floating: None,
            };
            (Keeper::new(relay.clone(), settings), relay.orders(Kind::Ng))
        });
        Self {
            restarts,
            commands: Commands::new(relay),
            worker,
            sockets: HashMap::new(),
            since_sweep: Duration::ZERO,
        }
    }

    fn calls(&mut self) -> usize {
        self.request(&json!({"command": "list"}))["calls"]
            .as_array()
            .unwrap()
            .len()
    }
}

impl Network for Simulation {
    fn request(&mut self, request: &Value) -> Value {
        if let Some((keeper, orders)) = &mut self.restarts {
            let obey = async {
                for _leave_and_resume in 0..2 {
                    self.commands.obey(orders.next().await).await;
                }
            };
            self.worker
                .complete(async { tokio::join!(keeper.restart(), obey) });
        }
        self.worker
            .complete(self.commands.run(request.as_object().unwrap(), None))
    }

    fn bind(&mut self, ip: IpAddr) -> SocketAddr {
        let address = SocketAddr::new(ip, 40_000 + 2 * self.sockets.len() as u16);
        self.sockets.insert(address, Vec::new());
        address
    }

    fn send(&mut self, from: SocketAddr, to: SocketAddr, octets: Vec<u8>) {
        self.worker.deliver((from, to, octets));
    }

    fn receive(&mut self, at: SocketAddr) -> Vec<Vec<u8>> {
        for (_, to, octets) in self.worker.sent.drain(..) {
            self.sockets
                .entry(to)
                .and_modify(|received| received.push(octets));
        }
        std::mem::take(self.sockets.get_mut(&at).unwrap())
    }

    fn patience(&self) -> Duration {
        Duration::ZERO
    }

    fn wait(&mut self, time: Duration) {
        self.worker.advance(time);
        self.since_sweep += time;
        if self.since_sweep >= super::SWEEP_PERIOD {
            self.since_sweep = Duration::ZERO;
            self.worker.complete(self.commands.sweep(now()));
        }
    }
}

fn play_flows(mut simulation: Simulation, seeds: impl Iterator<Item = u64>) {
    let first = test_seed() * FLOWS;
    let mut faults = Vec::new();
    for seed in seeds.map(|seed| first + seed) {
        faults.extend(run_flow(&mut simulation, seed).err());
        // The proxy cannot show that a BYE is one, while a refused UPDATE seems still to be open.
        simulation.wait(Duration::from_secs(5));
        if simulation.calls() > 0 {
            simulation.wait(Duration::from_secs(3_600));
        }
        assert_eq!(
            (simulation.calls(), simulation.worker.tasks()),
            (0, 0),
            "flow {seed}"
        );
        simulation.sockets.clear();
    }
    let shown: Vec<_> = faults.iter().take(8).map(ToString::to_string).collect();
    assert!(
        faults.is_empty(),
        "{} flows failed:\n{}",
        faults.len(),
        shown.join("\n")
    );
}

#[tokio::test(start_paused = true)]
async fn in_a_thousand_flows_each_side_hears_the_other() {
    play_flows(Simulation::new(), 0..FLOWS / 2);
}

#[tokio::test(start_paused = true)]
async fn and_in_a_thousand_more() {
    play_flows(Simulation::new(), FLOWS / 2..FLOWS);
}

#[tokio::test(start_paused = true)]
async fn and_with_a_restart_before_each_request() {
    let folder = tempfile::tempdir().unwrap();
    play_flows(Simulation::with_store(Some(folder.path())), 0..FLOWS / 125);
}

/// A forwarded call in PCMA, between the tags `a` and `b`.
struct Call {
    relay: Simulation,
    phones: HashMap<&'static str, SocketAddr>,
    /// Where the caller sends, and where a callee does.
    ports: [SocketAddr; 2],
    packets: u16,
}

impl Call {
    fn new() -> Self {
        let mut relay = Simulation::new();
        let tags = ["a", "b", "c"].into_iter().zip(1..);
        let phones: HashMap<_, _> = tags
            .map(|(tag, host)| (tag, relay.bind([127, 14, 0, host].into())))
            .collect();
        let mut call = Self {
            relay,
            ports: [phones["a"]; 2],
            phones,
            packets: 0,
        };
        call.ports[1] = audio_address(&call.describe("offer", "a", json!({"from-tag": "a"}), "8"));
        call.ports[0] = audio_address(&call.answer("b", "8"));
        call
    }

    fn command(&mut self, command: &str, mut request: Value) -> Value {
        (request["command"], request["call-id"]) = (command.into(), "call".into());
        self.relay.request(&request)
    }

    fn describe(&mut self, command: &str, author: &str, mut keys: Value, formats: &str) -> String {
        keys["sdp"] = audio_sdp(self.phones[author], formats).into();
        let reply = self.command(command, keys);
        reply["sdp"]
            .as_str()
            .unwrap_or_else(|| panic!("{reply}"))
            .to_owned()
    }

    fn answer(&mut self, callee: &str, formats: &str) -> String {
        self.describe(
            "answer",
            callee,
            json!({"from-tag": "a", "to-tag": callee}),
            formats,
        )
    }

    fn reoffer(&mut self, formats: &str) {
        self.describe(
            "offer",
            "a",
            json!({"from-tag": "a", "to-tag": "b"}),
            formats,
        );
    }

    fn delete(&mut self) {
        self.command("delete", json!({"from-tag": "a"}));
    }

    /// The caller and this callee talk in PCMA. Gives the payload type that each heard last.
    fn talk(&mut self, callee: &str, seconds: f64) -> [Option<u8>; 2] {
        let phones = [self.phones["a"], self.phones[callee]];
        let mut heard = [None; 2];
        for _ in 0..(seconds * 50.0) as usize {
            self.packets += 1;
            let packet = rtp_packet(
                8,
                self.packets,
                u32::from(self.packets) * 160,
                1,
                &[0x55; 160],
            );
            for (phone, port) in phones.into_iter().zip(self.ports) {
                self.relay.send(phone, port, packet.clone());
            }
            self.relay.wait(Duration::from_millis(20));
            heard = phones.map(|phone| {
                self.relay
                    .receive(phone)
                    .last()
                    .map(|packet| packet[1] & 0x7f)
            });
        }
        heard
    }
}

const BOTH_HEAR: [Option<u8>; 2] = [Some(8); 2];

#[tokio::test(start_paused = true)]
async fn a_call_outlives_a_refused_re_offer_for_as_long_as_its_media_and_no_longer_than_its_bye() {
    let mut call = Call::new();
    call.reoffer("0");
    call.delete();
    call.delete();
    assert_eq!(call.talk("b", 120.0), BOTH_HEAR);
    call.delete();
    assert_eq!(call.relay.calls(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_bye_during_a_re_offer_frees_the_call_once_it_is_silent() {
    let mut call = Call::new();
    call.talk("b", 1.0);
    call.reoffer("0");
    call.delete();
    call.relay.wait(Duration::from_secs(5));
    assert_eq!(call.relay.calls(), 0);
}

#[tokio::test(start_paused = true)]
async fn an_offer_that_we_refuse_and_then_the_callee_leaves_the_call() {
    let mut call = Call::new();
    let sdp = audio_sdp("[::1]:4000".parse().unwrap(), "8");
    let reply = call.command("offer", json!({"from-tag": "a", "to-tag": "b", "sdp": sdp}));
    assert_eq!(reply["result"], "error");
    call.delete();
    assert_eq!(call.talk("b", 1.0), BOTH_HEAR);
}

#[tokio::test(start_paused = true)]
async fn the_callee_that_goes_on_talking_gets_the_media_back_from_one_that_answered_later() {
    let mut call = Call::new();
    call.talk("b", 1.0);
    call.answer("c", "8");
    assert_eq!(call.talk("c", 1.0), BOTH_HEAR);
    assert_eq!(call.talk("b", 4.0), BOTH_HEAR);
}

#[tokio::test(start_paused = true)]
async fn after_a_200_no_other_callee_takes_the_media() {
    let mut call = Call::new();
    call.describe(
        "answer",
        "b",
        json!({"from-tag": "a", "to-tag": "b", "sip-code": 200}),
        "8",
    );
    call.answer("c", "8");
    assert_eq!(call.talk("b", 0.2), BOTH_HEAR);
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_keeps_to_the_first_callees_codec_is_still_understood() {
    let mut call = Call::new();
    call.describe("offer", "a", json!({"from-tag": "a"}), "8 0");
    call.answer("b", "8");
    assert!(call.answer("c", "0").contains("RTP/AVP 0\r\n"));
    assert_eq!(call.talk("c", 0.5)[1], Some(0));
}

#[tokio::test(start_paused = true)]
async fn an_answer_under_the_first_invites_tags_is_known_by_its_address() {
    let mut call = Call::new();
    let moved = call.relay.bind([127, 14, 0, 2].into());
    call.phones.insert("b", moved);
    call.describe("offer", "b", json!({"from-tag": "b", "to-tag": "a"}), "8");
    let answer = call.describe("answer", "a", json!({"from-tag": "a", "to-tag": "b"}), "8");
    assert_eq!(audio_address(&answer), call.ports[1]);
    assert_eq!(call.talk("b", 0.2), BOTH_HEAR);
}
