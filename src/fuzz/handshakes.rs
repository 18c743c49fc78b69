//! STUN and DTLS on a media port, and the SDP that leads to them.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Target;
use super::packets::endpoint;
use super::signalling::{bridge, plans};
use crate::media::*;
use crate::negotiate::relay::Options;
use crate::negotiate::{
    Agreed, CodecName, Description, Negotiator, Preferences, SrtpPolicy, Trickled,
};

pub const TARGETS: [Target; 2] = [
    Target {
        name: "stun-dtls",
        run: datagrams,
        seeds: || (0..4).map(seed).collect(),
    },
    Target {
        name: "sdp-webrtc",
        run: description,
        seeds: || vec![negotiator(true).offer().into()],
    },
];

const RTP: SocketId = SocketId {
    leg: 0,
    component: Component::Rtp,
};

fn address() -> SocketAddr {
    ([127, 0, 0, 1], 4000).into()
}

fn negotiator(ice: bool) -> Negotiator {
    let preferences = Preferences {
        codecs: vec![CodecName::Pcma],
        srtp: SrtpPolicy::Dtls,
        ice,
        ..Preferences::default()
    };
    Negotiator::new(address(), preferences)
}

fn description(octets: &[u8]) {
    let (text, now) = (String::from_utf8_lossy(octets), Instant::now());
    if let Ok((_, agreed)) = negotiator(true).answer(&text) {
        endpoint(&agreed, now).on_timeout(now, &mut Nowhere);
    }
    bridge(&plans(&text, &text, &Options::default()), now).on_timeout(now, &mut Nowhere);
    if let Ok(fragment) = Description::parse_fragment(&text) {
        fragment.streams().for_each(|it| drop(Trickled::read(it)));
    }
}

/// The terms of the side under test and of its peer. `choice` gives ICE, and the side.
fn terms(choice: u8) -> [Agreed; 2] {
    crate::random::start_over();
    let [mut caller, mut callee] = [0, 1].map(|_| negotiator(choice & 1 == 1));
    let (answer, answerers) = callee.answer(&caller.offer()).expect("it is our own");
    let mut terms = [
        caller.accept_answer(&answer).expect("it is our own"),
        answerers,
    ];
    terms.rotate_left(usize::from(choice >> 1 & 1));
    terms
}

fn deliver(endpoint: &mut Endpoint, now: Instant, octets: &[u8], out: &mut dyn Outlet) {
    let datagram = Datagram {
        socket: RTP,
        from: address(),
        octets: &mut octets.to_vec(),
    };
    endpoint.on_datagram(now, datagram, out);
}

/// The choice of terms; then for each datagram its length in two octets, and itself.
fn datagrams(octets: &[u8]) {
    let Some((&choice, mut rest)) = octets.split_first() else {
        return;
    };
    let mut now = Instant::now();
    let mut endpoint = endpoint(&terms(choice)[0], now);
    while let Some((length, after)) = rest.split_first_chunk() {
        let datagram;
        (datagram, rest) = after.split_at(after.len().min(u16::from_be_bytes(*length).into()));
        now += Duration::from_millis(30);
        endpoint.on_timeout(now, &mut Nowhere);
        assert!(endpoint.deadline() > now, "a task would spin");
        deliver(&mut endpoint, now, datagram, &mut Nowhere);
    }
}

impl Outlet for Vec<Vec<u8>> {
    fn send(&mut self, _: SocketId, _: SocketAddr, octets: &[u8]) {
        self.push(octets.into());
    }
}

/// What the peer sends as it connects.
fn seed(choice: u8) -> Vec<u8> {
    let (start, mut script) = (Instant::now(), vec![choice]);
    let mut ends = terms(choice).map(|agreed| endpoint(&agreed, start));
    let mut in_flight: Vec<Vec<u8>> = Vec::new();
    for step in 0..14 {
        let (now, side) = (start + Duration::from_millis(10) * step, step as usize % 2);
        for octets in std::mem::take(&mut in_flight) {
            if side == 0 {
                script.extend((octets.len() as u16).to_be_bytes().iter().chain(&octets));
            }
            deliver(&mut ends[side], now, &octets, &mut in_flight);
        }
        ends[side].on_timeout(now, &mut in_flight);
    }
    script
}
