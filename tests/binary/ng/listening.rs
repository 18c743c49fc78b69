//! A relayed call through the API: its audio, its digits and its recordings.

use std::process::{Command, Stdio};

use test_support::{Audio, Daemon, Process};

use super::*;

/// The octets of A-law that each side says, and the samples that they stand for.
const SAID: [u8; 2] = [0xfa, 0x7a];
const HEARD: [i16; 2] = [1_008, -1_008];

struct Rig {
    daemon: Daemon,
    control: Phone,
    ng: SocketAddr,
    phones: [Phone; 2],
    ports: Vec<SocketAddr>,
}

impl Rig {
    fn new() -> Self {
        let config = "[ng]\nlisten = '127.0.0.1:0'\n[relay]\nrecord-folder = 'files'";
        let mut amrd = Command::new(env!("CARGO_BIN_EXE_amrd"));
        let daemon = Daemon::start(amrd.env("ALSA_CONFIG_PATH", "/dev/null"), config);
        let ng = daemon
            .process
            .stdout()
            .lines()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let mut rig = Self {
            daemon,
            control: Phone::new(),
            ng,
            phones: [Phone::new(), Phone::new()],
            ports: Vec::new(),
        };
        for (side, command) in ["offer", "answer"].into_iter().enumerate() {
            let keys = json!({"from-tag": "a", "to-tag": (side == 1).then_some("b"), "sdp": rig.phones[side].sdp(EVENTS)});
            let reply = rig.order(command, keys);
            rig.ports
                .insert(0, audio_address(reply["sdp"].as_str().unwrap()));
        }
        rig
    }

    fn order(&self, command: &str, mut keys: Value) -> Value {
        keys.as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        (keys["command"], keys["call-id"]) = (command.into(), "call".into());
        let cookie = command.replace(' ', "-") + " ";
        let request = format!("{cookie}{keys}");
        self.control
            .socket
            .send_to(request.as_bytes(), self.ng)
            .unwrap();
        serde_json::from_slice(&self.control.receive()[cookie.len()..]).unwrap()
    }

    /// Both sides talk until `heard` has each of them in its own channel.
    fn talk_until_heard(&mut self, heard: impl Fn() -> Vec<i16>) {
        let is_both = |pair: &[i16]| (0..2).all(|side| (pair[side] - HEARD[side]).abs() < 10);
        wait_until("both sides", || {
            for (side, phone) in self.phones.iter_mut().enumerate() {
                phone.sequence %= 250;
                phone.send(self.ports[side], 8, &[SAID[side]; 160]);
            }
            heard().chunks_exact(2).filter(|pair| is_both(pair)).count() > 1_000
        });
    }
}

#[test]
fn the_websocket_gives_each_side_a_channel_and_closes_with_the_call() {
    let mut rig = Rig::new();
    let path = rig.daemon.file("heard.raw");
    let mut command = rig.daemon.command("pcm r1");
    command
        .stdin(Stdio::null())
        .stdout(fs::File::create(&path).unwrap());
    let listener = command.stderr(Stdio::piped()).spawn().unwrap();
    rig.talk_until_heard(|| Audio::from_raw(16_000, &fs::read(&path).unwrap()).samples);
    rig.order("delete", json!({}));
    let output = listener.wait_with_output().unwrap();
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("16000 Hz, channels: 2"));
    let mut late = Process::spawn(&mut rig.daemon.command("pcm r1"));
    assert!(!late.wait().success());
}

#[test]
fn the_api_records_to_a_wav_file_or_a_capture() {
    let mut rig = Rig::new();
    let token = format!("Authorization: Bearer {}\r\n", rig.daemon.ctl("token"));
    let status = |request, body| rig.daemon.http(request, &token, body).0;
    assert_eq!(status("POST /v1/calls/r2/record", ""), 404);
    assert_eq!(
        status("POST /v1/calls/r1/record", r#"{"file": "x.amr"}"#),
        400
    );
    assert_eq!(
        status("POST /v1/calls/r1/record", r#"{"file": "../x.wav"}"#),
        400
    );
    assert_eq!(status("POST /v1/calls/r1/record", ""), 204);
    let capture = rig.daemon.json("calls r1")["recording"].take();
    rig.daemon.ctl("record r1 both.wav");
    assert_eq!(rig.daemon.json("calls r1")["recording"], "both.wav");

    let path = rig.daemon.file("both.wav");
    rig.talk_until_heard(|| Audio::read_unfinished(&path).samples);
    rig.daemon.ctl("record r1");
    assert_eq!(rig.daemon.json("calls r1")["recording"], Value::Null);
    let file = hound::WavReader::open(&path).unwrap();
    assert_eq!((file.spec().channels, file.spec().sample_rate), (2, 16_000));
    assert_eq!(
        u64::from(file.len()) * 2 + 44,
        fs::metadata(&path).unwrap().len()
    );
    let capture = fs::read(rig.daemon.file(capture.as_str().unwrap())).unwrap();
    assert!(
        SAID.iter()
            .all(|octet| capture.windows(160).any(|it| it == [*octet; 160]))
    );
}

#[test]
fn a_digit_is_an_event_unless_it_is_blocked() {
    let mut rig = Rig::new();
    rig.order("block DTMF", json!({"from-tag": "a"}));
    rig.phones[0].press(rig.ports[0], 4);
    rig.daemon
        .wait_for_figure("r1", "/received/packets", |it| it == 3.0);
    rig.phones[1].press(rig.ports[1], 10);
    let expected = json!({"type": "digit", "call_id": "r1", "digit": "*", "duration_ms": 100, "side": "callee"});
    assert_eq!(rig.daemon.expect(&["\"digit\""]), expected);
}
