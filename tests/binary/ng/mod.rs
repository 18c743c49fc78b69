//! The relay under the ng protocol, with plain sockets for phones.

mod blocking;
mod dialogs;
mod listening;
mod prompts;
mod protocol;
mod quality;
mod restarts;
mod safety;
mod subscribers;
mod webrtc;

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use serde_json::{Value, json};
use test_support::{
    PATIENCE, Relay, audio_address, audio_sdp, free_udp_ports, rtp_packet, wait_until,
};

const WIDE: &str = "97|a=rtpmap:97 AMR-WB/16000";
const EVENTS: &str = "8 101|a=rtpmap:101 telephone-event/8000";

fn relay(config: &str) -> Relay {
    Relay::amrd(env!("CARGO_BIN_EXE_amrd"), config)
}

struct Phone {
    socket: UdpSocket,
    sequence: u8,
}

impl Phone {
    fn at(ip: &str) -> Self {
        let socket = UdpSocket::bind((ip, 0)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            socket,
            sequence: 0,
        }
    }

    fn new() -> Self {
        Self::at("127.0.0.1")
    }

    /// It turns RTCP off, so that nothing goes to the port after its own.
    fn sdp(&self, formats: &str) -> String {
        let formats = formats.split_once('|').unwrap_or((formats, "a=sendrecv"));
        audio_sdp(
            self.socket.local_addr().unwrap(),
            &format!("{}|b=RS:0|b=RR:0|{}", formats.0, formats.1),
        )
    }

    fn send(&mut self, to: SocketAddr, payload_type: u8, payload: &[u8]) -> Vec<u8> {
        self.sequence += 1;
        let [_, _, high, low] = (u32::from(self.sequence) * 160).to_be_bytes();
        let packet = [
            &[
                0x80,
                payload_type,
                0,
                self.sequence,
                0,
                0,
                high,
                low,
                0,
                0,
                0,
                9,
            ],
            payload,
        ]
        .concat();
        self.socket.send_to(&packet, to).unwrap();
        packet
    }

    fn receive(&self) -> Vec<u8> {
        let mut buffer = [0; 8_192];
        let length = self.socket.recv(&mut buffer).expect("a packet");
        buffer[..length].to_vec()
    }

    #[track_caller]
    fn assert_reaches(&mut self, via: SocketAddr, other: &Self) {
        let sent = self.send(via, 8, &[self.sequence; 160]);
        assert_eq!(other.receive(), sent);
    }

    /// Sends a key of 100 ms, as its three last reports.
    fn press(&mut self, to: SocketAddr, code: u8) {
        let timestamp = u32::from(self.sequence) * 160;
        for _ in 0..3 {
            self.sequence += 1;
            let report = rtp_packet(
                101,
                self.sequence.into(),
                timestamp,
                9,
                &[code, 0x8a, 3, 32],
            );
            self.socket.send_to(&report, to).unwrap();
        }
    }

    fn has_heard_nothing(&self) -> bool {
        self.socket.set_nonblocking(true).unwrap();
        let is_empty = self.socket.peek(&mut [0]).is_err();
        self.socket.set_nonblocking(false).unwrap();
        is_empty
    }
}

/// Sets up a call, and gives the addresses that the caller and the callee send to.
fn connect(
    relay: &Relay,
    call: &str,
    offer: &str,
    options: Value,
    answer: &str,
) -> [SocketAddr; 2] {
    let onward = relay.offer(call, offer, options);
    [relay.answer(call, answer, json!({})), onward].map(|sdp| audio_address(&sdp))
}

fn connect_pcma(relay: &Relay, call: &str, caller: &Phone, callee: &Phone) -> [SocketAddr; 2] {
    connect(relay, call, &caller.sdp("8"), json!({}), &callee.sdp("8"))
}

fn way(relay: &Relay, call: &str) -> Value {
    relay.command("query", call, json!({}))["tags"]["a"]["medias"][0]["way"].clone()
}

#[test]
fn all_of_this_holds_with_forwarding_in_the_kernel() {
    test_support::run_again_in_the_kernel("ng::");
}

/// A call in PCMA with events, between the sides `a` and `b`.
struct Call {
    relay: Relay,
    phones: [Phone; 2],
    /// Where each sends.
    ports: [SocketAddr; 2],
}

impl Call {
    fn through(relay: Relay, options: Value) -> Self {
        let phones = [Phone::new(), Phone::at("127.0.0.2")];
        let [offer, answer] = phones.each_ref().map(|it| it.sdp(EVENTS));
        let ports = connect(&relay, "call", &offer, options, &answer);
        Self {
            relay,
            phones,
            ports,
        }
    }

    /// Sends a command with these keys, and no tag unless they have one.
    fn ask(&self, command: &str, mut keys: Value) -> Value {
        (keys["command"], keys["call-id"]) = (command.into(), "call".into());
        self.relay.request(&keys)
    }

    #[track_caller]
    fn order(&self, command: &str, keys: Value) -> Value {
        let reply = self.ask(command, keys);
        assert_eq!(reply["result"], "ok", "{reply}");
        reply
    }

    #[track_caller]
    fn assert_refuses(&self, command: &str, keys: Value, words: &str) {
        let reply = self.ask(command, keys);
        let reason = reply["error-reason"].as_str().unwrap_or_default();
        assert!(reason.contains(words), "{reply}");
    }

    /// A side says 20 ms of one octet. The query returns only once the relay has dealt with that.
    fn say(&mut self, side: usize, octet: u8) {
        let count =
            |call: &Self| call.order("query", json!({}))["totals"]["RTP"]["packets"].clone();
        let before = count(self);
        self.phones[side].send(self.ports[side], 8, &[octet; 160]);
        wait_until("the packet to be counted", || count(self) != before);
    }

    /// The octet that each side hears when the other says 1.
    fn crossing(&mut self) -> [Option<u8>; 2] {
        [0, 1].map(|from| {
            self.say(from, 1);
            let far = &self.phones[1 - from];
            (!far.has_heard_nothing()).then(|| far.receive()[12])
        })
    }
}
