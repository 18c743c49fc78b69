//! SRTP across snapshots. Every payload is zeros, so two packets are alike only if they share an index.

use std::collections::HashSet;
use std::time::Duration;

use rtc_srtp::context::Context;
use rtc_srtp::option::{srtcp_replay_protection, srtp_replay_protection};
use rtc_srtp::protection_profile::ProtectionProfile;
use test_support::rtp_packet;

use super::*;
use crate::media::leg::srtp::OVERHEAD;
use crate::media::{Component, FRAME};
use crate::random;

const PACE: u32 = 120;
const SSRC: u32 = 9;

fn keys(suite: Suite) -> SrtpKeys {
    let key = MasterKey::new(suite, &vec![7; suite.master_octets()]).unwrap();
    SrtpKeys::new(suite, key, key)
}

#[derive(Clone)]
struct Snapshot(String, Instant);

/// Our side of a leg, one process after another, and a receiver that we did not write.
struct Life {
    keys: SrtpKeys,
    contexts: SrtpContexts,
    now: Instant,
    sequence: u16,
    timestamp: u32,
    receiver: Context,
    keystreams: HashSet<Vec<u8>>,
    ssrcs: HashSet<Vec<u8>>,
}

impl Life {
    fn new(suite: Suite) -> Self {
        let (keys, mut contexts) = (keys(suite), SrtpContexts::default());
        contexts.set_keys(Some(&keys));
        let (key, salt) = keys.send.key_and_salt(suite);
        let profile = match suite {
            Suite::Gcm128 => ProtectionProfile::AeadAes128Gcm,
            _ => ProtectionProfile::Aes128CmHmacSha1_80,
        };
        let (rtp, rtcp) = (
            Some(srtp_replay_protection(64)),
            Some(srtcp_replay_protection(64)),
        );
        let provider = rtc_srtp::crypto::default_provider().unwrap();
        Self {
            receiver: Context::new(key, salt, profile, rtp, rtcp, provider.crypto()).unwrap(),
            keys,
            contexts,
            now: Instant::now(),
            sequence: 65_500,
            timestamp: 0,
            keystreams: HashSet::new(),
            ssrcs: HashSet::new(),
        }
    }

    fn protect(&mut self, content: Component, packet: &[u8]) -> Option<Vec<u8>> {
        let mut buffer = [packet, &[0; OVERHEAD]].concat();
        let sent =
            self.contexts
                .sending()?
                .protect(self.now, content, &mut buffer, packet.len())?;
        assert!(
            self.keystreams.insert(sent[12..28].to_vec()),
            "an index was used twice"
        );
        Some(sent.to_vec())
    }

    fn next_packet(&mut self, pause: Duration) -> Option<Vec<u8>> {
        self.now += pause;
        (self.sequence, self.timestamp) = (self.sequence.wrapping_add(1), self.timestamp + 160);
        self.protect(
            Component::Rtp,
            &rtp_packet(8, self.sequence, self.timestamp, SSRC, &[0; 16]),
        )
    }

    /// Sends so many packets and a report. Gives how many the receiver got.
    fn talk(&mut self, packets: usize, pause: Duration) -> usize {
        let sent = Vec::from_iter((0..packets).filter_map(|_| self.next_packet(pause)));
        for packet in &sent {
            assert_eq!(self.receiver.decrypt_rtp(packet).unwrap()[12..], [0; 16]);
            self.ssrcs.insert(packet[8..12].to_vec());
        }
        self.now += FRAME;
        let report = [&[0x80, 200, 0, 6][..], &SSRC.to_be_bytes(), &[0; 20]].concat();
        let report = self.protect(Component::Rtcp, &report).unwrap();
        self.receiver.decrypt_rtcp(&report).unwrap();
        assert!(sent.last().is_none_or(|last| last[8..12] == report[4..8]));
        sent.len()
    }

    fn save(&mut self) -> Snapshot {
        Snapshot(
            serde_json::to_string(&self.contexts.save(self.now, PACE)).unwrap(),
            self.now,
        )
    }

    fn restart(&mut self, Snapshot(text, written): &Snapshot, is_certain: bool) {
        self.now += 5 * FRAME;
        let at = Resumption {
            now: self.now,
            age: self.now - *written,
            is_certain,
        };
        self.contexts = SrtpContexts::resume(&serde_json::from_str(text).unwrap(), at);
        self.contexts.set_keys(Some(&self.keys));
    }
}

#[test]
fn whatever_the_sender_does_and_whichever_snapshot_is_taken_up_no_index_is_used_twice() {
    let mut rng = random::generator();
    for suite in [Suite::Tag80, Suite::Gcm128].repeat(5) {
        let mut life = Life::new(suite);
        let mut snapshots = vec![life.save()];
        for _ in 0..60 {
            match rng.u8(..10) {
                0 | 1 => snapshots.push(life.save()),
                2 | 3 => {
                    // A store that has gone back to an older one has lost the later ones.
                    snapshots.truncate(rng.usize(1..=snapshots.len()));
                    life.restart(snapshots.last().unwrap(), true);
                }
                4 => life.restart(rng.choice(&snapshots).unwrap(), false),
                5 => life.now += Duration::from_secs(rng.u64(..150)),
                6 => life.sequence = life.sequence.wrapping_add_signed(rng.i16(-400..20_000)),
                7 => _ = life.talk(rng.usize(1..400), Duration::ZERO),
                _ => assert!(life.talk(20, FRAME) >= 19),
            }
        }
    }
}

#[test]
fn a_stream_keeps_its_ssrc_through_two_restarts_from_one_snapshot_of_three_minutes_ago() {
    let mut life = Life::new(Suite::Tag80);
    life.talk(10, FRAME);
    let snapshot = life.save();
    life.talk(180, Duration::from_secs(1));
    for _ in 0..2 {
        life.restart(&snapshot, true);
        assert_eq!(life.talk(100, FRAME), 100);
    }
    assert_eq!(life.ssrcs.len(), 1);
    life.now += Duration::from_secs(3_600);
    life.restart(&snapshot, true);
    assert_eq!((life.talk(100, FRAME), life.ssrcs.len()), (100, 2));
}

#[test]
fn snapshots_leave_a_stream_as_it_is() {
    let mut life = Life::new(Suite::Tag80);
    for _ in 0..20 {
        life.save();
        life.sequence = life.sequence.wrapping_add(30);
        for pause in [Duration::ZERO, FRAME].map(|it| [it; 100]).concat() {
            assert_eq!(
                life.next_packet(pause).unwrap()[2..4],
                life.sequence.to_be_bytes()
            );
        }
    }
}

#[test]
fn a_stream_that_outruns_its_ceiling_goes_on_under_a_faster_one() {
    let mut life = Life::new(Suite::Tag80);
    let heard = [(); 4].map(|()| {
        life.talk(1, FRAME);
        life.save();
        life.talk(500, FRAME / 20)
    });
    assert!(
        heard[0] > 400 && heard[1..] == [500; 3] && life.ssrcs.len() == 2,
        "{heard:?}"
    );
}

#[test]
fn a_node_that_was_cut_off_keeps_clear_of_the_one_that_took_its_call() {
    let mut life = Life::new(Suite::Tag80);
    life.talk(10, FRAME);
    let snapshot = life.save();
    let mut cut_off = std::mem::take(&mut life.contexts);
    life.restart(&snapshot, true);
    life.talk(500, FRAME);
    cut_off.leave_saved_streams();
    life.contexts = cut_off;
    assert_eq!(life.talk(500, FRAME), 500);
}

#[test]
fn the_peer_is_heard_after_it_has_wrapped_unseen_and_no_replay_is() {
    for suite in [Suite::Tag80, Suite::Gcm128] {
        let (mut life, mut peer) = (Life::new(suite), Life::new(suite));
        let hears = |life: &mut Life, packet: &Vec<u8>| {
            life.contexts
                .receiving()
                .unwrap()
                .unprotect(Component::Rtp, &mut packet.clone())
                .is_some()
        };
        let unaware = life.save();
        let early = peer.next_packet(FRAME).unwrap();
        assert!(hears(&mut life, &early));
        let aware = life.save();
        let mut later = Vec::new();
        for step in [30_000, 30_000, 0, 0] {
            peer.sequence = peer.sequence.wrapping_add(step);
            later.extend(peer.next_packet(FRAME));
        }
        life.restart(&aware, true);
        assert!(!hears(&mut life, &early));
        for snapshot in [aware, unaware] {
            life.restart(&snapshot, true);
            assert_eq!(
                [2, 2, 1, 3].map(|at| hears(&mut life, &later[at])),
                [true, false, false, true]
            );
        }
    }
}
