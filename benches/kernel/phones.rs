//! The load: many calls on two sockets, whose packets are spread evenly over the 20 ms.
//!
//! It never sleeps, so each packet is timed well. It keeps count of the time that it works, which
//! includes all that the kernel does with a packet while it is being sent.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use amr_codec::{Band, Encoder};
use amr_rtp_payload::{Format, Header};
use rustix::net::sockopt::set_socket_recv_buffer_size_force;
use test_support::{demo_speech, rtp_packet};

pub const FRAME: Duration = Duration::from_millis(20);
pub const FORMATS: &str = "97|a=rtpmap:97 AMR-WB/16000|a=fmtp:97 mode-set=2";
/// Each phone says the demo's two sentences, and then listens until this many frames are over.
const CYCLE_FRAMES: usize = 400;
/// The send times that a phone remembers, by sequence number.
const IN_FLIGHT: usize = 64;

/// The packet for each frame of that cycle, unless DTX leaves it out.
fn cycle() -> Vec<Option<Vec<u8>>> {
    let (mut encoder, mut samples) = (Encoder::with_dtx(Band::Wide), demo_speech(16_000).samples);
    samples.resize(CYCLE_FRAMES * 320, 0);
    let packet = |pcm: &[i16]| {
        let frame = encoder.encode(Band::Wide.mode(2).unwrap(), pcm).unwrap();
        let (format, mut payload) = (Format::bandwidth_efficient(Band::Wide), [0; 100]);
        let length = format.pack(Header::default(), &[frame], &mut payload);
        (!frame.octets().is_empty()).then(|| rtp_packet(97, 0, 0, 0, &payload[..length.unwrap()]))
    };
    samples.chunks(320).map(packet).collect()
}

struct Phone {
    to: SocketAddr,
    sequence: u16,
    sent_at: [Instant; IN_FLIGHT],
}

#[derive(Default)]
pub struct Tally {
    pub sent: usize,
    /// One for each packet that arrived.
    pub delays: Vec<Duration>,
    /// In calls that sent or received a packet.
    pub work: Duration,
}

/// Phone n has the SSRC n, and the socket n % 2.
pub struct Phones<'a> {
    sockets: &'a [UdpSocket; 2],
    phones: Vec<Phone>,
    cycle: Vec<Option<Vec<u8>>>,
    /// The frames that have passed, of all phones together.
    frames: usize,
}

impl<'a> Phones<'a> {
    /// A phone for each destination.
    pub fn new(
        sockets: &'a [UdpSocket; 2],
        destinations: impl Iterator<Item = SocketAddr>,
    ) -> Self {
        for socket in sockets {
            socket.set_nonblocking(true).unwrap();
            set_socket_recv_buffer_size_force(socket, 1 << 24).unwrap();
        }
        let sent_at = [Instant::now(); IN_FLIGHT];
        let phones = destinations.map(|to| Phone {
            to,
            sequence: 0,
            sent_at,
        });
        Self {
            sockets,
            phones: phones.collect(),
            cycle: cycle(),
            frames: 0,
        }
    }

    /// Talks for this long, or longer if it cannot keep up. Then waits for the last packets.
    pub fn talk(&mut self, time: Duration, tally: &mut Tally) {
        let frames = (time.div_duration_f64(FRAME) as usize * self.phones.len()) as u32;
        tally.delays.reserve(frames as usize);
        let (start, lost) = (
            Instant::now(),
            tally.sent.saturating_sub(tally.delays.len()),
        );
        for frame in 0..frames {
            while Instant::now() < start + time * frame / frames {
                self.receive_any(tally);
            }
            if let Some(side) = self.send_next(tally) {
                self.receive(1 - side, tally);
            }
        }
        let patience = Instant::now() + 10 * FRAME;
        while tally.delays.len() + lost < tally.sent && Instant::now() < patience {
            self.receive_any(tally);
        }
    }

    /// Gives the side that has sent, if one has.
    fn send_next(&mut self, tally: &mut Tally) -> Option<usize> {
        let (slot, number) = (
            self.frames / self.phones.len(),
            self.frames % self.phones.len(),
        );
        self.frames += 1;
        // The two of a call take turns, and the calls are out of step.
        let place = slot + number / 2 * 7 + number % 2 * CYCLE_FRAMES / 2;
        let (phone, packet) = (
            &mut self.phones[number],
            self.cycle[place % CYCLE_FRAMES].as_mut()?,
        );
        phone.sequence = phone.sequence.wrapping_add(1);
        packet[2..4].copy_from_slice(&phone.sequence.to_be_bytes());
        packet[4..8].copy_from_slice(&(slot as u32 * 320).to_be_bytes());
        packet[8..12].copy_from_slice(&(number as u32).to_be_bytes());
        let began = Instant::now();
        self.sockets[number % 2].send_to(packet, phone.to).unwrap();
        tally.work += began.elapsed();
        tally.sent += 1;
        phone.sent_at[usize::from(phone.sequence) % IN_FLIGHT] = began;
        Some(number % 2)
    }

    fn receive_any(&self, tally: &mut Tally) {
        (0..2).for_each(|side| self.receive(side, tally));
    }

    fn receive(&self, side: usize, tally: &mut Tally) {
        let (began, mut packet) = (Instant::now(), [0; 100]);
        if self.sockets[side].recv(&mut packet).is_ok() {
            let (ended, [_, _, high, low, _, _, _, _, a, b, c, d, ..]) = (Instant::now(), packet);
            let sender = &self.phones[u32::from_be_bytes([a, b, c, d]) as usize];
            let sent_at = sender.sent_at[usize::from(u16::from_be_bytes([high, low])) % IN_FLIGHT];
            tally.delays.push(ended - sent_at);
            tally.work += ended - began;
        }
    }
}
