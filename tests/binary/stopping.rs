//! Ctrl-C, SIGTERM, SIGKILL and a full disk.

use test_support::{assert_same_speech, wait_until};

use crate::amrd::Folder;
use crate::raw_peer::RawPeer;

#[test]
fn a_signal_to_either_side_hangs_up_and_leaves_whole_recordings() {
    for (signal, to_caller) in [("INT", true), ("TERM", false)] {
        let folder = Folder::new();
        let speech = folder.speech("speech.wav", 3, 2.0);
        let (mut callee, address) = folder.answer("--once --play speech.wav --record callee.wav");
        let mut caller = folder.start(&format!(
            "call sip:{address} --play speech.wav --record caller.wav --duration 600"
        ));
        let three_seconds = |name| {
            folder
                .path(name)
                .metadata()
                .is_ok_and(|file| file.len() > 96_000)
        };
        wait_until("three seconds of audio", || three_seconds("caller.wav"));
        let (stopped, other) = if to_caller {
            (&mut caller, &mut callee)
        } else {
            (&mut callee, &mut caller)
        };
        stopped.signal(signal);
        stopped.wait_for_success();
        other.wait_for_success();
        assert!(other.stdout().contains("the peer hung up"));
        for name in ["caller.wav", "callee.wav"] {
            let heard = folder.wav(name);
            assert_same_speech(&speech, &heard);
            let header =
                folder.path(name).metadata().unwrap().len() - 2 * heard.samples.len() as u64;
            assert!(header < 100, "{header} octets lie outside the data");
        }
    }
}

#[test]
fn ctrl_c_while_it_rings_sends_cancel() {
    let (folder, peer) = (Folder::new(), RawPeer::new());
    let mut caller = folder.start(&format!("call sip:{} --record x.wav", peer.address()));
    let invite = peer.expect("INVITE");
    peer.respond(&invite, "180 Ringing", "");
    caller.wait_for_line("180 Ringing");
    caller.signal("INT");
    peer.respond(&peer.expect("CANCEL"), "200 OK", "");
    peer.respond(&invite, "487 Request Terminated", "");
    peer.expect("ACK");
    assert_eq!(caller.wait().code(), Some(1));
}

#[test]
fn ctrl_c_does_not_wait_for_ever_on_a_peer_that_has_gone() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--echo");
    let mut peer = RawPeer::calling(address);
    peer.invite(&peer.sdp("sendrecv"), 200, "");
    callee.wait_for_line("Connected");
    callee.signal("INT");
    peer.expect("BYE");
    callee.wait_for_success();
}

#[test]
fn after_sigkill_a_recording_opens_up_to_its_last_second() {
    let folder = Folder::new();
    let (mut callee, address) = folder.answer("--record heard.wav");
    let mut peer = RawPeer::calling(address);
    peer.invite(&peer.sdp("sendrecv"), 200, "");
    // It sends a packet for each 20 ms that it records.
    (0..150).for_each(|_| drop(peer.receive_rtp()));
    callee.signal("KILL");
    callee.wait();
    assert!(folder.wav("heard.wav").seconds() >= 2.0);
}

#[test]
fn a_full_disk_ends_the_recording_and_not_the_call() {
    let folder = Folder::new();
    std::os::unix::fs::symlink("/dev/full", folder.path("heard.wav")).unwrap();
    let (mut callee, address) = folder.answer("--once --record heard.wav");
    let mut peer = RawPeer::calling(address);
    peer.invite(&peer.sdp("sendrecv"), 200, "");
    callee.wait_for_line("No space");
    (0..100).for_each(|_| drop(peer.receive_rtp()));
    peer.hang_up();
    assert_eq!(callee.wait().code(), Some(1));
}
