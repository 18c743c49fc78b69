//! Containers, link layers, IP and tunnels.

use etherparse::{IpFragOffset, Ipv4Header};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::{Endianness, TsResolution};
use proptest::prelude::*;

use super::*;
use crate::audio::Damage;
use crate::capture::Basis;

fn packets() -> impl Iterator<Item = Captured> {
    sent(WIDE, &speech(10))
        .into_iter()
        .map(|rtp| rtp.captured())
}

fn behind(header: &[u8]) -> impl Iterator<Item = Captured> {
    packets().map(move |(time, packet)| (time, [header, &packet].concat()))
}

/// With `if_tsresol`, and timestamps in its ticks.
fn pcapng(order: Endianness, resolution: Option<u8>, ticks_per_millisecond: u64) -> Vec<u8> {
    let mut writer = PcapNgWriter::with_endianness(Vec::new(), order).unwrap();
    let name = InterfaceDescriptionOption::IfName("lo".into());
    let options = [name]
        .into_iter()
        .chain(resolution.map(InterfaceDescriptionOption::IfTsResol));
    for (linktype, options) in [
        (DataLink::ETHERNET, Vec::new()),
        (DataLink::RAW, options.collect()),
    ] {
        let interface = InterfaceDescriptionBlock {
            linktype,
            snaplen: 0,
            options,
        };
        writer.write_pcapng_block(interface).unwrap();
    }
    for (milliseconds, packet) in packets() {
        let block = EnhancedPacketBlock {
            interface_id: 1,
            timestamp: Duration::from_nanos((7000 + milliseconds) * ticks_per_millisecond),
            original_len: packet.len() as u32,
            data: packet.into(),
            options: Vec::new(),
        };
        writer.write_pcapng_block(block).unwrap();
    }
    writer.into_inner()
}

#[test]
fn every_link_layer_is_read() {
    let ethernet = |rest: &[u8]| [&[2; 12], rest].concat();
    for (link_type, header) in [
        (1, ethernet(&[8, 0])),
        (1, ethernet(&[0x81, 0, 0, 5, 8, 0])),
        (1, ethernet(&[0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 8, 0])),
        (113, [&[0; 14][..], &[8, 0]].concat()),
        (276, [&[8, 0][..], &[0; 18]].concat()),
        (0, vec![2, 0, 0, 0]),
        (108, vec![0, 0, 0, 2]),
        (228, vec![]),
    ] {
        assert_eq!(
            only_stream(pcap(link_type, behind(&header))).1,
            speech(10),
            "{header:?}"
        );
    }
    let (summary, _) = read(pcap(105, packets()), Hints::default());
    assert_eq!(summary.notes, ["packets of link type 105 were skipped"]);
}

#[test]
fn ipv6_is_read_inside_gtp_u_with_extension_headers() {
    for gtp in [
        &[0x30, 0xff, 0, 0, 0, 0, 0, 1][..],
        &[0x34, 0xff, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 9, 0],
    ] {
        let tunnelled = sent(WIDE, &speech(10)).into_iter().map(|rtp| {
            let (mut inner, address) = (gtp.to_vec(), std::net::Ipv6Addr::LOCALHOST.octets());
            let builder = PacketBuilder::ipv6(address, address, 64).udp(6, 8);
            builder.write(&mut inner, &rtp.octets()).unwrap();
            (rtp.milliseconds, udp(2152, 2152, &inner))
        });
        let (stream, frames) = only_stream(pcap(101, tunnelled));
        assert_eq!(
            (stream.name.as_str(), frames),
            ("0000abcd_..1-6_..1-8", speech(10))
        );
    }
}

#[test]
fn sdp_is_found_in_fragments_and_in_tcp() {
    let (_, whole) = declared("AMR-WB/16000", "");
    let (header, payload) = Ipv4Header::from_slice(&whole).unwrap();
    let fragments = payload.chunks(64).enumerate().rev().map(|(index, part)| {
        let mut header = header.clone();
        header.dont_fragment = false;
        header.more_fragments = 64 * (index + 1) < payload.len();
        header.fragment_offset = IpFragOffset::try_new(8 * index as u16).unwrap();
        header.set_payload_len(part.len()).unwrap();
        (0, [&header.to_bytes()[..], part].concat())
    });
    let mut segment = Vec::new();
    let builder = PacketBuilder::ipv4([127, 0, 0, 2], [127, 0, 0, 1], 64).tcp(5060, 5060, 1, 1000);
    builder.write(&mut segment, &payload[8..]).unwrap();
    for signalling in [fragments.collect(), vec![(0, segment)]] {
        let rtp = only_stream(raw_pcap(signalling, &sent(WIDE, &speech(5))))
            .0
            .rtp
            .unwrap();
        assert_eq!(
            (rtp.format_from, rtp.call_id.as_deref()),
            (Basis::Sdp, Some("call-1"))
        );
    }
}

#[test]
fn times_are_right_in_each_byte_order_and_resolution() {
    let header = PcapHeader {
        datalink: DataLink::RAW,
        ts_resolution: TsResolution::NanoSecond,
        endianness: Endianness::Little,
        ..PcapHeader::default()
    };
    let mut nanoseconds = PcapWriter::with_header(Vec::new(), header).unwrap();
    for (milliseconds, octets) in packets() {
        let time = Duration::from_millis(7000 + milliseconds);
        nanoseconds
            .write_packet(&PcapPacket::new(time, octets.len() as u32, &octets))
            .unwrap();
    }
    for file in [
        nanoseconds.into_writer(),
        pcapng(Endianness::Little, None, 1000),
        pcapng(Endianness::Big, Some(9), 1_000_000),
        pcapng(Endianness::Little, Some(3), 1),
    ] {
        let rtp = only_stream(file).0.rtp.unwrap();
        assert_eq!(
            (rtp.start_time, rtp.counts.max_jitter_ms, rtp.counts.packets),
            (7.0, 0.0, 10)
        );
    }
}

#[test]
fn a_cut_off_capture_gives_its_whole_packets_and_the_offset() {
    let whole = pcap(101, packets());
    let (summary, frames) = read(whole[..whole.len() - 3].to_vec(), Hints::default());
    let offset = pcap(101, packets().take(9)).len() as u64;
    assert_eq!(
        (summary.damage, frames),
        (Some(Damage::cut_off(offset)), vec![speech(9)])
    );
}

proptest! {
    #![proptest_config(test_support::seeded(300))]

    #[test]
    fn no_damage_to_a_capture_panics(is_pcapng: bool, damage in prop::collection::vec((4..900_usize, any::<u8>()), 1..12)) {
        let mut file = if is_pcapng { pcapng(Endianness::Little, Some(6), 1000) } else { pcap(101, packets()) };
        damage.into_iter().for_each(|(place, octet)| file[place] = octet);
        let file = Peeked::new(Box::new(Cursor::new(file))).unwrap();
        let summary = crate::capture::read(file, Hints::default(), None).unwrap();
        prop_assert!(summary.streams.iter().all(|stream| stream.duration_seconds < 3700.0));
    }
}
