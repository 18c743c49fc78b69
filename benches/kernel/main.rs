//! What forwarding costs the whole machine, with the phones in another network namespace.
//!
//! The kernel forwards a packet while it is being sent, and charges that to the sender. So all the
//! machine's work is counted, less that of the same phones when they send straight to each other.
//!
//! It needs root. Words on the command line pick rows by name, as in `-- 500 kernel`.

#[path = "../relay/cores.rs"]
mod cores;
mod machine;
mod phones;

use std::env;
use std::net::UdpSocket;
use std::time::Duration;

use machine::Reading;
use phones::{FORMATS, FRAME, Phones, Tally};
use serde_json::json;
use test_support::{Host, Relay, audio_address, audio_sdp, enter_network_namespace, shell};

const RELAY_IP: &str = "198.18.0.1";
const PHONES_IP: &str = "198.18.0.2";
const CALLS: [usize; 2] = [500, 2_000];
/// Longer than a relay takes to learn its peers' addresses.
const WARM_UP: Duration = Duration::from_secs(4);
/// The phones send through the relay and straight to each other in short turns, so that both meet
/// the same state of a shared machine.
const TURN: Duration = Duration::from_millis(400);
const TURNS: u32 = 4;
/// The cost is that of the median window of turns, since a neighbour can spoil one.
const WINDOWS: usize = 5;

fn start(name: &str) -> Relay {
    let amrd = |binary: &str, more| {
        let interface = format!("[[rtp.interfaces]]\nname = 'wire'\naddress = '{RELAY_IP}'");
        Relay::amrd(
            binary,
            &format!("[log]\nlevel = 'warn'\n{interface}\n{more}"),
        )
    };
    match name {
        "rtpengine" => {
            let options = ["--log-level=3", &format!("--interface=wire/{RELAY_IP}")];
            Relay::rtpengine(12_000..=30_000, &options).expect("`make bench` installs rtpengine")
        }
        "baseline" => amrd(&env::var("AMRD_BASELINE").unwrap(), ""),
        "amrd, user space" => amrd(env!("CARGO_BIN_EXE_amrd"), ""),
        _ => amrd(
            env!("CARGO_BIN_EXE_amrd"),
            "[relay]\nkernel-forwarding = true",
        ),
    }
}

/// Gives the seconds of CPU that the relay adds in a window, and those of the phones alone.
fn run_window(relay: &Relay, [relayed, direct]: [&mut Phones<'_>; 2], all: &mut Tally) -> [f64; 2] {
    let (before, work_before) = (Reading::now(relay.process.id()), all.work);
    let mut alone = Tally::default();
    for _ in 0..TURNS {
        relayed.talk(TURN, all);
        direct.talk(TURN, &mut alone);
    }
    let elsewhere = Reading::now(relay.process.id()).seconds_since(&before);
    let (sending, alone) = (
        (all.work - work_before).as_secs_f64(),
        alone.work.as_secs_f64(),
    );
    [elsewhere + sending - alone, alone]
}

/// Gives the microseconds of CPU for a call's 20 ms, the relay's and the phones', and the packets.
fn measure(name: &str, calls: usize, sockets: &[UdpSocket; 2]) -> ([f64; 2], Tally) {
    let relay = cores::apart(|| start(name));
    let addresses = sockets.each_ref().map(|it| it.local_addr().unwrap());
    let [offer, answer] = addresses.map(|address| audio_sdp(address, FORMATS));
    let connect = |call: usize| {
        let (call, options) = (call.to_string(), json!({"direction": ["wire", "wire"]}));
        let onward = relay.offer(&call, &offer, options);
        [relay.answer(&call, &answer, json!({})), onward].map(|sdp| audio_address(&sdp))
    };
    let mut relayed = Phones::new(sockets, (0..calls).flat_map(connect));
    let mut direct = Phones::new(
        sockets,
        (0..calls).flat_map(|_| [addresses[1], addresses[0]]),
    );
    relayed.talk(WARM_UP, &mut Tally::default());
    let mut all = Tally::default();
    let mut costs = [0; WINDOWS].map(|_| run_window(&relay, [&mut relayed, &mut direct], &mut all));
    costs.sort_by(|one, other| one[0].total_cmp(&other[0]));
    (
        costs[WINDOWS / 2].map(|seconds| seconds * 1e6 / frames_a_window(calls)),
        all,
    )
}

fn frames_a_window(calls: usize) -> f64 {
    calls as f64 * (TURNS * TURN).div_duration_f64(FRAME)
}

fn main() {
    enter_network_namespace();
    rlimit::increase_nofile_limit(u64::MAX).expect("more open files");
    let words: Vec<_> = env::args()
        .skip(1)
        .filter(|it| !it.starts_with('-'))
        .collect();
    let host = Host::behind("wire");
    shell(&format!("ip address add {RELAY_IP}/24 dev wire"));
    // On any other interface, Linux would make a new route for each packet between the phones.
    host.shell(&format!(
        "ip address add {PHONES_IP} dev lo; ip route add {RELAY_IP} dev wire"
    ));
    let baseline = env::var_os("AMRD_BASELINE").map(|_| "baseline");
    let relays = ["rtpengine", "amrd, user space", "amrd, kernel"]
        .into_iter()
        .chain(baseline);
    println!(
        "| Calls | Relay | CPU, µs a call per 20 ms | Times fewer | Delay, µs | 99th percentile | Lost, % | The phones' CPU | Packets a call per 20 ms |"
    );
    println!("|--:|---|--:|--:|--:|--:|--:|--:|--:|");
    for calls in CALLS {
        let mut theirs = None;
        for name in relays.clone() {
            let row = format!("{calls} | {name}");
            if !words.iter().all(|word| row.contains(word)) {
                continue;
            }
            let sockets = [0, 1].map(|_| host.bind(format!("{PHONES_IP}:0").parse().unwrap()));
            let (
                [cpu, phones],
                Tally {
                    sent, mut delays, ..
                },
            ) = measure(name, calls, &sockets);
            theirs = theirs.or((name == "rtpengine").then_some(cpu));
            let ratio = theirs.map_or(String::new(), |theirs| format!("{:.1}", theirs / cpu));
            delays.sort_unstable();
            let [median, worst] =
                [50, 99].map(|percent| delays[delays.len() * percent / 100].as_micros());
            let lost = 100.0 * sent.saturating_sub(delays.len()) as f64 / sent as f64;
            let packets = sent as f64 / (WINDOWS as f64 * frames_a_window(calls));
            println!(
                "| {row} | {cpu:.2} | {ratio} | {median} | {worst} | {lost:.2} | {phones:.2} | {packets:.2} |"
            );
        }
    }
}
