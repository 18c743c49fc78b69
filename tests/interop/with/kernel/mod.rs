//! Forwarding in the kernel. Each test has a network namespace, and Linux is the peer.

mod lifetime;
mod networks;
mod sameness;

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use serde_json::{Value, json};
use test_support::{
    Host, PATIENCE, Relay, audio_address, audio_sdp, in_network_namespace_as_root, rtp_packet,
    shell, wait_until,
};

const AMRD: &str = env!("CARGO_BIN_EXE_amrd");
const IN_KERNEL: &str = "[relay]\nkernel-forwarding = true\nrecord-folder = \".\"\n";
const PCMA: &str = "8 101|a=rtpmap:101 telephone-event/8000";

struct Phone {
    socket: UdpSocket,
    /// The relay's port for it.
    relay: SocketAddr,
    sent: u16,
}

impl Phone {
    fn next_packet(&mut self, payload_type: u8, payload: &[u8]) -> Vec<u8> {
        self.sent += 1;
        // The numbers wrap early in each test.
        let (sequence, timestamp) = (self.sent.wrapping_sub(40), u32::from(self.sent) * 160);
        rtp_packet(payload_type, sequence, timestamp, 7, payload)
    }

    fn send(&self, packet: &[u8]) {
        self.socket.send_to(packet, self.relay).unwrap();
    }

    /// The next datagram, which must come from the relay's port for this phone.
    #[track_caller]
    fn receive(&self) -> Vec<u8> {
        let mut buffer = [0; 8_192];
        let (length, from) = self.socket.recv_from(&mut buffer).expect("a packet");
        assert_eq!(from, self.relay);
        buffer[..length].to_vec()
    }

    fn receive_within(&self, time: Duration) -> Option<Vec<u8>> {
        let mut buffer = [0; 2_048];
        self.socket.set_read_timeout(Some(time)).unwrap();
        let length = self.socket.recv(&mut buffer);
        self.socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Some(buffer[..length.ok()?].to_vec())
    }
}

fn local_sockets() -> [UdpSocket; 2] {
    [0, 1].map(|_| UdpSocket::bind("127.0.0.1:0").unwrap())
}

struct Call<'a> {
    relay: &'a Relay,
    phones: [Phone; 2],
}

impl<'a> Call<'a> {
    fn new(relay: &'a Relay, sockets: [UdpSocket; 2], formats: &str, options: Value) -> Self {
        let addresses = sockets.each_ref().map(|it| it.local_addr().unwrap());
        let mut ports = negotiate(relay, addresses, formats, options).into_iter();
        let phones = sockets.map(|socket| {
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            let relay = ports.next().unwrap();
            Phone {
                socket,
                relay,
                sent: 0,
            }
        });
        Self { relay, phones }
    }

    fn on_loopback(relay: &'a Relay) -> Self {
        Self::new(relay, local_sockets(), PCMA, json!({}))
    }

    #[track_caller]
    fn assert_crosses(&mut self, from: usize, payload_type: u8, payload: &[u8]) {
        let packet = self.phones[from].next_packet(payload_type, payload);
        self.phones[from].send(&packet);
        assert_eq!(self.phones[1 - from].receive(), packet);
    }

    /// Whether it is the kernel that takes this much speech across.
    #[track_caller]
    fn crosses_in_kernel(&mut self, from: usize, octets: usize) -> bool {
        let before = packets_in_kernel(self.relay, from);
        self.assert_crosses(from, 8, &vec![self.phones[from].sent as u8; octets]);
        packets_in_kernel(self.relay, from) > before
    }

    #[track_caller]
    fn talk_until_in_kernel(&mut self) {
        for from in 0..2 {
            wait_until("the kernel to take the stream", || {
                self.crosses_in_kernel(from, 160)
            });
        }
    }
}

/// Gives the ports that the caller and the callee send to.
fn negotiate(
    relay: &Relay,
    phones: [SocketAddr; 2],
    formats: &str,
    options: Value,
) -> [SocketAddr; 2] {
    let [offer, answer] =
        phones.map(|address| audio_sdp(address, &format!("{formats}|a=rtcp-mux")));
    let onward = relay.offer("call", &offer, options);
    [relay.answer("call", &answer, json!({})), onward].map(|sdp| audio_address(&sdp))
}

fn media(relay: &Relay, side: usize) -> Value {
    relay.command("query", "call", json!({}))["tags"][["a", "b"][side]]["medias"][0].take()
}

fn packets_in_kernel(relay: &Relay, from: usize) -> u64 {
    media(relay, from)["packets in kernel"].as_u64().unwrap()
}
