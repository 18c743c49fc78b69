//! 20,000 short calls over 20 minutes, beside long ones with loss and junk. `make soak` runs it.
//!
//! Three in five are relayed under ng. SIPp places the rest: half to the phone, and half to the
//! phone through the trunk. `SOAK_MINUTES` shortens the run at the same rate.
//!
//! The daemon keeps its calls in a folder, and is first killed or restarted twenty times among them.
//! The rest of the run is one process, since a restart would hide a leak.

use std::net::{SocketAddr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::json;
use test_support::{Process, Relay, audio_address, audio_sdp, free_udp_port, rtp_packet, sipp};

const FRAME: Duration = Duration::from_millis(20);
const FRAMES_BETWEEN_NG_CALLS: u32 = 5;
const SIP_CALLS_A_MINUTE: u32 = 200;
const RESTARTS: u32 = 20;
const CALLS_BETWEEN_RESTARTS: u32 = 10;
/// How long SIP and ng remember an ended call.
const SETTLING_TIME: Duration = Duration::from_secs(40);
/// What the allocator may keep beyond what it had once warm.
const SLACK_KIB: u64 = 2_048;

const WIDE: &str = "97|a=rtpmap:97 AMR-WB/16000";
/// The callee's formats, which make the relay forward, repack and transcode.
const ANSWERS: [&str; 3] = [
    WIDE,
    "97|a=rtpmap:97 AMR-WB/16000|a=fmtp:97 octet-align=1",
    "8",
];

struct Call {
    name: String,
    phones: [UdpSocket; 2],
    relay: SocketAddr,
    sent: u32,
    received: u32,
}

impl Call {
    fn place(relay: &Relay, number: u32) -> Self {
        let name = number.to_string();
        let phones = [0, 1].map(|_| UdpSocket::bind("127.0.0.1:0").unwrap());
        phones[1].set_nonblocking(true).unwrap();
        let sdp = |side: usize, format: &str| {
            audio_sdp(
                phones[side].local_addr().unwrap(),
                &format!("{format}|b=RS:0|b=RR:0"),
            )
        };
        relay.offer(&name, &sdp(0, WIDE), json!({"flags": ["transcode-PCMA"]}));
        let answer = relay.answer(&name, &sdp(1, ANSWERS[number as usize % 3]), json!({}));
        Self {
            name,
            phones,
            relay: audio_address(&answer),
            sent: 0,
            received: 0,
        }
    }

    /// Sends a frame of random bits, but loses one in ten and follows one in ten with junk.
    fn tick(&mut self, rng: &mut fastrand::Rng) {
        let mut payload = vec![0xf0, 0x40];
        payload.extend((0..16).map(|_| rng.u8(..)));
        let packet = rtp_packet(97, self.sent as u16, self.sent * 320, 9, &payload);
        let junk: Vec<_> = (0..rng.usize(..200)).map(|_| rng.u8(..)).collect();
        for (octets, chance) in [(packet, 9), (junk, 1)] {
            if rng.u8(..10) < chance {
                self.phones[0].send_to(&octets, self.relay).unwrap();
            }
        }
        self.sent += 1;
        while self.phones[1].recv(&mut [0; 1500]).is_ok() {
            self.received += 1;
        }
    }

    fn end(&self, relay: &Relay) {
        assert_eq!(
            relay.command("delete", &self.name, json!({"flags": ["fatal"]}))["result"],
            "ok"
        );
    }
}

/// Every port is a descriptor, so this counts ports too.
#[derive(Clone, Copy, Debug)]
struct Usage {
    kib: u64,
    descriptors: usize,
}

fn usage(process: &Process) -> Usage {
    Usage {
        kib: process.resident_kib(),
        descriptors: process.descriptors(),
    }
}

fn place_sip_calls(relay: &Relay, target: u16, calls: u32) -> Process {
    let mut command =
        sipp(free_udp_port(), relay.folder.path()).expect("`make soak` installs SIPp");
    let period = 60_000 / SIP_CALLS_A_MINUTE;
    let arguments = format!("-sn uac -d 300 -m {calls} -r 1 -rp {period} 127.0.0.1:{target}");
    Process::spawn(command.args(arguments.split(' ')))
}

/// Each round's calls begin in one process and end in the next.
fn restart_among(relay: &mut Relay, long: &mut [Call], rng: &mut fastrand::Rng) {
    let mut talk = |long: &mut [Call], short: &mut [Call]| {
        for _ in 0..50 {
            sleep(FRAME);
            long.iter_mut()
                .chain(&mut *short)
                .for_each(|call| call.tick(rng));
        }
    };
    for round in 0..RESTARTS {
        let first = 1_000_000 + round * CALLS_BETWEEN_RESTARTS;
        let mut short = Vec::from_iter(
            (first..first + CALLS_BETWEEN_RESTARTS).map(|it| Call::place(relay, it)),
        );
        talk(long, &mut short);
        assert_eq!(relay.process.stderr(), "");
        relay.stop(["KILL", "TERM"][round as usize % 2]);
        relay.start_again();
        assert_eq!(relay.calls().len(), long.len() + short.len());
        talk(long, &mut short);
        for call in short {
            assert!(
                call.received * 100 >= call.sent * 70,
                "{} of {} crossed",
                call.received,
                call.sent
            );
            call.end(relay);
        }
    }
}

fn main() {
    let minutes: u32 = std::env::var("SOAK_MINUTES").map_or(20, |text| text.parse().unwrap());
    let (phone, trunk) = (free_udp_port(), free_udp_port());
    let config = format!(
        "[log]\nlevel = \"warn\"\n[service]\ncall-records = \"calls.jsonl\"\n\
         [state]\nfolder = \"state\"\n\
         [sip]\nlisten = \"127.0.0.1:{phone}\"\n[sip.answer]\necho = true\n\
         [trunk]\nlisten = \"127.0.0.1:{trunk}\"\nroutes = [{{ to = \"phone\" }}]\n\
         peers.sipp.address = \"127.0.0.1\"\npeers.phone = {{ address = \"127.0.0.1:{phone}\", codecs = [\"AMR\"] }}"
    );
    let mut relay = Relay::amrd(env!("CARGO_BIN_EXE_amrd"), &config);
    relay.process.wait_for_line(&format!(":{phone}"));
    let idle = usage(&relay.process);

    let mut long: Vec<_> = (0..6).map(|number| Call::place(&relay, number)).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    restart_among(&mut relay, &mut long, &mut rng);
    let mut callers =
        [phone, trunk].map(|port| place_sip_calls(&relay, port, minutes * SIP_CALLS_A_MINUTE));
    let mut short = Call::place(&relay, 6);
    let (start, frames, mut warm) = (Instant::now(), minutes * 3_000, idle);
    // Memory grows until the first ended calls are forgotten, however short the run.
    let warm_frame = (frames / 10).max(SETTLING_TIME.div_duration_f32(FRAME) as u32);
    for frame in 1..=frames {
        sleep((start + FRAME * frame).saturating_duration_since(Instant::now()));
        long.iter_mut()
            .chain([&mut short])
            .for_each(|call| call.tick(&mut rng));
        if frame % FRAMES_BETWEEN_NG_CALLS == 0 {
            short.end(&relay);
            short = Call::place(&relay, 6 + frame / FRAMES_BETWEEN_NG_CALLS);
        }
        if frame % (frames / 10) == 0 {
            let now = usage(&relay.process);
            println!("{:>4} s: {now:?}", start.elapsed().as_secs());
        }
        if frame == warm_frame {
            warm = usage(&relay.process);
        }
    }
    long.iter()
        .chain([&short])
        .for_each(|call| call.end(&relay));
    callers.iter_mut().for_each(Process::wait_for_success);
    sleep(SETTLING_TIME);

    let end = usage(&relay.process);
    println!("{idle:?} idle, {warm:?} once warm, {end:?} at the end");
    // A call through the trunk is also a call of the phone.
    assert_eq!(
        relay.records().len() as u32,
        7 + RESTARTS * CALLS_BETWEEN_RESTARTS
            + frames / FRAMES_BETWEEN_NG_CALLS
            + 3 * minutes * SIP_CALLS_A_MINUTE
    );
    assert!(relay.snapshots().is_empty());
    assert_eq!(end.descriptors, idle.descriptors);
    assert!(end.kib <= warm.kib + SLACK_KIB, "memory");
    for call in long {
        assert!(
            call.received * 100 >= call.sent * 88,
            "{} of {} crossed",
            call.received,
            call.sent
        );
    }
    assert_eq!(relay.process.stderr(), "");
}
