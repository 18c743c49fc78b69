//! Frame files, and the options of RFC 4867, in live calls.

use amr_codec::{Band, Frame, FrameType};
use amr_rtp_payload::{Cmr, Interface, storage};

use super::with_bits;
use crate::amrd::Folder;
use crate::raw_peer::RawPeer;

/// A second of frames that differ with `seed`: speech in each of the first eight modes, a pause
/// and more speech.
fn frames(band: Band, channels: usize, seed: u64) -> Vec<Frame> {
    let mut random = fastrand::Rng::with_seed(seed);
    let frame = |index: usize| {
        let frame_type = match index / channels {
            20 | 23 => FrameType::Sid,
            21..30 => FrameType::NoData,
            slot => FrameType::Speech(band.mode(slot as u8 % 8).unwrap()),
        };
        let octets: Vec<_> = (0..frame_type.octet_count(band))
            .map(|_| random.u8(..))
            .collect();
        Frame::new(band, frame_type, &octets).unwrap()
    };
    (0..50 * channels).map(frame).collect()
}

fn stored(frames: &[Frame], channels: usize) -> Vec<u8> {
    let mut writer = storage::Writer::new(Vec::new(), frames[0].band(), channels).unwrap();
    frames.iter().for_each(|frame| writer.write(frame).unwrap());
    writer.finish().unwrap()
}

/// In IF1, the Mode Request steps through the modes.
fn in_interface(interface: Interface, frames: &[Frame]) -> Vec<u8> {
    let mut file = Vec::new();
    for (slot, frame) in frames.iter().enumerate() {
        interface.pack(frame, Cmr::from_bits(slot as u8 / 7), &mut file);
    }
    file
}

/// The caller plays `ask` and the callee `reply`. Gives the caller's report.
fn exchange(folder: &Folder, format: &str, flags: &str) -> String {
    let files = |play, record| format!("--play {play}.{format} --record {record}.{format} {flags}");
    let (mut callee, address) = folder.answer(&format!("--once {}", files("reply", "asked")));
    let report = folder.run(&format!(
        "call sip:{address} --duration 3 {}",
        files("ask", "replied")
    ));
    callee.wait_for_success();
    report
}

fn assert_files_come_back(format: &str, file: impl Fn(&Folder, u64) -> Vec<u8>) {
    let folder = Folder::new();
    let (ask, reply) = (file(&folder, 1), file(&folder, 2));
    folder.put(&format!("ask.{format}"), &ask);
    folder.put(&format!("reply.{format}"), &reply);
    exchange(&folder, format, "");
    assert_eq!(folder.octets(&format!("asked.{format}")), ask);
    assert_eq!(folder.octets(&format!("replied.{format}")), reply);
}

fn converted(folder: &Folder, band: Band, seed: u64, format: &str) -> Vec<u8> {
    folder.put("source.awb", stored(&frames(band, 1, seed), 1));
    folder.run(&format!("convert source.awb converted --to {format}"));
    folder.octets("converted")
}

#[test]
fn if1_comes_back_the_same_with_its_mode_requests() {
    for band in [Band::Narrow, Band::Wide] {
        assert_files_come_back("if1", |_, seed| {
            in_interface(Interface::If1, &frames(band, 1, seed))
        });
    }
}

#[test]
fn if2_comes_back_the_same() {
    for band in [Band::Narrow, Band::Wide] {
        assert_files_come_back("if2", |_, seed| {
            in_interface(Interface::If2, &frames(band, 1, seed))
        });
    }
}

#[test]
fn serial_and_itu_files_come_back_the_same() {
    let settled = |band, format: &'static str| {
        move |folder: &Folder, seed| {
            // A SID_FIRST of random bits has parameters that no encoder gives.
            folder.put("once", converted(folder, band, seed, format));
            folder.run(&format!("convert once twice.if1 --from {format}"));
            folder.run(&format!("convert twice.if1 settled --to {format}"));
            folder.octets("settled")
        }
    };
    assert_files_come_back("cod", settled(Band::Narrow, "cod"));
    assert_files_come_back("itu", settled(Band::Wide, "itu"));
}

/// Every frame must reach the other side in its place, in a call that has all of `words`.
fn assert_options_carry(band: Band, channels: usize, flags: &str, words: &[&str]) {
    let folder = Folder::new();
    let (ask, reply) = (frames(band, channels, 1), frames(band, channels, 2));
    folder.put("ask.awb", stored(&ask, channels));
    folder.put("reply.awb", stored(&reply, channels));
    folder.write(
        "options.toml",
        "[media]\ncrc = true\nrobust-sorting = true\nredundancy = 2\nmax-red = 100",
    );
    let report = exchange(&folder, "awb", flags);
    assert!(words.iter().all(|word| report.contains(word)), "{report}");
    for (name, sent) in [("asked.awb", ask), ("replied.awb", reply)] {
        let mut heard = folder.stored(name);
        // The last interleaving group is completed with NO_DATA.
        assert!(with_bits(heard.split_off(sent.len())).is_empty());
        assert_eq!(heard, sent, "{name}");
    }
}

#[test]
fn crc_robust_sorting_and_interleaving_carry_every_frame_both_ways() {
    let flags = "--crc --robust-sorting --interleaving 9 --ptime 60";
    assert_options_carry(
        Band::Narrow,
        1,
        flags,
        &["crc", "robust-sorting", "interleaving"],
    );
}

#[test]
fn six_channels_carry_every_frame_both_ways() {
    assert_options_carry(Band::Narrow, 6, "", &["6 channels", "bandwidth-efficient"]);
}

#[test]
fn options_from_the_configuration_carry_every_frame_both_ways() {
    assert_options_carry(
        Band::Wide,
        2,
        "--config options.toml",
        &["2 channels", "crc", "robust-sorting"],
    );
}

#[test]
fn a_wav_is_coded_into_as_many_channels_as_are_offered() {
    let folder = Folder::new();
    folder.speech("ask.wav", 1, 0.5);
    let (mut callee, address) = folder.answer("--once --record heard.awb");
    folder.run(&format!("call sip:{address} --play ask.wav --channels 3"));
    callee.wait_for_success();
    let heard = &folder.json("heard.awb")["streams"][0];
    assert!(
        heard["channels"] == 3 && heard["frames"]["speech"].as_u64() >= Some(60),
        "{heard}"
    );
}

fn offer(peer: &RawPeer, rtpmap: &str, fmtp: &str) -> String {
    let sdp = peer.sdp("sendrecv").replace("RTP/AVP 0", "RTP/AVP 0 97");
    format!("{sdp}a=rtpmap:97 {rtpmap}\r\na=fmtp:97 {fmtp}\r\n")
}

#[test]
fn on_the_wire_mode_request_is_cmr_and_repeats_stay_within_max_red() {
    let (folder, frames) = (Folder::new(), frames(Band::Wide, 1, 1));
    folder.put("reply.if1", in_interface(Interface::If1, &frames));
    let (_callee, address) = folder.answer("--play reply.if1 --redundancy 5");
    let mut peer = RawPeer::calling(address);
    for (rtpmap, fmtp) in [("AMR/8000", ""), ("AMR-WB/16000/2", "")] {
        peer.invite(&offer(&peer, rtpmap, fmtp), 488, "");
        peer.forget_call();
    }
    peer.invite(
        &offer(&peer, "AMR-WB/16000", "octet-align=1; max-red=40"),
        200,
        "",
    );
    for slot in 0..20_usize {
        let carried = &frames[slot.saturating_sub(2)..=slot];
        let mut expected = vec![(slot as u8 / 7) << 4];
        expected.extend(
            carried
                .iter()
                .map(|frame| frame.frame_type().index(Band::Wide) << 3 | 0x84),
        );
        expected[carried.len()] &= 0x7f;
        expected.extend(carried.iter().flat_map(Frame::octets));
        assert_eq!(peer.receive_rtp()[12..], expected, "slot {slot}");
    }
}

#[test]
fn frames_outside_the_mode_set_are_refused_before_any_is_sent() {
    let folder = Folder::new();
    folder.put("ask.awb", stored(&frames(Band::Wide, 1, 1), 1));
    let refusal = ["ask.awb", "7 (23.05)", "outside the mode-set 0,1,2"];
    let (mut callee, address) = folder.answer("--once --mode-set 0,1,2 --record heard.awb");
    folder.assert_fails(
        &format!("call sip:{address} --play ask.awb --mode-set 0,1,2"),
        &refusal,
    );
    folder.assert_fails(
        &format!("call sip:{address} --play ask.awb --codec amr"),
        &["holds AMR-WB"],
    );
    folder.assert_fails(&format!("call sip:{address} --play ask.awb"), &refusal);
    callee.wait_for_success();
    assert_eq!(folder.stored("heard.awb"), []);

    let (mut callee, address) = folder.answer("--play ask.awb");
    folder.stderr(
        &format!("call sip:{address} --mode-set 0,1,2 --record x.wav"),
        1,
    );
    callee.wait_for_line(refusal[2]);
}
