//! The phones of many calls on two sockets, and what they hear of a restart.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use socket2::SockRef;
use test_support::{audio_address, audio_sdp, rtp_packet};

const FRAME: Duration = Duration::from_millis(20);
/// A call that does not talk sends as often as AMR does in a pause.
const FRAMES_A_SID: usize = 8;
/// AMR-WB 12.65, octet-aligned.
const WIDE: (u8, u32, &str) = (
    97,
    320,
    "97|a=rtpmap:97 AMR-WB/16000|a=fmtp:97 octet-align=1",
);
const PCMA: (u8, u32, &str) = (8, 160, "8");

#[derive(Clone, Copy, Debug)]
pub struct Calls {
    pub count: usize,
    /// So many of them, spread evenly, send every 20 ms.
    pub talking: usize,
    pub are_transcoded: bool,
}

/// One direction of a call.
struct Stream {
    /// Where its phone sends.
    to: SocketAddr,
    /// The last packet that its phone got: when, its SSRC, its sequence number and its timestamp.
    last: Option<(Instant, u32, u16, u32)>,
    longest_gap: Duration,
    is_broken: bool,
}

pub struct Heard {
    /// The longest silence that a phone in a talking call has had.
    pub gap: Duration,
    /// The calls in which a phone hears nothing now.
    pub silent: usize,
    /// Those in which the SSRC has changed, or a sequence number or a timestamp has gone back.
    pub broken: usize,
}

pub struct Phones {
    calls: Calls,
    sockets: [UdpSocket; 2],
    /// The caller's and the callee's of each call.
    streams: Vec<Stream>,
    by_port: HashMap<u16, usize>,
    start: Instant,
    turns: usize,
}

impl Phones {
    pub fn connect(ng: &dyn Fn(&Value) -> Value, ip: &str, calls: Calls) -> Self {
        let sockets = [0, 1].map(|_| UdpSocket::bind((ip, 0)).unwrap());
        for socket in &sockets {
            socket.set_nonblocking(true).unwrap();
            SockRef::from(socket).set_recv_buffer_size(4 << 20).unwrap();
        }
        let mut phones = Self {
            calls,
            sockets,
            streams: Vec::new(),
            by_port: HashMap::new(),
            start: Instant::now(),
            turns: 0,
        };
        for call in 0..calls.count {
            let told = [0, 1].map(|side| {
                let address = phones.sockets[side].local_addr().unwrap();
                let sdp = audio_sdp(address, &format!("{}|a=rtcp:{}", phones.format(side).2, address.port()));
                let mut request = json!({"command": "offer", "call-id": call.to_string(), "from-tag": "a", "sdp": sdp});
                if side == 1 {
                    (request["command"], request["to-tag"]) = ("answer".into(), "b".into());
                } else if calls.are_transcoded {
                    request["codec"] = json!({"mask": ["all"], "transcode": ["PCMA"]});
                }
                let reply = ng(&request);
                audio_address(reply["sdp"].as_str().unwrap_or_else(|| panic!("{reply}")))
            });
            for to in told.into_iter().rev() {
                phones.by_port.insert(to.port(), phones.streams.len());
                phones.streams.push(Stream {
                    to,
                    last: None,
                    longest_gap: Duration::ZERO,
                    is_broken: false,
                });
            }
        }
        phones.start = Instant::now();
        phones
    }

    fn format(&self, side: usize) -> (u8, u32, &'static str) {
        if side == 1 && self.calls.are_transcoded {
            PCMA
        } else {
            WIDE
        }
    }

    fn is_talking(&self, stream: usize) -> bool {
        (stream / 2 + 1).is_multiple_of(self.calls.count / self.calls.talking)
    }

    /// Sends and receives for this long.
    pub fn run(&mut self, time: Duration) {
        let until = Instant::now() + time;
        while Instant::now() < until {
            let due = self.start.elapsed().div_duration_f64(FRAME) * self.streams.len() as f64;
            while self.turns < due as usize {
                self.take_turn();
            }
            self.receive();
            sleep(Duration::from_micros(500));
        }
    }

    fn take_turn(&mut self) {
        let (frame, index) = (
            self.turns / self.streams.len(),
            self.turns % self.streams.len(),
        );
        self.turns += 1;
        let sequence = match self.is_talking(index) {
            true => frame,
            false if (frame + index).is_multiple_of(FRAMES_A_SID) => frame / FRAMES_A_SID,
            false => return,
        };
        let (payload_type, ticks, _) = self.format(index % 2);
        let mut payload = Vec::from_iter((0..160).map(|at| (at * 37 + frame * 11) as u8));
        if payload_type == WIDE.0 {
            payload.splice(
                ..,
                [0xf0, 0x14]
                    .into_iter()
                    .chain(payload[..31].to_vec())
                    .chain([0]),
            );
        }
        let packet = rtp_packet(
            payload_type,
            sequence as u16,
            frame as u32 * ticks,
            index as u32 + 1,
            &payload,
        );
        let _ = self.sockets[index % 2].send_to(&packet, self.streams[index].to);
    }

    fn receive(&mut self) {
        let mut packet = [0; 1_500];
        for socket in &self.sockets {
            while let Ok((_, from)) = socket.recv_from(&mut packet) {
                // RTCP comes from the odd ports.
                let Some(&index) = self.by_port.get(&from.port()) else {
                    continue;
                };
                let word = |at: usize| u32::from_be_bytes(packet[at..at + 4].try_into().unwrap());
                let (new, stream) = (
                    (Instant::now(), word(8), word(0) as u16, word(4)),
                    &mut self.streams[index],
                );
                if let Some(old) = stream.last.replace(new) {
                    stream.longest_gap = stream.longest_gap.max(new.0 - old.0);
                    stream.is_broken |= new.1 != old.1
                        || new.2.wrapping_sub(old.2) as i16 <= 0
                        || (new.3.wrapping_sub(old.3) as i32) < 0;
                }
            }
        }
    }

    /// What has been heard since this was last asked.
    pub fn take_heard(&mut self) -> Heard {
        let calls = |test: fn(&Stream) -> bool| {
            self.streams
                .chunks(2)
                .filter(|it| it.iter().any(test))
                .count()
        };
        let talking = self
            .streams
            .iter()
            .enumerate()
            .filter(|(index, _)| self.is_talking(*index));
        let heard = Heard {
            gap: talking
                .map(|(_, it)| it.longest_gap)
                .max()
                .unwrap_or_default(),
            silent: calls(|it| it.last.is_none_or(|last| last.0.elapsed() > 50 * FRAME)),
            broken: calls(|it| it.is_broken),
        };
        (self.streams.iter_mut())
            .for_each(|it| (it.longest_gap, it.is_broken) = (Duration::ZERO, false));
        heard
    }
}
