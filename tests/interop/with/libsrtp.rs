//! SRTP with an MKI, and SRTCP in the clear, against libsrtp2 in GStreamer's `srtpenc` and `srtpdec`.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;
use test_support::*;

const KEY: [u8; 30] = *b"sixteen for key;14 for a salt.";
const SSRC: u32 = 7;
/// A receiver report with no blocks, and a CNAME.
const REPORT: &[u8] = b"\x80\xc9\0\x01\0\0\0\x07\x81\xca\0\x03\0\0\0\x07\x01\x05clear\0";

/// What a pipeline makes of one packet. It gives nothing for one that is not authentic.
fn through(elements: &str, packet: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in"), packet).unwrap();
    let pipeline = format!("filesrc location=in ! {elements} ! filesink location=out");
    let mut command = Command::new("gst-launch-1.0");
    Process::run(
        command
            .current_dir(&folder)
            .args(pipeline.split_whitespace()),
    );
    fs::read(folder.path().join("out")).unwrap()
}

/// Sends RTP and RTCP each way between libsrtp2 and a plain end. `parameters` follow the key.
fn exchange(suite: &str, parameters: &str, [cipher, rtcp_cipher, auth]: [&str; 3], mki: &str) {
    let relay = Relay::amrd(env!("CARGO_BIN_EXE_amrd"), "");
    let [secure, plain] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let key = &KEY[..if suite.contains("GCM") { 28 } else { 30 }];
    let describe = |end: &UdpSocket, more| {
        audio_sdp(end.local_addr().unwrap(), &format!("8|a=rtcp-mux{more}"))
    };
    let crypto = format!(
        "|a=crypto:1 {suite} inline:{}{parameters}",
        STANDARD.encode(key)
    );
    let offer = describe(&secure, crypto)
        .replace("RTP/AVP", "RTP/SAVP")
        .replace('!', "|");
    let onward = relay.offer("call", &offer, json!({"transport-protocol": "RTP/AVP"}));
    let answer = relay.answer("call", &describe(&plain, String::new()), json!({}));
    let ours = answer
        .split("inline:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next();
    let ours = hex::encode(STANDARD.decode(ours.unwrap()).unwrap());
    let cross = |from: &UdpSocket, via: SocketAddr, to: &UdpSocket, packet: &[u8]| {
        let mut came = [0; 1_500];
        from.send_to(packet, via).unwrap();
        to.set_read_timeout(Some(PATIENCE)).unwrap();
        let length = to.recv(&mut came).expect(suite);
        came[..length].to_vec()
    };

    let speech = rtp_packet(8, 1, 160, SSRC, &[0x2a; 160]);
    for (kind, packet) in [("rtp", &speech[..]), ("rtcp", REPORT)] {
        let protect = format!(
            "application/x-{kind},ssrc=(uint){SSRC} ! e.{kind}_sink_0 srtpenc name=e key={} {mki} \
             rtp-cipher={cipher} rtcp-cipher={rtcp_cipher} rtp-auth={auth} rtcp-auth={auth} e.{kind}_src_0",
            hex::encode(key)
        );
        let theirs = through(&protect, packet);
        assert_eq!(
            theirs.windows(4).any(|it| it == b"\xca\xfe\xf0\x0d"),
            !mki.is_empty()
        );
        assert_eq!(
            cross(&secure, audio_address(&answer), &plain, &theirs),
            packet
        );

        let protected = cross(&plain, audio_address(&onward), &secure, packet);
        let is_clear = kind == "rtcp" && rtcp_cipher == "null";
        assert_eq!(
            [&theirs, &protected].map(|it| it.starts_with(packet)),
            [is_clear; 2]
        );
        let unprotect = format!(
            "application/x-s{kind},ssrc=(uint){SSRC},srtp-key=(buffer){ours},srtp-cipher={cipher},\
             srtcp-cipher=(string){rtcp_cipher},srtp-auth=(string){auth},srtcp-auth=(string){auth} \
             ! d.{kind}_sink srtpdec name=d d.{kind}_src"
        );
        assert_eq!(through(&unprotect, &protected), packet, "{suite} {kind}");
    }
}

#[test]
fn libsrtp_agrees_on_an_mki_and_on_srtcp_in_the_clear() {
    const COUNTER: &str = "AES_CM_128_HMAC_SHA1_80";
    // Here `!` stands for the bar, which parts the lines of a description.
    const MKI: (&str, &str) = ("!2^31!3405705229:4", "mki=cafef00d");
    if peer("gst-launch-1.0").is_some() {
        exchange(
            COUNTER,
            MKI.0,
            ["aes-128-icm", "aes-128-icm", "hmac-sha1-80"],
            MKI.1,
        );
        exchange(
            COUNTER,
            " UNENCRYPTED_SRTCP",
            ["aes-128-icm", "null", "hmac-sha1-80"],
            "",
        );
        exchange(
            "AEAD_AES_128_GCM",
            MKI.0,
            ["aes-128-gcm", "aes-128-gcm", "null"],
            MKI.1,
        );
    }
}
