//! The kernel changes nothing that a phone or an operator can see.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Mutex;
use std::thread;
use std::time::Instant;

use amr_codec::{Band, Encoder};
use amr_rtp_payload::{Format, Header};
use test_support::demo_speech;
use test_support::flows::{Sockets, run_flow};

use super::*;

const API: &str = "[api]\ntoken = \"sixteen-letters-\"\n";
const WIDE: &str =
    "97 101|a=rtpmap:97 AMR-WB/16000|a=fmtp:97 mode-set=0,1,2|a=rtpmap:101 telephone-event/16000";

/// Speech with a pause and changes of mode, and all that a network or a phone may do to it. Each
/// packet crosses. The last has a mode outside the set.
fn untidy_stream() -> Vec<Vec<u8>> {
    let (mut encoder, mut packets) = (Encoder::with_dtx(Band::Wide), Vec::new());
    let samples = demo_speech(16_000).samples;
    let blocks = samples.chunks_exact(320).take(260).zip(0..);
    for (pcm, slot) in blocks {
        let mode = Band::Wide.mode(if slot == 259 {
            8
        } else {
            (slot / 25 % 3) as u8
        });
        let frame = encoder.encode(mode.unwrap(), pcm).unwrap();
        if frame.octets().is_empty() {
            continue;
        }
        let (frames, mut buffer) = (&[frame; 2][..if slot / 10 == 3 { 2 } else { 1 }], [0; 200]);
        let format = Format::bandwidth_efficient(Band::Wide);
        let length = format.pack(Header::default(), frames, &mut buffer).unwrap();
        let (payload_type, payload) = match slot {
            50..54 => (101, &[5, 10, 1, 64][..]),
            60 => (97, &buffer[..length - 1]),
            61..64 => (13, &[40][..]),
            _ => (97, &buffer[..length]),
        };
        let sequence = 65_500_u16.wrapping_add(packets.len() as u16);
        packets.push(rtp_packet(payload_type, sequence, slot * 320, 7, payload));
    }
    for packet in &mut packets[10..15] {
        // A CSRC, a header extension and padding.
        packet[0] = 0xb1;
        packet.splice(12..12, [9, 9, 9, 9, 0xbe, 0xde, 0, 1, 0x10, 1, 0, 0]);
        packet.extend([0, 0, 3]);
    }
    packets.swap(70, 71);
    packets.drain(75..78);
    packets.insert(81, packets[80].clone());
    packets.insert(90, vec![0x80, 201, 0, 1, 0, 0, 0, 7]);
    packets
}

/// The series whose names start with `start`.
fn metrics(start: &str) -> Vec<String> {
    let (mut connection, mut text) = (None, String::new());
    wait_until("the API", || {
        connection = TcpStream::connect("127.0.0.1:8867").ok();
        connection.is_some()
    });
    let mut connection = connection.unwrap();
    let head = "Host: 127.0.0.1:8867\r\nAuthorization: Bearer sixteen-letters-";
    write!(connection, "GET /metrics HTTP/1.0\r\n{head}\r\n\r\n").unwrap();
    connection.read_to_string(&mut text).unwrap();
    let mut lines: Vec<_> = text
        .lines()
        .filter(|it| it.starts_with(start))
        .map(String::from)
        .collect();
    assert!(!lines.is_empty(), "no {start} in {text}");
    lines.sort();
    lines
}

fn total(series: &str) -> usize {
    metrics(series)[0]
        .rsplit(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

/// What the callee hears and what is counted; and how many packets the kernel took.
fn outcome(config: &str, packets: &[Vec<u8>]) -> ((Vec<Vec<u8>>, Vec<String>), usize) {
    let relay = Relay::amrd(AMRD, &format!("{API}{config}"));
    let [caller, callee] = Call::new(&relay, local_sockets(), WIDE, json!({})).phones;
    let ([stranger, _], mut heard) = (local_sockets(), Vec::new());
    for (number, packet) in packets.iter().enumerate() {
        caller.send(packet);
        heard.push(callee.receive());
        if number == 100 {
            stranger.send_to(&packets[101], caller.relay).unwrap();
        }
        thread::sleep(Duration::from_millis(1));
    }
    assert_eq!(media(&relay, 0)["way"], "repack");
    let series = [
        "packets_total",
        "packets_lost",
        "packets_dropped",
        "speech_frames",
    ];
    let mut figures = series.map(|name| metrics(&format!("amrd_{name}"))).concat();
    figures.push(media(&relay, 0)["streams"][0]["stats"].to_string());
    ((heard, figures), total("amrd_packets_in_kernel"))
}

#[test]
fn an_untidy_stream_is_heard_and_counted_alike_on_both_paths() {
    in_network_namespace_as_root(|| {
        let packets = untidy_stream();
        let (in_user_space, none) = outcome("", &packets);
        let (with_kernel, most) = outcome(IN_KERNEL, &packets);
        assert_eq!(with_kernel, in_user_space);
        let (last, crossed) = with_kernel.0.split_last().unwrap();
        assert_eq!(crossed, &packets[..crossed.len()]);
        assert!(last[..12] == packets[crossed.len()][..12] && last.len() == 12 + 33);
        assert!(none == 0 && most > packets.len() / 2, "{most}");
    });
}

#[test]
fn jitter_goes_by_when_packets_came_to_the_kernel() {
    in_network_namespace_as_root(|| {
        let config = format!("{IN_KERNEL}[service]\ncall-records = \"calls.jsonl\"");
        // A test that is kept waiting between a send and its clock has misjudged, and tries again.
        wait_until("amrd's jitter to be the sender's", || {
            let relay = Relay::amrd(AMRD, &config);
            let mut call = Call::on_loopback(&relay);
            call.talk_until_in_kernel();
            let (mut jitter_ms, mut last) = (0.0, Instant::now());
            for number in 0..60 {
                thread::sleep(Duration::from_millis([12, 28][number % 2]));
                let gap = std::mem::replace(&mut last, Instant::now()).elapsed();
                call.assert_crosses(0, 8, &[1; 160]);
                jitter_ms += ((gap.as_secs_f64() * 1e3 - 20.0).abs() - jitter_ms) / 16.0;
            }
            relay.command("delete", "call", json!({}));
            let read = || fs::read_to_string(relay.folder.path().join("calls.jsonl")).unwrap();
            wait_until("the call's record", || read().ends_with('\n'));
            let record: Value = serde_json::from_str(&read()).unwrap();
            (record["legs"][0]["jitter_ms"].as_f64().unwrap() - jitter_ms).abs() < 1.0
        });
    });
}

#[test]
fn a_flood_is_cut_to_the_same_limit() {
    in_network_namespace_as_root(|| {
        let relay = Relay::amrd(AMRD, &format!("{API}{IN_KERNEL}"));
        let start = Instant::now();
        let [mut caller, callee] = Call::on_loopback(&relay).phones;
        callee.socket.set_nonblocking(true).unwrap();
        let (waiting, mut heard) = (
            || std::iter::from_fn(|| callee.socket.recv(&mut [0; 200]).ok()).count(),
            0,
        );
        wait_until("the flood to be cut", || {
            for _ in 0..16 {
                for _ in 0..60 {
                    let packet = caller.next_packet(8, &[1; 160]);
                    caller.send(&packet);
                }
                // The worker catches up, so the kernel gets the next of them.
                media(&relay, 0);
                heard += waiting();
            }
            total("amrd_packets_dropped_total{reason=\"excess\"}") > 1_000
        });
        let allowed = 5_000.0 * (1.0 + start.elapsed().as_secs_f64());
        assert!(heard as f64 <= allowed, "{heard} of {allowed}");
        wait_until("each packet that was heard to count as sent", || {
            heard += waiting();
            heard == total("amrd_packets_total{direction=\"sent\"}")
        });
        assert!(total("amrd_packets_in_kernel") > heard / 2);
    });
}

#[test]
fn the_call_flows_are_heard() {
    in_network_namespace_as_root(|| {
        let relay = Mutex::new(Relay::amrd(AMRD, &format!("{API}{IN_KERNEL}")));
        thread::scope(|scope| {
            for first in 0..4 {
                let relay = &relay;
                scope.spawn(move || {
                    for seed in (first..32).step_by(4) {
                        run_flow(&mut Sockets::new(relay), seed)
                            .unwrap_or_else(|it| panic!("{it}"));
                    }
                });
            }
        });
        assert!(total("amrd_packets_in_kernel") > 500);
    });
}
