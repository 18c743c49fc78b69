//! Two legs that have negotiated with each other, of which one goes through a snapshot.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use test_support::rtp_packet;

use super::rig::Wire;
use crate::media::leg::{Leg, Outgoing, Received};
use crate::media::*;
use crate::negotiate::{Agreed, CodecName, Latching, Negotiator, Preferences, SrtpPolicy};

const ADDRESSES: [&str; 2] = ["127.0.0.2:4000", "127.0.0.3:5000"];

struct Pair {
    agreed: [Agreed; 2],
    legs: [Leg; 2],
    addresses: [SocketAddr; 2],
    now: Instant,
    ticks: u32,
    outdated: Outdated,
}

fn leg(agreed: &Agreed, now: Instant) -> Leg {
    let mut leg = Leg::new(0, now);
    leg.set_remote(agreed.remote(), Latching::default(), now);
    leg.set_formats(Some(agreed));
    leg
}

impl Pair {
    fn new(srtp: SrtpPolicy, ice: bool) -> Self {
        let (addresses, now) = (ADDRESSES.map(|it| it.parse().unwrap()), Instant::now());
        let [mut offerer, mut answerer] = addresses.map(|address| {
            Negotiator::new(
                address,
                Preferences {
                    codecs: vec![CodecName::Pcma],
                    srtp,
                    ice,
                    ..Preferences::default()
                },
            )
        });
        let (answer, answerers) = answerer.answer(&offerer.offer()).unwrap();
        let agreed = [offerer.accept_answer(&answer).unwrap(), answerers];
        Self {
            legs: agreed.each_ref().map(|it| leg(it, now)),
            agreed,
            addresses,
            now,
            ticks: 0,
            outdated: Outdated::default(),
        }
    }

    fn deliver(&mut self, to: usize, from: SocketAddr, octets: &mut [u8], wire: &mut Wire) -> bool {
        let socket = SocketId {
            leg: 0,
            component: Component::Rtp,
        };
        let received = self.legs[to].receive(
            self.now,
            Datagram {
                socket,
                from,
                octets,
            },
            wire,
        );
        matches!(received, Some((_, Received::Media(_))))
    }

    /// Both send for so many frames. Gives how many packets each has had, or sent if `is_cut`.
    fn talk(&mut self, frames: usize, is_cut: bool) -> [usize; 2] {
        let (mut counts, mut wires) = ([0; 2], [Wire::default(), Wire::default()]);
        for _ in 0..frames {
            (self.now, self.ticks) = (self.now + FRAME, self.ticks + 160);
            for side in [0, 1] {
                let (payload_type, timestamp) =
                    (self.agreed[side].send.payload_type, Timestamp(self.ticks));
                self.legs[side].link.on_timeout(self.now, &mut wires[side]);
                self.legs[side].send(
                    self.now,
                    Outgoing {
                        payload_type,
                        marker: false,
                        timestamp,
                        payload: &[0; 160],
                    },
                    &mut wires[side],
                );
                for mut sent in std::mem::take(&mut wires[side].sent) {
                    if is_cut {
                        counts[side] += usize::from(sent.octets[0] >= 128);
                    } else if sent.to == self.addresses[1 - side] {
                        counts[1 - side] += usize::from(self.deliver(
                            1 - side,
                            self.addresses[side],
                            &mut sent.octets,
                            &mut wires[1 - side],
                        ));
                    }
                }
            }
        }
        counts
    }

    fn restart(&mut self, side: usize) {
        let saved = self.legs[side].save(self.now, true, Some(&self.agreed[side]), &self.outdated);
        let (text, age) = (
            serde_json::to_string(&saved).unwrap(),
            Duration::from_secs(4),
        );
        self.talk(200, false);
        self.legs[side] = leg(&self.agreed[side], self.now);
        self.legs[side].resume(
            &serde_json::from_str(&text).unwrap(),
            Resumption {
                now: self.now,
                age,
                is_certain: true,
            },
        );
    }
}

#[test]
fn ice_and_dtls_go_on_in_either_role_with_no_handshake_for_as_long_as_there_is_consent() {
    for side in [0, 1] {
        let mut pair = Pair::new(SrtpPolicy::Dtls, true);
        pair.legs[side].save(pair.now, true, None, &pair.outdated);
        pair.talk(100, false);
        assert!(pair.outdated.take());
        pair.restart(side);
        assert_eq!(pair.talk(2_000, false), [2_000; 2]);
        pair.talk(1_600, true);
        assert_eq!(pair.talk(10, true), [0; 2]);
    }
}

#[test]
fn a_learned_address_is_kept_and_no_stranger_gets_a_new_chance() {
    let mut pair = Pair::new(SrtpPolicy::Off, false);
    pair.addresses[1] = "127.0.0.9:7000".parse().unwrap();
    pair.talk(10, false);
    pair.restart(0);
    pair.now += Duration::from_secs(1);
    for sequence in 0..10 {
        let mut packet = rtp_packet(8, sequence, 0, 5, &[0; 160]);
        assert!(!pair.deliver(
            0,
            "127.0.0.8:7000".parse().unwrap(),
            &mut packet,
            &mut Wire::default()
        ));
    }
    assert_eq!(pair.talk(10, false), [10; 2]);
}

#[test]
fn a_stream_in_its_steady_beat_does_not_outdate_its_snapshot() {
    for (srtp, ice) in [(SrtpPolicy::Dtls, true), (SrtpPolicy::Required, false)] {
        let mut pair = Pair::new(srtp, ice);
        pair.talk(100, false);
        pair.legs[0].save(pair.now, true, Some(&pair.agreed[0]), &pair.outdated);
        pair.talk(500, false);
        assert!(!pair.outdated.take());
    }
}
