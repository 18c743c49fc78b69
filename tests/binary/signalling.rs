//! amrd against a peer that speaks raw SIP and RTP.

use crate::amrd::{Folder, figure};
use crate::raw_peer::{RawPeer, header, media_address};

#[test]
fn bad_requests_get_their_codes_and_the_next_call_is_answered() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    let offer = peer.sdp("sendrecv");
    peer.send("\0\u{1}not SIP at all");
    for (method, old, new, code) in [
        ("OPTIONS", "", "", 200),
        ("INVITE", "CSeq: ", "CSeq: x", 400),
        ("INVITE", "Length: ", "Length: 9", 400),
        ("INVITE", "m=audio ", "m=audio_", 400),
        ("REGISTER", "", "", 405),
        ("INVITE", "application/sdp", "text/html", 415),
        ("INVITE", "Max-Forwards: 70", "Require: nothing-known", 420),
        ("BYE", "", "", 481),
        ("CANCEL", "", "", 481),
        ("INVITE", "RTP/AVP 0", "RTP/AVP 3", 488),
    ] {
        let request = peer.request(method, &offer).replace(old, new);
        peer.exchange(&request, code);
        peer.forget_call();
    }
    peer.invite(&offer, 200, "");
    peer.hang_up();
    callee.wait_for_success();
}

#[test]
fn an_invite_without_sdp_gets_an_offer_and_media_follows_the_ack() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    let offer = peer.invite("", 200, &peer.sdp("sendrecv"));
    assert!(
        offer.contains("AMR-WB/16000") && offer.contains("PCMU/8000"),
        "{offer}"
    );
    assert_eq!(peer.receive_rtp()[1] & 0x7F, 0);
    peer.hang_up();
    callee.wait_for_success();
}

#[test]
fn an_ack_that_owes_an_answer_and_has_none_brings_a_bye() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    peer.invite("", 200, "");
    peer.respond(&peer.expect("BYE"), "200 OK", "");
    assert_eq!(callee.wait().code(), Some(1));
}

#[test]
fn the_peer_holds_and_resumes_and_a_refused_offer_changes_nothing() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    peer.invite(&peer.sdp("sendrecv"), 200, "");
    peer.receive_rtp();

    assert!(
        peer.invite(&peer.sdp("sendonly"), 200, "")
            .contains("a=recvonly")
    );
    peer.wait_for_rtp_to_stop();
    assert!(
        peer.invite(&peer.sdp("sendrecv"), 200, "")
            .contains("a=sendrecv")
    );
    peer.receive_rtp();

    peer.invite(&peer.sdp("sendrecv").replace("AVP 0", "AVP 3"), 488, "");
    assert!(
        peer.invite("", 200, &peer.sdp("sendrecv"))
            .contains("m=audio")
    );
    for _ in 0..50 {
        peer.receive_rtp();
    }
    peer.hang_up();
    callee.wait_for_success();
}

#[test]
fn sigusr1_holds_and_resumes_and_tries_again_after_glare() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    peer.invite(&peer.sdp("sendrecv"), 200, "");
    callee.wait_for_line("Connected");

    callee.signal("USR1");
    let first = peer.expect("INVITE");
    peer.respond(&first, "491 Request Pending", "");
    let hold = peer.receive(|next| {
        next.starts_with("INVITE") && header(next, "CSeq") != header(&first, "CSeq")
    });
    assert!(
        hold.contains("a=sendonly") || hold.contains("a=inactive"),
        "{hold}"
    );
    peer.respond(&hold, "200 OK", &peer.sdp("inactive"));
    peer.expect("ACK");
    peer.wait_for_rtp_to_stop();

    callee.signal("USR1");
    let resume = peer.receive(|next| next.starts_with("INVITE") && next.contains("a=sendrecv"));
    peer.respond(&resume, "200 OK", &peer.sdp("sendrecv"));
    peer.receive_rtp();
    peer.hang_up();
    callee.wait_for_success();
}

#[test]
fn malformed_rtp_is_counted_and_the_call_goes_on() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    let media = media_address(&peer.invite(&peer.sdp("sendrecv"), 200, ""));
    peer.receive_rtp();
    let overrun = b"\x90\0\0\x01\0\0\0\0\0\0\0\x01\xBE\xDE\0\x02\x1F\0\0\0";
    for packet in [
        &b"\x80\0\0"[..],
        b"\xA0\0\0\x01\0\0\0\0\0\0\0\x01\xFF",
        overrun,
    ] {
        peer.send_rtp(packet, media);
    }
    // Paced by amrd's own packets, a loud signal goes out until it comes back.
    let echoed = (0..500u16).any(|n| {
        let timestamp = u32::from(n) * 160;
        let packet = [
            &[0x80, 0][..],
            &n.to_be_bytes(),
            &timestamp.to_be_bytes(),
            &[0, 0, 0, 1],
            &[0x90; 160],
        ];
        peer.send_rtp(&packet.concat(), media);
        peer.receive_rtp().ends_with(&[0x90; 80])
    });
    assert!(echoed);
    peer.hang_up();
    callee.wait_for_success();
    assert_eq!(figure(&callee.stdout(), " malformed"), 3.0);
}

#[test]
fn a_callers_name_cannot_drive_the_terminal() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo --once");
    let mut peer = RawPeer::calling(address);
    let invite = peer.request("INVITE", &peer.sdp("sendrecv"));
    peer.exchange(
        &invite.replace("From: <sip:raw", "From: <sip:\u{202E}raw"),
        200,
    );
    peer.hang_up();
    callee.wait_for_success();
    assert!(callee.stdout().contains(r"\u{202e}raw") && !callee.output().contains('\u{202E}'));
}

#[test]
fn a_peer_that_sends_no_media_is_hung_up_on() {
    let folder = Folder::new();
    folder.write("amrd.toml", "[rtp]\ntimeout-seconds = 1");
    let (mut callee, address) = folder.answer("--echo --once --config amrd.toml");
    let mut peer = RawPeer::calling(address);
    peer.invite(&peer.sdp("sendrecv"), 200, "");
    peer.respond(&peer.expect("BYE"), "200 OK", "");
    assert_eq!(callee.wait().code(), Some(1));
    assert!(callee.stderr().contains("no media"));
}

#[test]
fn early_media_is_heard_and_the_played_file_waits_for_the_answer() {
    let (folder, callee) = (Folder::new(), RawPeer::new());
    folder.speech("speech.wav", 1, 1.0);
    let mut caller = folder.start(&format!(
        "call sip:{} --play speech.wav --record heard.wav",
        callee.address()
    ));
    let invite = callee.expect("INVITE");
    callee.respond(&invite, "183 Session Progress", &callee.sdp("sendrecv"));
    // Two seconds of a loud 2 kHz, paced by the caller's own packets, which must be silence.
    for number in 0..100u16 {
        assert!(
            callee.receive_rtp()[12..]
                .iter()
                .all(|&octet| octet & 0x7F == 0x7F)
        );
        let (sequence, timestamp) = (
            number.to_be_bytes(),
            (u32::from(number) * 160).to_be_bytes(),
        );
        let packet = [
            &[0x80, 0][..],
            &sequence,
            &timestamp,
            &[1; 4],
            &[0x90, 0x90, 0x10, 0x10].repeat(40),
        ]
        .concat();
        callee.send_rtp(&packet, media_address(&invite));
    }
    callee.respond(&invite, "200 OK", "");
    assert!((0..1000).any(|_| {
        callee.receive_rtp()[12..]
            .iter()
            .any(|&octet| octet & 0x7F < 0x50)
    }));
    callee.respond(&callee.expect("BYE"), "200 OK", "");
    caller.wait_for_success();
    let loud = folder
        .wav("heard.wav")
        .samples
        .iter()
        .filter(|sample| sample.abs() > 8000)
        .count();
    assert!(loud > 12_000, "{loud}");
}
