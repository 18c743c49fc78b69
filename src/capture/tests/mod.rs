//! Captures made here, with `etherparse` and `pcap-file` as the writers.

mod formats;
mod layers;
mod rules;
mod timing;

use std::io::Cursor;
use std::time::Duration;

use amr_codec::{Band, Frame, FrameType};
use amr_rtp_payload::{Format, Header, storage};
use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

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
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 2], 64).udp(from, to);
    builder.write(&mut packet, payload).unwrap();
    packet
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
