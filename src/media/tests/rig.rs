//! An endpoint on a virtual clock, with a scripted source and everything that it does kept.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use amr_codec::{Band, Frame};
use amr_rtp_payload::Fmtp;
use test_support::Audio;

use crate::media::leg::Packet;
use crate::media::wire::Sequence;
use crate::media::*;
use crate::negotiate::{Agreed, Codec, Direction, EventType, PayloadType, SpeechType};

/// A datagram and the millisecond at which it leaves or arrives.
#[derive(Clone, Debug)]
pub struct Sent {
    pub at: u64,
    pub socket: SocketId,
    pub to: SocketAddr,
    pub octets: Vec<u8>,
}

impl Sent {
    /// A datagram for the RTP port.
    pub fn rtp(at: u64, octets: Vec<u8>) -> Self {
        let socket = SocketId {
            leg: 0,
            component: Component::Rtp,
        };
        let to = agreed(Codec::Pcma).remote_rtp;
        Self {
            at,
            socket,
            to,
            octets,
        }
    }

    pub fn packet(&self) -> Packet<'_> {
        Packet::parse(&self.octets).unwrap()
    }

    /// The same packet with its header changed.
    pub fn edited(&self, edit: impl FnOnce(&mut Packet<'_>)) -> Self {
        let mut packet = self.packet();
        edit(&mut packet);
        Self::rtp(self.at, packet.write(&mut [0; 1500]).unwrap().to_vec())
    }

    pub fn frames(&self, codec: Codec) -> Vec<Frame> {
        let Codec::Amr(fmtp) = codec else {
            panic!("{codec} has no frames");
        };
        let payload = fmtp.format().unpack(self.packet().payload).unwrap();
        payload.frames().collect()
    }
}

/// An outlet that keeps what is sent.
#[derive(Default)]
pub struct Wire {
    pub now: u64,
    pub sent: Vec<Sent>,
}

impl Wire {
    pub fn on(&self, component: Component) -> Vec<Sent> {
        let is_wanted = |sent: &&Sent| sent.socket.component == component;
        self.sent.iter().filter(is_wanted).cloned().collect()
    }
}

impl Outlet for Wire {
    fn send(&mut self, socket: SocketId, to: SocketAddr, octets: &[u8]) {
        let (at, octets) = (self.now, octets.to_vec());
        self.sent.push(Sent {
            at,
            socket,
            to,
            octets,
        });
    }
}

pub fn amr(band: Band, fmtp: &str) -> Codec {
    Codec::Amr(Fmtp::parse(band, 1, fmtp).unwrap())
}

pub fn agreed(codec: Codec) -> Agreed {
    let send = SpeechType {
        payload_type: PayloadType(97),
        codec,
    };
    let events = EventType {
        payload_type: PayloadType(101),
        clock_rate: codec.clock_rate(),
    };
    Agreed {
        remote_rtp: ([127, 0, 0, 1], 4000).into(),
        remote_rtcp: Some(([127, 0, 0, 1], 4001).into()),
        rtcp_mux: false,
        srtp: None,
        transport: None,
        direction: Direction {
            send: true,
            receive: true,
        },
        send,
        receive: vec![send],
        send_events: Some(events),
        receive_events: vec![events],
        ptime: FRAME,
        max_ptime: None,
    }
}

struct Script(std::vec::IntoIter<i16>);

impl PcmSource for Script {
    fn read(&mut self, pcm: &mut [i16]) -> Supply {
        let supply = if self.0.len() > 0 {
            Supply::More
        } else {
            Supply::Ended
        };
        pcm.fill_with(|| self.0.next().unwrap_or(0));
        supply
    }
}

#[derive(Clone)]
struct Tape<T>(Arc<Mutex<Vec<T>>>);

impl PcmSink for Tape<i16> {
    fn write(&mut self, pcm: &[i16]) {
        self.0.lock().unwrap().extend(pcm);
    }
}

impl FrameSink for Tape<PlacedFrame> {
    fn write(&mut self, frame: PlacedFrame) {
        self.0.lock().unwrap().push(frame);
    }
}

pub struct Rig {
    pub endpoint: Endpoint,
    pub wire: Wire,
    pub events: Vec<(u64, Event)>,
    start: Instant,
    rate: u32,
    heard: Tape<i16>,
    placed: Tape<PlacedFrame>,
}

impl Rig {
    pub fn new(agreed: &Agreed, settings: Settings, speech: &[i16]) -> Self {
        let (heard, placed) = (Tape(Arc::default()), Tape(Arc::default()));
        let format = PcmFormat::of(&agreed.send.codec);
        let audio = AudioPorts {
            format,
            source: Source::Pcm(Box::new(Script(Vec::from(speech).into_iter()))),
            pcm_sinks: vec![Box::new(heard.clone())],
            frame_sink: Some(Box::new(placed.clone())),
        };
        let start = Instant::now();
        Self {
            endpoint: Endpoint::new(agreed, settings, audio, start),
            wire: Wire::default(),
            events: Vec::new(),
            start,
            rate: format.rate,
            heard,
            placed,
        }
    }

    /// The RTP that an endpoint sends as it says `speech`.
    pub fn saying(agreed: &Agreed, send: SendSettings, speech: &[i16]) -> Vec<Sent> {
        let settings = Settings {
            send,
            ..Settings::default()
        };
        let mut rig = Self::new(agreed, settings, speech);
        let frames = speech.len() / PcmFormat::of(&agreed.send.codec).block_samples();
        rig.run_until(frames as u64 * 20 - 1);
        rig.close();
        rig.wire.on(Component::Rtp)
    }

    /// An endpoint after it has received `packets` and its call has ended.
    pub fn hearing(agreed: &Agreed, packets: &[Sent]) -> Self {
        let mut rig = Self::new(agreed, Settings::default(), &[]);
        let mut packets = packets.to_vec();
        packets.sort_by_key(|packet| packet.at);
        packets.iter().for_each(|packet| rig.deliver(packet));
        rig.close();
        rig
    }

    /// Joins two endpoints, 30 ms apart. `is_lost` picks among the first one's RTP.
    pub fn converse(rigs: &mut [Self; 2], until: u64, mut is_lost: impl FnMut(&Sent) -> bool) {
        let mut delivered = [0; 2];
        for (now, from) in (0..until).flat_map(|now| [(now, 0), (now, 1)]) {
            rigs[from].run_until(now);
            let due = rigs[from].wire.sent.get(delivered[from]);
            if let Some(mut sent) = due.filter(|sent| sent.at + 30 <= now).cloned() {
                delivered[from] += 1;
                if !(from == 0 && sent.socket.component == Component::Rtp && is_lost(&sent)) {
                    sent.at = now;
                    rigs[1 - from].deliver(&sent);
                }
            }
        }
    }

    pub fn now(&self) -> Instant {
        self.start + Duration::from_millis(self.wire.now)
    }

    pub fn run_until(&mut self, millisecond: u64) {
        while self.endpoint.deadline() <= self.start + Duration::from_millis(millisecond) {
            let due = self.endpoint.deadline();
            self.wire.now = (due - self.start).as_millis() as u64;
            self.endpoint.on_timeout(due, &mut self.wire);
            while let Some(event) = self.endpoint.poll_event() {
                self.events.push((self.wire.now, event));
            }
        }
        self.wire.now = self.wire.now.max(millisecond);
    }

    /// Both ends of a rig have the same address, so a datagram comes from where it was sent to.
    pub fn deliver(&mut self, sent: &Sent) {
        self.run_until(sent.at);
        let datagram = Datagram {
            socket: sent.socket,
            from: sent.to,
            octets: &mut sent.octets.clone(),
        };
        self.endpoint
            .on_datagram(self.now(), datagram, &mut self.wire);
    }

    pub fn renegotiate(&mut self, agreed: &Agreed) {
        self.endpoint
            .renegotiate(agreed, self.now(), &mut self.wire);
    }

    pub fn close(&mut self) {
        self.endpoint.on_close(self.now(), &mut self.wire);
    }

    pub fn heard(&self) -> Audio {
        Audio {
            rate: self.rate,
            samples: self.heard.0.lock().unwrap().clone(),
        }
    }

    pub fn placed(&self) -> Vec<PlacedFrame> {
        self.placed.0.lock().unwrap().clone()
    }
}

/// A packet of libopus's own making for each block of audio, which lasts `ticks`.
pub fn opus_packets<'a>(
    encoder: &mut opusic_c::Encoder,
    blocks: impl Iterator<Item = &'a [u16]>,
    ticks: usize,
) -> Vec<Sent> {
    let packet = |(n, pcm): (usize, &[u16])| {
        let payload = &mut [0; 1_400];
        let length = encoder.encode_to_slice(pcm, payload).unwrap();
        let packet = Packet {
            marker: n == 0,
            payload_type: PayloadType(97),
            sequence: Sequence(n as u16),
            timestamp: Timestamp((n * ticks) as u32),
            ssrc: Ssrc(7),
            payload: &payload[..length],
        };
        let at = ((n + 1) * ticks / 48) as u64;
        Sent::rtp(at, packet.write(&mut [0; 1_500]).unwrap().into())
    };
    blocks.enumerate().map(packet).collect()
}

pub fn no_dtx() -> SendSettings {
    SendSettings {
        dtx: false,
        ..SendSettings::default()
    }
}

/// Each digit that an endpoint hears in the packets, with its duration.
pub fn digits(agreed: &Agreed, packets: &[Sent]) -> Vec<String> {
    let digit = |(_, event): &(u64, Event)| match event {
        Event::Digit {
            digit, duration, ..
        } => Some(format!("{digit} {duration:?}")),
        _ => None,
    };
    Rig::hearing(agreed, packets)
        .events
        .iter()
        .filter_map(digit)
        .collect()
}

pub fn key(digit: char, milliseconds: u64) -> Key {
    Key::new(
        Digit::from_char(digit).unwrap(),
        Duration::from_millis(milliseconds),
    )
}
