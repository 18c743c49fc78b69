//! What keeping calls costs, and how long they are silent after a kill, beside rtpengine with Redis.
//!
//! It needs root, for a network namespace. Words on the command line pick rows by name, as in
//! `cargo bench --bench state -- sigkill folder`. `AMRD` names another build to measure.

mod phones;

use std::time::Duration;
use std::{env, thread};

use phones::{Calls, Phones};
use test_support::{Pair, Redis, Relay, enter_network_namespace};

const WARM_UP: Duration = Duration::from_secs(4);
/// amrd writes each of these calls once in this time.
const WINDOW: Duration = Duration::from_secs(20);
const AFTER_A_KILL: Duration = Duration::from_secs(5);
const KILLS: usize = 3;

const BUSY: Calls = Calls {
    count: 300,
    talking: 300,
    are_transcoded: false,
};
const MANY: Calls = Calls {
    count: 2_000,
    talking: 100,
    are_transcoded: false,
};
const TRANSCODED: Calls = Calls {
    count: 20,
    talking: 20,
    are_transcoded: true,
};

fn amrd() -> String {
    env::var("AMRD").unwrap_or(env!("CARGO_BIN_EXE_amrd").into())
}

fn start(name: &str, store: &str) -> (Relay, Redis) {
    let redis = Redis::start("bind 127.0.0.1").expect("`make bench` installs Redis");
    let relay = if name == "amrd" {
        let state = match store {
            "folder" => "[state]\nfolder = 'state'",
            "Redis" => "[state]\nredis = 'redis://127.0.0.1:6379/1'",
            _ => "",
        };
        Relay::amrd(&amrd(), &format!("[log]\nlevel = 'warn'\n{state}"))
    } else {
        let options = ["--log-level=3", "--redis=127.0.0.1:6379/1"];
        let options = &options[..1 + usize::from(store == "Redis")];
        Relay::rtpengine(12_000..=30_000, options).expect("`make bench` installs rtpengine")
    };
    (relay, redis)
}

fn connect(relay: &Relay, calls: Calls) -> Phones {
    let mut phones = Phones::connect(&|request| relay.request(request), "127.0.0.1", calls);
    phones.run(WARM_UP);
    assert_eq!(phones.take_heard().silent, 0);
    phones
}

fn cost(name: &str, store: &str) -> String {
    let (relay, redis) = start(name, store);
    let mut phones = connect(&relay, BUSY);
    let times = || {
        [
            relay.process.whole_cpu_time(),
            relay.process.cpu_time_of("media"),
            redis.process.cpu_time(),
        ]
    };
    let before = times();
    phones.run(WINDOW);
    let after = times();
    let frames = BUSY.count as f64 * WINDOW.as_secs_f64() * 50.0;
    let [all, media, server] =
        [0, 1, 2].map(|at| after[at].saturating_sub(before[at]).as_secs_f64() * 1e6 / frames);
    let shown = |is_known: bool, text: String| if is_known { text } else { "-".into() };
    let outside = shown(
        name == "amrd",
        format!("{:.1}%", 100.0 * (all - media) / all),
    );
    format!(
        "{all:.1} | {outside} | {}",
        shown(store == "Redis", format!("{server:.2}"))
    )
}

/// The shortest and the longest gap that `fail` causes, and the most calls that it harms.
fn gaps(phones: &mut Phones, mut fail: impl FnMut() + Send) -> String {
    let mut heard = [(); KILLS].map(|()| {
        thread::scope(|scope| {
            let failing = scope.spawn(&mut fail);
            while !failing.is_finished() {
                phones.run(Duration::from_millis(100));
            }
        });
        phones.run(AFTER_A_KILL);
        phones.take_heard()
    });
    heard.sort_by_key(|it| it.gap);
    let (silent, broken) = heard.iter().fold((0, 0), |most, it| {
        (it.silent.max(most.0), it.broken.max(most.1))
    });
    format!(
        "{:.2} to {:.2} | {silent} | {broken}",
        heard[0].gap.as_secs_f64(),
        heard[KILLS - 1].gap.as_secs_f64()
    )
}

fn restart(name: &str, store: &str, calls: Calls, signal: &str) -> String {
    let (mut relay, _redis) = start(name, store);
    gaps(&mut connect(&relay, calls), || {
        relay.stop(signal);
        relay.start_again();
    })
}

fn fail_over(calls: Calls) -> String {
    let mut pair = Pair::start(&amrd(), "").expect("`make bench` installs keepalived");
    let mut phones = Phones::connect(&|request| pair.request(request), Pair::PROXY, calls);
    phones.run(WARM_UP);
    assert_eq!(phones.take_heard().silent, 0);
    gaps(&mut phones, || {
        pair.nodes[1].wait_for("calls_followed", calls.count as u64);
        pair.nodes[0].kill();
        thread::sleep(AFTER_A_KILL / 2);
        pair.nodes[0].boot();
        pair.nodes.swap(0, 1);
    })
}

fn main() {
    enter_network_namespace();
    rlimit::increase_nofile_limit(u64::MAX).expect("more open files");
    let words = Vec::from_iter(env::args().skip(1).filter(|word| !word.starts_with('-')));
    let row = |name: String, measure: &dyn Fn() -> String| {
        if words.iter().all(|word| name.to_lowercase().contains(word)) {
            println!("| {name} | {} |", measure());
        }
    };
    let keeping = [
        ("rtpengine", "Redis"),
        ("amrd", "Redis"),
        ("amrd", "folder"),
    ];

    println!(
        "| Calls | Relay | Store | CPU, µs a call per 20 ms | Outside the media threads | Redis's own CPU |"
    );
    println!("|---|---|---|--:|--:|--:|");
    for (name, store) in [("rtpengine", "none")]
        .into_iter()
        .chain(keeping)
        .chain([("amrd", "none")])
    {
        row(
            format!("{} forwarded | {name} | {store}", BUSY.count),
            &|| cost(name, store),
        );
    }

    println!("\n| Fault | Calls | Relay | Store | Gap, s | Left silent | Broken |");
    println!("|---|---|---|---|--:|--:|--:|");
    for (calls, way) in [(TRANSCODED, "transcoded"), (MANY, "forwarded")] {
        for (name, store) in keeping {
            row(
                format!("SIGKILL | {} {way} | {name} | {store}", calls.count),
                &|| restart(name, store, calls, "KILL"),
            );
        }
    }
    let many = format!("{} forwarded | amrd", MANY.count);
    row(format!("SIGTERM | {many} | folder"), &|| {
        restart("amrd", "folder", MANY, "TERM")
    });
    row(format!("Dead node | {many} | Redis"), &|| fail_over(MANY));
}
