//! Two-way calls of constant speech, their packets spread evenly over the 20 ms.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use amr_codec::{Band, Decoder, Encoder};
use amr_rtp_payload::{Format, Header};
use audio_codec::{CodecType, create_decoder, create_encoder};
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};
use opusic_c::{Application, Bitrate, Channels, SampleRate};
use serde_json::json;
use test_support::{
    Audio, Relay, audio_address, audio_sdp, likeness, rtp_packet, synthetic_speech,
};

const FRAME: Duration = Duration::from_millis(20);
const SPEECH_SECONDS: f64 = 12.0;

/// What the callee takes. The caller sends AMR-WB 12.65, bandwidth-efficient.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scenario {
    Forward,
    /// The callee hears a prompt from a WAV file, in the place of the caller.
    Prompt,
    Repack,
    Transcode,
    /// The caller sends Opus with ICE and DTLS-SRTP instead, and the callee takes that AMR-WB.
    Browser,
}

pub struct Outcome {
    /// The median and the 99th percentile of a packet's delay. In transcoding, the delay of the
    /// audio of one call, and no percentile.
    pub delays: [Option<Duration>; 2],
    pub lost: usize,
}

/// One side's payloads, to be sent round and round.
struct Voice {
    payload_type: u8,
    ticks: u32,
    payloads: Vec<Vec<u8>>,
}

fn speech(rate: u32) -> Audio {
    synthetic_speech(1, rate, SPEECH_SECONDS)
}

fn amr_voice(payload_type: u8, format: Format) -> Voice {
    let (mut encoder, mut buffer) = (Encoder::new(Band::Wide), [0; 100]);
    let pack = |pcm: &[i16]| {
        let frame = encoder.encode(Band::Wide.mode(2).unwrap(), pcm).unwrap();
        let length = format
            .pack(Header::default(), &[frame], &mut buffer)
            .unwrap();
        buffer[..length].to_vec()
    };
    let payloads = speech(16_000).samples.chunks_exact(320).map(pack).collect();
    Voice {
        payload_type,
        ticks: 320,
        payloads,
    }
}

fn pcma_voice() -> Voice {
    let octets = create_encoder(CodecType::PCMA).encode(&speech(8_000).samples);
    let payloads = octets.chunks_exact(160).map(Vec::from).collect();
    Voice {
        payload_type: 8,
        ticks: 160,
        payloads,
    }
}

/// As a browser sends it: full band, at 32 kbit/s.
fn opus_voice() -> Voice {
    let mut encoder =
        opusic_c::Encoder::new(Channels::Mono, SampleRate::Hz48000, Application::Voip).unwrap();
    encoder.set_bitrate(Bitrate::Value(32_000)).unwrap();
    let samples = Vec::from_iter(speech(48_000).samples.into_iter().map(i16::cast_unsigned));
    let encode = |pcm: &[u16]| {
        let mut packet = [0; 400];
        let length = encoder.encode_to_slice(pcm, &mut packet).unwrap();
        packet[..length].to_vec()
    };
    Voice {
        payload_type: 111,
        ticks: 960,
        payloads: samples.chunks_exact(960).map(encode).collect(),
    }
}

struct Phone {
    socket: UdpSocket,
    relay: SocketAddr,
    sent_at: Vec<Instant>,
    received: usize,
    first_received: Option<Instant>,
}

/// Phone 2n calls phone 2n + 1.
pub struct Load {
    scenario: Scenario,
    voices: [Voice; 2],
    phones: Vec<Phone>,
    poll: Poll,
    start: Option<Instant>,
    sent: usize,
    delays: Vec<Duration>,
    first_answer: Option<Instant>,
    /// The payloads that the first callee got.
    heard: Vec<Vec<u8>>,
    /// Another amrd, which does ICE and DTLS for callers that are browsers. Its cost is not counted.
    _browsers: Option<Relay>,
}

impl Load {
    pub fn connect(relay: &Relay, scenario: Scenario, name: &str, calls: usize) -> Self {
        let efficient = || amr_voice(97, Format::bandwidth_efficient(Band::Wide));
        let wide = "97|a=rtpmap:97 AMR-WB/16000|a=fmtp:97 mode-set=2";
        let browsers = (scenario == Scenario::Browser)
            .then(|| Relay::amrd(env!("CARGO_BIN_EXE_amrd"), "[rtp]\nports = '31000-32000'"));
        let (offered, near_voice) = match browsers {
            Some(_) => (
                "111|a=rtpmap:111 opus/48000/2|a=fmtp:111 useinbandfec=1;usedtx=0",
                opus_voice(),
            ),
            None => (wide, efficient()),
        };
        let (codec, answered, far_voice) = match scenario {
            Scenario::Forward | Scenario::Prompt => (None, wide, efficient()),
            Scenario::Repack => (
                Some("AMR-WB/16000/1///octet-align=1;mode-set=2"),
                "96|a=rtpmap:96 AMR-WB/16000|a=fmtp:96 octet-align=1;mode-set=2",
                amr_voice(96, Format::octet_aligned(Band::Wide)),
            ),
            Scenario::Transcode => (Some("PCMA"), "8", pcma_voice()),
            Scenario::Browser => (
                Some("AMR-WB/16000/1/12650//octet-align=0;mode-set=2"),
                "96|a=rtpmap:96 AMR-WB/16000|a=fmtp:96 mode-set=2",
                amr_voice(96, Format::bandwidth_efficient(Band::Wide)),
            ),
        };
        let options = codec.map_or(
            json!({}),
            |codec| json!({"codec": {"mask": ["all"], "transcode": [codec]}}),
        );
        let prompt = tempfile::Builder::new().suffix(".wav").tempfile().unwrap();
        speech(16_000).write_wav(&prompt);
        let (poll, mut phones, mut first_answer) = (Poll::new().unwrap(), Vec::new(), None);
        for call in (0..calls).map(|call| format!("{name}-{call}")) {
            let sockets = [0, 1].map(|_| UdpSocket::bind(([127, 0, 0, 1], 0).into()).unwrap());
            // RTCP goes to the same socket, and is ignored there.
            let sdp = |side: usize, formats| {
                let address = sockets[side].local_addr().unwrap();
                audio_sdp(address, &format!("{formats}|a=rtcp:{}", address.port()))
            };
            let mut offer = options.clone();
            offer["sdp"] = sdp(0, offered).into();
            if let Some(browsers) = &browsers {
                offer["sdp"] = browsers
                    .offer(&call, &sdp(0, offered), json!({"flags": ["WebRTC"]}))
                    .into();
                (offer["transport-protocol"], offer["ICE"]) = ("RTP/AVP".into(), "remove".into());
            }
            let Some(onward) = relay.command("offer", &call, offer)["sdp"]
                .as_str()
                .map(String::from)
            else {
                continue;
            };
            first_answer.get_or_insert_with(Instant::now);
            let mut back = relay.answer(&call, &sdp(1, answered), json!({}));
            if let Some(browsers) = &browsers {
                back = browsers.answer(&call, &back, json!({}));
            }
            if scenario == Scenario::Prompt {
                let keys = json!({"from-tag": "b", "file": prompt.path(), "repeat-times": 9});
                assert_eq!(relay.command("play media", &call, keys)["result"], "ok");
            }
            for (mut socket, sdp) in sockets.into_iter().zip([back, onward]) {
                poll.registry()
                    .register(&mut socket, Token(phones.len()), Interest::READABLE)
                    .unwrap();
                let relay = audio_address(&sdp);
                phones.push(Phone {
                    socket,
                    relay,
                    sent_at: Vec::new(),
                    received: 0,
                    first_received: None,
                });
            }
        }
        let voices = [near_voice, far_voice];
        Self {
            scenario,
            voices,
            phones,
            poll,
            start: None,
            sent: 0,
            delays: Vec::new(),
            first_answer,
            heard: Vec::new(),
            _browsers: browsers,
        }
    }

    /// Those that the relay did not refuse.
    pub fn calls(&self) -> usize {
        self.phones.len() / 2
    }

    /// Sends and receives for this long, never sleeping, so that each packet is timed well.
    pub fn run(&mut self, time: Duration) {
        let (start, mut events) = (
            *self.start.get_or_insert(Instant::now()),
            Events::with_capacity(64),
        );
        let until = Instant::now() + time;
        while Instant::now() < until {
            for _ in 0..16 {
                if start + FRAME.mul_f64(self.sent as f64 / self.phones.len() as f64)
                    <= Instant::now()
                {
                    self.send_next();
                }
            }
            self.receive(&mut events, Duration::ZERO);
        }
    }

    fn send_next(&mut self) {
        let (number, index) = (self.sent / self.phones.len(), self.sent % self.phones.len());
        let (voice, phone) = (&self.voices[index % 2], &mut self.phones[index]);
        let payload = &voice.payloads[number % voice.payloads.len()];
        let (timestamp, ssrc) = (number as u32 * voice.ticks, index as u32 + 1);
        let packet = rtp_packet(voice.payload_type, number as u16, timestamp, ssrc, payload);
        phone.sent_at.push(Instant::now());
        phone.socket.send_to(&packet, phone.relay).unwrap();
        self.sent += 1;
    }

    fn receive(&mut self, events: &mut Events, patience: Duration) {
        self.poll.poll(events, Some(patience)).unwrap();
        let mut buffer = [0; 1500];
        for Token(index) in events.iter().map(|event| event.token()) {
            while let Ok(length) = self.phones[index].socket.recv(&mut buffer) {
                if buffer[1] & 0x7f != self.voices[index % 2].payload_type {
                    continue;
                }
                // With nothing lost, the nth packet out is the nth in.
                let sent_at = self.phones[index ^ 1]
                    .sent_at
                    .get(self.phones[index].received);
                self.delays.extend(sent_at.map(Instant::elapsed));
                self.phones[index].received += 1;
                self.phones[index]
                    .first_received
                    .get_or_insert_with(Instant::now);
                if index == 1 {
                    self.heard.push(buffer[12..length].to_vec());
                }
            }
        }
    }

    pub fn start_counting(&mut self) {
        self.delays.clear();
    }

    pub fn finish(mut self) -> Outcome {
        let (end, mut events) = (Instant::now() + 10 * FRAME, Events::with_capacity(64));
        while Instant::now() < end {
            self.receive(&mut events, FRAME);
        }
        let missing = |index: usize| {
            self.phones[index ^ 1]
                .sent_at
                .len()
                .saturating_sub(self.phones[index].received)
        };
        let lost = (0..self.phones.len()).map(missing).sum();
        self.delays.sort_unstable();
        let percentile = |percent| self.delays.get(self.delays.len() * percent / 100).copied();
        let delays = match self.scenario {
            Scenario::Transcode | Scenario::Browser => [self.audio_delay(), None],
            Scenario::Prompt => [None; 2],
            _ => [percentile(50), percentile(99)],
        };
        Outcome { delays, lost }
    }

    /// From the first call's answer until both its ends have had audio.
    pub fn time_to_first_audio(&self) -> Option<Duration> {
        Some(
            self.phones[0]
                .first_received?
                .max(self.phones[1].first_received?)
                - self.first_answer?,
        )
    }

    fn audio_delay(&self) -> Option<Duration> {
        let first_arrival = self.phones[1].first_received?;
        let heard = match self.scenario {
            Scenario::Browser => decode_wide(&self.heard),
            _ => Audio {
                rate: 8_000,
                samples: create_decoder(CodecType::PCMA).decode(&self.heard.concat()),
            },
        };
        let mut spoken = speech(heard.rate);
        spoken.samples.truncate(4 * heard.rate as usize);
        let found = likeness(&spoken, &heard);
        assert!(
            found.is_same_speech(),
            "the relay garbled the speech: {found:?}"
        );
        Some(
            first_arrival - self.phones[0].sent_at[0]
                + Duration::from_secs_f64(found.delay.max(0.0)),
        )
    }
}

fn decode_wide(payloads: &[Vec<u8>]) -> Audio {
    let (format, mut decoder) = (
        Format::bandwidth_efficient(Band::Wide),
        Decoder::new(Band::Wide),
    );
    let mut samples = vec![0; 320 * payloads.len()];
    for (payload, pcm) in payloads.iter().zip(samples.chunks_mut(320)) {
        let frame = format.unpack(payload).unwrap().frames().next().unwrap();
        decoder.decode(&frame, pcm).unwrap();
    }
    Audio {
        rate: 16_000,
        samples,
    }
}
