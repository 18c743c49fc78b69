//! amrd and rtpengine carry the same calls, one after the other, and this reports what each costs.
//!
//! Words on the command line pick rows by name, as in `cargo bench --bench relay -- forward amrd`.
//! `AMRD_BASELINE` names another build of amrd, to measure before each row of this one.

mod cores;
mod load;

use std::env;
use std::time::Duration;

use load::{Load, Scenario};
use test_support::Relay;

const PORTS: std::ops::RangeInclusive<u16> = 12_000..=30_000;
const WARM_UP: Duration = Duration::from_secs(2);
/// The cost is that of the median window, since a neighbour on the machine can spoil one.
const WINDOW: Duration = Duration::from_secs(1);
const WINDOWS: usize = 7;

/// On two cores, rtpengine cannot repack or transcode many more calls than the small rows have.
const ROWS: [(Scenario, usize); 11] = [
    (Scenario::Forward, 100),
    (Scenario::Forward, 500),
    (Scenario::Forward, 1_000),
    (Scenario::Prompt, 25),
    (Scenario::Prompt, 1_000),
    (Scenario::Repack, 15),
    (Scenario::Transcode, 25),
    (Scenario::Browser, 8),
    (Scenario::Repack, 500),
    LOADED,
    OVERLOAD,
];
/// These two have a core to themselves. They are last, since this process then stays on the other.
const LOADED: (Scenario, usize) = (Scenario::Transcode, 120);
/// More than twice what one core can carry.
const OVERLOAD: (Scenario, usize) = (Scenario::Transcode, 500);

struct Cost {
    admitted: usize,
    /// For each call, in each 20 ms.
    cpu_microseconds: f64,
    memory_kib: f64,
    /// From the answer until both ends have audio, in a call that is alone.
    first_audio: Option<Duration>,
    outcome: load::Outcome,
}

fn start(name: &str, config: &str) -> Relay {
    let config = format!("[log]\nlevel = \"warn\"\n{config}");
    match name {
        "amrd" => Relay::amrd(env!("CARGO_BIN_EXE_amrd"), &config),
        "baseline" => Relay::amrd(&env::var("AMRD_BASELINE").unwrap(), &config),
        _ => Relay::rtpengine(PORTS, &["--log-level=3"]).expect("`make bench` installs rtpengine"),
    }
}

fn measure(name: &str, scenario: Scenario, calls: usize) -> Cost {
    let relay = match (scenario, calls) {
        LOADED => cores::apart(|| start(name, "[relay]\nmax-transcoded-calls = 1000")),
        OVERLOAD => cores::apart(|| start(name, "")),
        (Scenario::Prompt, _) => start(
            name,
            &format!("[relay]\nplay-folder = {:?}", env::temp_dir()),
        ),
        _ => start(name, ""),
    };
    // What the first call loads, such as a codec's code, is no cost of each call.
    let mut first = Load::connect(&relay, scenario, "first", 1);
    first.run(WINDOW / 2);
    let idle_kib = relay.process.resident_kib();

    let mut load = Load::connect(&relay, scenario, "call", calls);
    let calls = load.calls();
    load.run(WARM_UP);
    load.start_counting();
    let mut costs = [0; WINDOWS].map(|_| {
        let before = relay.process.cpu_time();
        load.run(WINDOW);
        (relay.process.cpu_time() - before).as_secs_f64() * 1e6
            / (calls as f64 * WINDOW.as_secs_f64() * 50.0)
    });
    costs.sort_by(f64::total_cmp);
    Cost {
        admitted: calls,
        cpu_microseconds: costs[WINDOWS / 2],
        memory_kib: relay.process.resident_kib().saturating_sub(idle_kib) as f64 / calls as f64,
        first_audio: first.time_to_first_audio(),
        outcome: load.finish(),
    }
}

fn main() {
    rlimit::increase_nofile_limit(u64::MAX).expect("more open files");
    let words: Vec<_> = env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    println!(
        "| Call | Calls | Relay | Refused | CPU, µs a call per 20 ms | Times fewer | Delay, ms | 99th percentile | Lost | KiB a call | First audio, ms |"
    );
    println!("|---|--:|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for (scenario, calls) in ROWS {
        let mut theirs = None;
        let relays = [
            (scenario == Scenario::Forward || calls < 100).then_some("rtpengine"),
            env::var_os("AMRD_BASELINE").map(|_| "baseline"),
            Some("amrd"),
        ];
        for name in relays.into_iter().flatten() {
            let row = format!("{scenario:?} | {calls} | {name}");
            if !words.iter().all(|word| row.to_lowercase().contains(word)) {
                continue;
            }
            let Cost {
                admitted,
                cpu_microseconds: cpu,
                memory_kib,
                first_audio,
                outcome,
            } = measure(name, scenario, calls);
            let ratio = theirs.map_or(String::new(), |theirs: f64| format!("{:.2}", theirs / cpu));
            theirs.get_or_insert(cpu);
            let [median, worst, first_audio] = [outcome.delays[0], outcome.delays[1], first_audio]
                .map(|delay| delay.map_or("-".into(), |d| format!("{:.2}", d.as_secs_f64() * 1e3)));
            println!(
                "| {row} | {} | {cpu:.1} | {ratio} | {median} | {worst} | {} | {memory_kib:.0} | {first_audio} |",
                calls - admitted,
                outcome.lost
            );
        }
    }
}
