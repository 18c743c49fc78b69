use amr_codec::{Band, Frame, FrameType};
use amr_rtp_payload::{Cmr, Fmtp};
use test_support::{Audio, demo_speech, wait_until};

use super::*;
use crate::media::{PlacedFrame, Supply};

const WIDE: &Codec = &Codec::Amr(Fmtp::new(Band::Wide));

fn recording_to(path: &Path) -> Result<CheckedAudio> {
    AudioPlan::from_options(None, Some(path.into()), false).check()
}

#[test]
fn a_file_longer_than_the_ring_plays_whole_for_each_call() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("SPEECH.WAV");
    // With no zeros in the file, a block of them is the player waiting for its thread.
    let mut speech = demo_speech(16_000);
    speech.samples.iter_mut().for_each(|sample| *sample |= 1);
    speech.write_wav(&path);
    let checked = AudioPlan::from_options(Some(path), None, false)
        .check()
        .unwrap();
    for _call in 0..2 {
        let (ports, open) = checked.open(WIDE).unwrap();
        let Source::Pcm(mut source) = ports.source else {
            panic!("a file is PCM")
        };
        let (mut played, mut pcm) = (Vec::new(), [7; 320]);
        while source.read(&mut pcm) == Supply::More {
            played.extend(pcm.iter().copied().filter(|&sample| sample != 0));
        }
        assert!(played == speech.samples && pcm == [0; 320]);
        open.finish().unwrap();
    }
}

#[test]
fn a_recording_opens_before_it_is_finished_and_a_second_call_keeps_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("heard.wav");
    let checked = recording_to(&path).unwrap();
    let (mut ports, open) = checked.open(WIDE).unwrap();
    ports.pcm_sinks[0].write(&[5; 320]);
    wait_until("a header with the length", || {
        hound::WavReader::open(&path).is_ok_and(|wav| wav.len() == 320)
    });
    ports.pcm_sinks[0].write(&[6; 320]);
    open.finish().unwrap();
    fs::write(folder.path().join("heard-2.wav"), "from an earlier run").unwrap();
    checked.open(WIDE).unwrap().1.finish().unwrap();
    assert_eq!(
        Audio::read_wav(&path).samples,
        [[5; 320], [6; 320]].concat()
    );
    assert_eq!(
        Audio::read_wav(folder.path().join("heard-3.wav")).samples,
        [0_i16; 0]
    );
}

#[test]
fn frames_are_stored_in_order_with_gaps_filled() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("heard.awb");
    let (ports, open) = recording_to(&path).unwrap().open(WIDE).unwrap();
    let mut sink = ports.frame_sink.unwrap();
    for slot in [3, 1, 3] {
        let frame = Frame::new(Band::Wide, FrameType::Sid, &[slot as u8; 5]).unwrap();
        sink.write(PlacedFrame {
            slot,
            channel: 0,
            frame,
            request: Cmr::NONE,
        });
    }
    open.finish().unwrap();
    let expected = b"#!AMR-WB\n\x4c\x01\x01\x01\x01\x01\x7c\x4c\x03\x03\x03\x03\x03";
    assert_eq!(fs::read(path).unwrap(), expected);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_ends_the_recording_and_is_reported_at_the_end() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("full.wav");
    std::os::unix::fs::symlink("/dev/full", &path).unwrap();
    let (mut ports, open) = recording_to(&path).unwrap().open(WIDE).unwrap();
    (0..1000).for_each(|_| ports.pcm_sinks[0].write(&[1; 320]));
    let error = open.finish().unwrap_err().to_string();
    assert!(
        error.contains("full.wav") && error.contains("No space"),
        "{error}"
    );
}

#[test]
fn checking_changes_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = ["old.wav", "new.wav"].map(|name| folder.path().join(name));
    fs::write(&old, "precious").unwrap();
    recording_to(&old).unwrap();
    recording_to(&new).unwrap();
    assert_eq!(fs::read_to_string(old).unwrap(), "precious");
    assert!(!new.exists());
}

#[test]
fn a_bad_plan_is_one_line_with_the_cause_and_the_way_out() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("text.wav"), "this is no audio").unwrap();
    fs::write(path("short.wav"), &demo_clip()[..30]).unwrap();
    fs::write(path("good.wav"), demo_clip()).unwrap();
    for (play, record, cause) in [
        (Some("missing.wav"), None, "No such file"),
        (Some("missing.raw"), None, "No such file"),
        (Some("text.wav"), None, "not a WAV"),
        (Some("short.wav"), None, "ends before"),
        (Some(""), None, "folder"),
        (None, Some("nowhere/x.wav"), "No such file"),
        (None, Some("x.mp3"), "format is unknown"),
        (Some("good.wav"), Some("./good.wav"), "being played"),
    ] {
        let plan = AudioPlan::from_options(play.map(path), record.map(path), false);
        let error = plan.check().err().expect(cause).to_string();
        assert!(error.contains(cause) && error.contains("; "), "{error}");
        assert!(error.contains(record.or(play).unwrap()) && !error.contains('\n'));
    }
}
