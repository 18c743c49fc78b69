//! Captures made here, with `etherparse` and `pcap-file` as the writers.

mod carriers;
mod dialogs;
mod formats;
mod layers;
mod naming;
mod quality;
mod rules;
mod segments;
mod srtp;
mod timing;
mod tunnels;

use std::io::Cursor;
use std::time::Duration;

use amr_codec::{Band, Frame, FrameType};
use amr_rtp_payload::{Format, Header, storage};
use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::violation::Fault;
use super::{FileSummary, Hints, StreamSummary};
use crate::audio::Peeked;

const WIDE: Format = Format::bandwidth_efficient(Band::Wide);
const NO_DATA: Frame = Frame::no_data(Band::Wide);
const SENDER_PORT: u16 = 4000;
const RECEIVER_PORT: u16 = 5000;

/// A packet's capture time in milliseconds, and its octets.
type Captured = (u64, Vec<u8>);

/// A frame of the type with this number, whose bits vary with `seed`.
fn frame(band: Band, index: u8, seed: usize) -> Frame {
    let frame_type = FrameType::from_index(band, index).unwrap();
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let octets: Vec<_> = (0..frame_type.octet_count(band))
        .map(|_| random.u8(..))
        .collect();
    Frame::new(band, frame_type, &octets).unwrap()
}

fn speech(count: usize) -> Vec<Frame> {
    (0..count).map(|seed| frame(Band::Wide, 2, seed)).collect()
}

#[derive(Clone)]
struct Rtp {
    milliseconds: u64,
    marker: bool,
    payload_type: u8,
    sequence: u16,
    timestamp: u32,
    payload: Vec<u8>,
}

impl Rtp {
    /// Both counters wrap within the first packets.
    fn new(format: Format, number: usize, slot: usize, header: Header, frames: &[Frame]) -> Self {
        let mut payload = vec![0; 4000];
        let length = format.pack(header, frames, &mut payload).unwrap();
        payload.truncate(length);
        Self {
            milliseconds: 20 * slot as u64,
            marker: false,
            payload_type: 97,
            sequence: (number as u16).wrapping_sub(5),
            timestamp: ((slot * format.band().frame_samples()) as u32).wrapping_sub(1000),
            payload,
        }
    }

    fn octets(&self) -> Vec<u8> {
        let start = [0x80, u8::from(self.marker) << 7 | self.payload_type];
        let (sequence, timestamp) = (self.sequence.to_be_bytes(), self.timestamp.to_be_bytes());
        [
            &start[..],
            &sequence,
            &timestamp,
            &[0, 0, 0xab, 0xcd],
            &self.payload,
        ]
        .concat()
    }

    fn captured(&self) -> Captured {
        (
            self.milliseconds,
            udp(SENDER_PORT, RECEIVER_PORT, &self.octets()),
        )
    }
}

/// A packet for each frame-block.
fn sent(format: Format, frames: &[Frame]) -> Vec<Rtp> {
    let blocks = frames.chunks(format.channels()).enumerate();
    blocks
        .map(|(slot, block)| Rtp::new(format, slot, slot, Header::default(), block))
        .collect()
}

/// IPv4 from 127.0.0.1 to 127.0.0.2.
fn udp(from: u16, to: u16, payload: &[u8]) -> Vec<u8> {
    between((1, from), (2, to), payload)
}

fn invite(host: u8, port: u16, rtpmap: &str, fmtp: &str) -> String {
    format!(
        "INVITE sip:a@127.0.0.2 SIP/2.0\r\ni: call-1\r\n\r\nv=0\r\no=- 1 1 IN IP4 127.0.0.{host}\r\n\
         s=-\r\nc=IN IP4 127.0.0.{host}\r\nt=0 0\r\nm=audio {port} RTP/AVP 97\r\n\
         a=rtpmap:97 {rtpmap}\r\na=fmtp:97 {fmtp}\r\n\r\n--boundary--\r\n"
    )
}

/// The receiver's SDP.
fn declared(rtpmap: &str, fmtp: &str) -> Captured {
    (
        0,
        udp(
            5060,
            5060,
            invite(2, RECEIVER_PORT, rtpmap, fmtp).as_bytes(),
        ),
    )
}

fn pcap(link_type: u32, packets: impl IntoIterator<Item = Captured>) -> Vec<u8> {
    let header = PcapHeader {
        datalink: DataLink::from(link_type),
        ..PcapHeader::default()
    };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    for (milliseconds, octets) in packets {
        let packet = PcapPacket::new(
            Duration::from_millis(milliseconds),
            octets.len() as u32,
            &octets,
        );
        writer.write_packet(&packet).unwrap();
    }
    writer.into_writer()
}

fn raw_pcap(signalling: impl IntoIterator<Item = Captured>, packets: &[Rtp]) -> Vec<u8> {
    pcap(
        101,
        signalling
            .into_iter()
            .chain(packets.iter().map(Rtp::captured)),
    )
}

/// What a capture holds, and the frames of each stream.
fn read(file: Vec<u8>, hints: Hints) -> (FileSummary, Vec<Vec<Frame>>) {
    let folder = tempfile::tempdir().unwrap();
    let file = Peeked::new(Box::new(Cursor::new(file))).unwrap();
    let summary = super::read(file, hints, Some(folder.path())).unwrap();
    let frames = summary.streams.iter().map(|stream| {
        let file = std::fs::File::open(stream.spooled.as_ref().unwrap()).unwrap();
        storage::Reader::new(file)
            .unwrap()
            .map(Result::unwrap)
            .collect()
    });
    let frames = frames.collect();
    (summary, frames)
}

#[track_caller]
fn only_stream(file: Vec<u8>) -> (StreamSummary, Vec<Frame>) {
    let (mut summary, mut frames) = read(file, Hints::default());
    assert_eq!((summary.streams.len(), &summary.damage), (1, &None));
    (summary.streams.remove(0), frames.remove(0))
}

fn kinds(stream: &StreamSummary) -> Vec<Fault> {
    stream.violations.iter().map(|it| it.kind).collect()
}

/// The last octet of a host in 127.0.0.0/24, and a port.
type End = (u8, u16);
const CALLER: End = (1, SENDER_PORT);
const CALLEE: End = (2, RECEIVER_PORT);

fn between(from: End, to: End, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4([127, 0, 0, from.0], [127, 0, 0, to.0], 64).udp(from.1, to.1);
    builder.write(&mut packet, payload).unwrap();
    packet
}

/// `packets`, sent from `start` milliseconds on.
fn media(from: End, to: End, start: u64, packets: &[Rtp]) -> Vec<Captured> {
    let captured = |rtp: &Rtp| (start + rtp.milliseconds, between(from, to, &rtp.octets()));
    packets.iter().map(captured).collect()
}

/// AMR-WB as type 97. `fmtp` may go on with more lines.
fn sdp((host, port): End, fmtp: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.{host}\r\ns=-\r\nc=IN IP4 127.0.0.{host}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 97 101\r\na=rtpmap:97 AMR-WB/16000\r\n\
         a=rtpmap:101 telephone-event/8000\r\na=fmtp:97 {fmtp}\r\n"
    )
}

/// A dialog, whose messages the caller and the callee exchange.
#[derive(Clone, Copy)]
struct Dialog {
    call_id: &'static str,
    to_tag: &'static str,
}

const DIALOG: Dialog = Dialog {
    call_id: "mine",
    to_tag: "b",
};

impl Dialog {
    /// A request if `status` is 0. `cseq` is such as `1 INVITE`.
    fn text(self, status: u16, cseq: &str, body: &str) -> String {
        let Self { call_id, to_tag } = self;
        let (number, method) = cseq.split_once(' ').unwrap();
        let (first, tag) = match status {
            0 if cseq == "1 INVITE" => ("INVITE sip:b@x SIP/2.0".into(), String::new()),
            0 => (
                format!("{method} sip:b@x SIP/2.0"),
                format!(";tag={to_tag}"),
            ),
            _ => (format!("SIP/2.0 {status} Words"), format!(";tag={to_tag}")),
        };
        format!(
            "{first}\r\nVia: SIP/2.0/UDP x;branch=z9hG4bK{number}{method}\r\nFrom: <sip:a@x>;tag=a\r\n\
             To: <sip:b@x>{tag}\r\nCall-ID: {call_id}\r\nCSeq: {cseq}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    }

    fn message(self, at: u64, status: u16, cseq: &str, body: &str) -> Captured {
        (
            at,
            udp(5060, 5060, self.text(status, cseq, body).as_bytes()),
        )
    }

    fn call(self, at: u64, offer: &str, answer: &str) -> Vec<Captured> {
        vec![
            self.message(at, 0, "1 INVITE", offer),
            self.message(at, 200, "1 INVITE", answer),
        ]
    }
}

/// The parts as one capture, in order of time.
fn merged(parts: &[Vec<Captured>]) -> Vec<u8> {
    let mut packets = parts.concat();
    packets.sort_by_key(|(time, _)| *time);
    pcap(101, packets)
}

fn summary(file: Vec<u8>) -> FileSummary {
    read(file, Hints::default()).0
}
