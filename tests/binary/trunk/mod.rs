//! The trunk, between scripted peers.

mod calls;
mod crossing;
mod offers;
mod reaching;
mod restarts;
mod running;
mod trickle;

use std::net::SocketAddr;

use serde_json::Value;
use test_support::{Daemon, audio_address, rtp_packet, wait_until};

use crate::raw_peer::{RawPeer, header};

const RELIABLE_183: &str = "183 Session Progress\r\nRequire: 100rel\r\nRSeq: 1";

/// A trunk from the peer `a` to the peers `b` and `c`.
struct Rig {
    a: RawPeer,
    b: RawPeer,
    c: RawPeer,
    daemon: Daemon,
    address: SocketAddr,
}

impl Rig {
    /// With more keys for `[trunk]`, in which `@a`, `@b` and `@c` stand for the peers' addresses.
    /// Unless they say otherwise, calls go to `b` and then `c`.
    fn new(keys: &str) -> Self {
        let [mut a, b, c] = [(); 3].map(|()| RawPeer::new());
        let mut config = keys.to_owned();
        if !keys.contains("routes") {
            config = format!("routes = [{{ to = 'b' }}, {{ to = 'c' }}]\n{config}");
        }
        for (name, peer) in [("a", &a), ("b", &b), ("c", &c)] {
            if !keys.contains(&format!("peers.{name}.address")) {
                config = format!("peers.{name}.address = '@{name}'\n{config}");
            }
            config = config.replace(&format!("@{name}"), &peer.address().to_string());
        }
        let (daemon, address) = Daemon::with_trunk(env!("CARGO_BIN_EXE_amrd"), &config);
        a.call(address);
        Self {
            a,
            b,
            c,
            daemon,
            address,
        }
    }

    /// Sends a new INVITE from `a`, which `change` has had its way with.
    fn invite_as(&mut self, sdp: &str, change: impl Fn(String) -> String) -> String {
        self.a.forget_call();
        let invite = change(self.a.request("INVITE", sdp));
        self.a.send(&invite);
        invite
    }

    /// With `a`'s own SDP and these header lines.
    fn invite(&mut self, headers: &str) -> String {
        self.invite_as(&self.a.sdp("sendrecv"), |invite| with(&invite, headers))
    }

    /// Takes the 200 to `a`'s INVITE, and acknowledges it.
    fn confirm(&mut self, invite: &str) -> String {
        let accepted = self.a.exchange(invite, 200);
        let ack = self.a.request("ACK", "");
        self.a.send(&ack.replace(
            header(&ack, "CSeq"),
            &header(invite, "CSeq").replace("INVITE", "ACK"),
        ));
        accepted
    }

    /// A call to `b` in which both list these formats. Gives the 200 and the INVITE that they got.
    fn connect(&mut self, formats: [&str; 2]) -> (String, String) {
        let invite = self.invite_as(&listing(&self.a, formats[0]), |it| it);
        let onward = self.b.expect("INVITE");
        self.b
            .respond(&onward, "200 OK", &listing(&self.b, formats[1]));
        self.b.join(&onward);
        self.b.expect("ACK");
        (self.confirm(&invite), onward)
    }

    /// Sends `a`'s PRACK for a provisional response.
    fn prack(&mut self, response: &str, sdp: &str) {
        let rack = format!(
            "RAck: {} {}",
            header(response, "RSeq"),
            header(response, "CSeq")
        );
        let prack = with(&self.a.request("PRACK", sdp), &rack);
        self.a.exchange(
            &prack.replace(header(&prack, "To"), header(response, "To")),
            200,
        );
    }

    fn peer(&self, name: &str) -> Value {
        let peers = self.daemon.json("peers");
        let mut peers = peers.as_array().unwrap().iter();
        peers.find(|it| it["name"] == name).unwrap().clone()
    }

    fn wait_for_state(&self, name: &str, state: &str) {
        wait_until(state, || self.peer(name)["state"] == state);
    }
}

/// `message` with more header lines, which `|` parts.
fn with(message: &str, headers: &str) -> String {
    let lines: String = headers
        .split_terminator('|')
        .map(|it| format!("\r\n{it}"))
        .collect();
    message.replacen("\r\n", &format!("{lines}\r\n"), 1)
}

/// A peer's SDP with other formats, and the lines after them, which `|` parts.
fn listing(peer: &RawPeer, formats: &str) -> String {
    let (types, lines) = formats.split_once('|').unwrap_or((formats, "a=sendrecv"));
    let sdp = peer
        .sdp("x")
        .replace("RTP/AVP 0", &format!("RTP/AVP {types}"));
    sdp.replace("a=x", &lines.replace('|', "\r\n"))
}

fn body(message: &str) -> &str {
    message.split_once("\r\n\r\n").unwrap().1
}

fn pcmu(sequence: u8) -> Vec<u8> {
    rtp_packet(
        0,
        sequence.into(),
        160 * u32::from(sequence),
        9,
        &[sequence; 160],
    )
}

/// What `from` sends to the address in `told` reaches `to`, as this payload type.
#[track_caller]
fn assert_heard(from: &RawPeer, told: &str, to: &RawPeer, types: [u8; 2]) {
    let packet = rtp_packet(types[0], 1, 160, from.address().port().into(), &[0x20; 160]);
    from.send_rtp(&packet, audio_address(told));
    assert_eq!(to.receive_rtp()[1] & 0x7f, types[1]);
}

#[track_caller]
fn assert_has(message: &str, parts: &str) {
    for part in parts.split('|') {
        assert!(message.contains(part), "no {part:?} in\n{message}");
    }
}

#[track_caller]
fn assert_lacks(message: &str, parts: &str) {
    for part in parts.split('|') {
        assert!(!message.contains(part), "{part:?} in\n{message}");
    }
}
