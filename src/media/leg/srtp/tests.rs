use proptest::prelude::*;
use rtc_srtp::context::Context;
use rtc_srtp::protection_profile::ProtectionProfile;

use super::*;

/// The master key and salt of RFC 3711 B.3.
fn master() -> MasterKey {
    let key = 0xE1F9_7A0D_3E01_8BE0_D64F_A32C_06DE_4139_u128.to_be_bytes();
    let salt = 0x0EC6_75AD_498A_FEEB_B696_0B3A_ABE6_u128.to_be_bytes();
    MasterKey(
        [&key[..], &salt[2..], &[0x5a; 16]]
            .concat()
            .try_into()
            .unwrap(),
    )
}

fn rtp(sequence: u16) -> Vec<u8> {
    let [high, low] = sequence.to_be_bytes();
    [
        &[0x80, 8, high, low, 0, 0, 0, 1, 0, 0, 0, 7][..],
        &[0xd5; 40],
    ]
    .concat()
}

fn protected(srtp: &mut Srtp, content: Component, packet: &[u8]) -> Option<Vec<u8>> {
    let mut buffer = [packet, &[0; OVERHEAD]].concat();
    srtp.protect(Instant::now(), content, &mut buffer, packet.len())
        .map(Vec::from)
}

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// A context whose session keys are given, not derived.
fn with_session_keys(suite: Suite, key: &str, mac_key: &str, salt: &str) -> Srtp {
    let transform = || Transform::new(suite, &octets(key), &octets(mac_key), &octets(salt));
    Srtp {
        transforms: [transform(), transform()],
        ..Srtp::new(suite, &master())
    }
}

/// RFC 3711 B.3 and RFC 6188 7.2.
#[test]
fn the_session_keys_are_the_rfcs() {
    let long = "f0f04914b513f2763a1b1fa130f10e2998f6f6e43e4309d1e622a0e332b9f1b6 3b04803de51ee7c96423ab5b78d2";
    for (suite, master, [key, mac_key, salt]) in [
        (
            Suite::Tag80,
            master(),
            [
                "C61E7A93744F39EE10734AFE3FF7A087",
                "CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4",
                "30CBBC08863D8C85D49DB34A9AE1",
            ],
        ),
        (
            Suite::Aes256Tag80,
            MasterKey(octets(long).try_into().unwrap()),
            [
                "5ba1064e30ec51613cad926c5a28ef731ec7fb397f70a960653caf06554cd8c4",
                "fd9c32d39ed5fbb5a9dc96b30818454d1313dc05",
                "fa31791685ca444a9e07c6c64e93",
            ],
        ),
    ] {
        let [derived, given] = [
            Srtp::new(suite, &master),
            with_session_keys(suite, key, mac_key, salt),
        ]
        .map(|mut srtp| protected(&mut srtp, Component::Rtp, &rtp(5)).unwrap());
        assert_eq!(derived, given, "{suite:?}");
    }
}

/// RFC 7714 16.1.1 and 16.2.1.
#[test]
fn gcm_gives_the_rfcs_packets() {
    let header = octets("8040f17b 8041f8d3 5501a0b2");
    let packet = [&header[..], b"Gallia est omnis divisa in partes tres"].concat();
    for (suite, expected) in [
        (
            Suite::Gcm128,
            "f24de3a3 fb34de6c acba861c 9d7e4bca be633bd5 0d294e6f 42a5f47a 51c7d19b 36de3adf 8833899d 7f27beb1 6a9152cf 765ee439 0cce",
        ),
        (
            Suite::Gcm256,
            "32b1de78 a822fe12 ef9f78fa 332e33aa b1801238 9a58e2f3 b50b2a02 76ffae0f 1ba63799 b87b7aa3 db36dfff d6b0f9bb 7878d7a7 6c13",
        ),
    ] {
        let key = hex::encode(Vec::from_iter(0..suite.key_octets() as u8));
        let mut srtp = with_session_keys(suite, &key, "", &hex::encode("Quid pro quo"));
        let sent = protected(&mut srtp, Component::Rtp, &packet).unwrap();
        assert_eq!(sent, [header.clone(), octets(expected)].concat());
    }
}

#[test]
fn an_mki_is_skipped_and_rtcp_may_stay_in_the_clear() {
    let report = [0x80, 201, 0, 2, 0, 0, 0, 7, 1, 2, 3, 4];
    for suite in Suite::ALL {
        let [mut sender, mut receiver] = [0, 1].map(|_| Srtp::new(suite, &master()));
        (sender.encrypts_rtcp, receiver.mki_octets) = (false, 4);
        for (content, packet) in [(Component::Rtp, rtp(5)), (Component::Rtcp, report.into())] {
            let mut sent = protected(&mut sender, content, &packet).unwrap();
            assert_eq!(sent.starts_with(&packet), content == Component::Rtcp);
            // It goes before HMAC's tag (RFC 3711 3.1), and after GCM's (RFC 7714 8.2).
            let tag = if suite.is_gcm() {
                0
            } else {
                sender.trailer(content).tag.len()
            };
            sent.splice(sent.len() - tag..sent.len() - tag, [0, 0, 0, 1]);
            assert_eq!(receiver.unprotect(content, &mut sent).unwrap(), packet);
        }
    }
}

#[test]
fn another_implementation_agrees_both_ways_across_a_wrap() {
    for (suite, profile) in [
        (Suite::Tag80, ProtectionProfile::Aes128CmHmacSha1_80),
        (Suite::Tag32, ProtectionProfile::Aes128CmHmacSha1_32),
        (Suite::Gcm128, ProtectionProfile::AeadAes128Gcm),
        (Suite::Gcm256, ProtectionProfile::AeadAes256Gcm),
        (Suite::Aes256Tag80, ProtectionProfile::Aes256CmHmacSha1_80),
        (Suite::Aes256Tag32, ProtectionProfile::Aes256CmHmacSha1_32),
    ] {
        let (key, provider) = (master(), rtc_srtp::crypto::default_provider().unwrap());
        let mut other = Context::new(
            key.key_and_salt(suite).0,
            key.key_and_salt(suite).1,
            profile,
            None,
            None,
            provider.crypto(),
        )
        .unwrap();
        let [mut sender, mut receiver] = [0, 1].map(|_| Srtp::new(suite, &key));
        for packet in [65_533, 65_535, 0, 65_534, 1].map(rtp) {
            let mut theirs = other.encrypt_rtp(&packet).unwrap().to_vec();
            assert_eq!(
                protected(&mut sender, Component::Rtp, &packet).unwrap(),
                theirs
            );
            assert_eq!(
                receiver.unprotect(Component::Rtp, &mut theirs).unwrap(),
                packet
            );
        }
        let report = [0x80, 201, 0, 2, 0, 0, 0, 7, 1, 2, 3, 4];
        let mut theirs = other.encrypt_rtcp(&report).unwrap().to_vec();
        assert_eq!(
            protected(&mut sender, Component::Rtcp, &report).unwrap(),
            theirs
        );
        assert_eq!(
            receiver.unprotect(Component::Rtcp, &mut theirs).unwrap(),
            report
        );
    }
}

#[test]
fn an_index_serves_once_in_each_direction() {
    let [mut sender, mut receiver] = [0, 1].map(|_| Srtp::new(Suite::Tag80, &master()));
    let packet = protected(&mut sender, Component::Rtp, &rtp(5)).unwrap();
    assert_eq!(protected(&mut sender, Component::Rtp, &rtp(5)), None);
    assert!(
        receiver
            .unprotect(Component::Rtp, &mut packet.clone())
            .is_some()
    );
    assert!(
        receiver
            .unprotect(Component::Rtp, &mut packet.clone())
            .is_none()
    );
}

#[test]
fn no_number_of_other_streams_makes_an_index_serve_again() {
    let [mut sender, mut receiver] = [0, 1].map(|_| Srtp::new(Suite::Tag80, &master()));
    let mut first = protected(&mut sender, Component::Rtp, &rtp(5)).unwrap();
    assert!(
        receiver
            .unprotect(Component::Rtp, &mut first.clone())
            .is_some()
    );
    for ssrc in 100..2_000_u32 {
        let mut packet = rtp(5);
        packet[8..12].copy_from_slice(&ssrc.to_be_bytes());
        if let Some(mut packet) = protected(&mut sender, Component::Rtp, &packet) {
            assert!(receiver.unprotect(Component::Rtp, &mut packet).is_some());
        }
    }
    assert_eq!(sender.streams.len(), MAX_STREAMS);
    assert_eq!(protected(&mut sender, Component::Rtp, &rtp(5)), None);
    assert!(receiver.unprotect(Component::Rtp, &mut first).is_none());
    assert!(protected(&mut sender, Component::Rtp, &rtp(9)).is_some());
}

#[test]
fn a_sequence_that_steps_back_goes_on_under_new_indices() {
    let [mut sender, mut receiver] = [0, 1].map(|_| Srtp::new(Suite::Tag80, &master()));
    let sent = [7, 8, 9, 7, 8, 9]
        .into_iter()
        .zip(1..)
        .map(|(number, timestamp)| {
            let mut packet = rtp(number);
            packet[7] = timestamp;
            let mut packet = protected(&mut sender, Component::Rtp, &packet).unwrap();
            sequence(receiver.unprotect(Component::Rtp, &mut packet).unwrap()).0
        });
    assert!(sent.eq(7..13));
}

#[test]
fn a_key_that_comes_back_keeps_its_counters() {
    let keys = |suite| SrtpKeys::new(suite, master(), master());
    let mut contexts = crate::media::SrtpContexts::default();
    let mut send_under = |keys: Option<SrtpKeys>| {
        contexts.set_keys(keys.as_ref());
        protected(contexts.sending()?, Component::Rtp, &rtp(5))
    };
    assert!(send_under(Some(keys(Suite::Tag80))).is_some());
    assert!(send_under(None).is_none() && send_under(Some(keys(Suite::Tag32))).is_some());
    assert!(send_under(Some(keys(Suite::Tag80))).is_none());
}

proptest! {
    #![proptest_config(test_support::seeded(300))]

    #[test]
    fn a_changed_or_shortened_packet_is_refused_and_leaves_no_state(
        is_rtcp: bool, is_gcm: bool, bit in 0..62 * 8usize, length in 0..62usize,
    ) {
        let content = if is_rtcp { Component::Rtcp } else { Component::Rtp };
        let suite = if is_gcm { Suite::Gcm128 } else { Suite::Tag80 };
        let [mut sender, mut receiver] = [0, 1].map(|_| Srtp::new(suite, &master()));
        let mut packet = protected(&mut sender, content, &rtp(5)).unwrap();
        prop_assert!(receiver.unprotect(content, &mut packet[..length]).is_none());
        packet[bit / 8] ^= 1 << (bit % 8);
        prop_assert!(receiver.unprotect(content, &mut packet).is_none());
        prop_assert!(receiver.streams.is_empty());
    }
}
