//! Compound RTCP packets to and from octets (RFC 3550 6.1), with no allocation.

use bytes::{Buf, BufMut};
use rtc_rtcp::header::{Header, PacketType};
use rtc_rtcp::reception_report::ReceptionReport;
use rtc_shared::marshal::{Marshal, Unmarshal};

use crate::media::wire::{Ssrc, Timestamp};

/// Room for the longest packet that we write.
pub const MAX_COMPOUND: usize = 128;
const BLOCK_OCTETS: usize = 24;
const CNAME_ITEM: u8 = 1;

/// What a sender report says of its own stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SenderInfo {
    /// Seconds since 1900, with 32 bits of fraction.
    pub ntp_time: u64,
    pub timestamp: Timestamp,
    pub packets: u32,
    pub octets: u32,
}

/// The parts of a compound packet that concern a leg with one stream each way.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    pub sender: Option<SenderInfo>,
    pub block: Option<ReceptionReport>,
    pub goodbye: bool,
}

impl Report {
    /// Reads a compound packet, keeping only the block that is about `ours`.
    pub fn parse(mut octets: &[u8], ours: Ssrc) -> Option<Self> {
        let mut report = Self::default();
        loop {
            let header = Header::unmarshal(&mut octets).ok()?;
            let (body, rest) = octets.split_at_checked(usize::from(header.length) * 4)?;
            match header.packet_type {
                PacketType::SenderReport | PacketType::ReceiverReport => {
                    report.read_reception(&header, body, ours)?;
                }
                PacketType::Goodbye => report.goodbye = true,
                _ => {}
            }
            octets = rest;
            if octets.is_empty() {
                return Some(report);
            }
        }
    }

    fn read_reception(&mut self, header: &Header, mut body: &[u8], ours: Ssrc) -> Option<()> {
        let _reporter = body.try_get_u32().ok()?;
        if header.packet_type == PacketType::SenderReport {
            self.sender = Some(SenderInfo {
                ntp_time: body.try_get_u64().ok()?,
                timestamp: Timestamp(body.try_get_u32().ok()?),
                packets: body.try_get_u32().ok()?,
                octets: body.try_get_u32().ok()?,
            });
        }
        for _ in 0..header.count {
            let block = ReceptionReport::unmarshal(&mut body).ok()?;
            if block.ssrc == ours.0 {
                self.block = Some(block);
            }
        }
        Some(())
    }

    /// Writes a sender or receiver report, the CNAME, and BYE if it is the last.
    pub fn write<'a>(
        &self,
        ssrc: Ssrc,
        cname: &[u8; 16],
        buffer: &'a mut [u8; MAX_COMPOUND],
    ) -> &'a [u8] {
        let mut rest = &mut buffer[..];
        let blocks = u8::from(self.block.is_some());
        let words = u16::from(blocks) * 6 + 1;
        if let Some(sender) = self.sender {
            begin(&mut rest, PacketType::SenderReport, blocks, words + 5, ssrc);
            rest.put_u64(sender.ntp_time);
            rest.put_u32(sender.timestamp.0);
            rest.put_u32(sender.packets);
            rest.put_u32(sender.octets);
        } else {
            begin(&mut rest, PacketType::ReceiverReport, blocks, words, ssrc);
        }
        if let Some(block) = &self.block {
            put::<BLOCK_OCTETS>(&mut rest, block);
        }
        begin(&mut rest, PacketType::SourceDescription, 1, 6, ssrc);
        rest.put_slice(&[CNAME_ITEM, cname.len() as u8]);
        rest.put_slice(cname);
        rest.put_u16(0);
        if self.goodbye {
            begin(&mut rest, PacketType::Goodbye, 1, 1, ssrc);
        }
        let length = MAX_COMPOUND - rest.len();
        &buffer[..length]
    }
}

fn begin(rest: &mut &mut [u8], packet_type: PacketType, count: u8, words: u16, ssrc: Ssrc) {
    let header = Header {
        padding: false,
        count,
        packet_type,
        length: words,
    };
    put::<4>(rest, &header);
    rest.put_u32(ssrc.0);
}

fn put<const OCTETS: usize>(rest: &mut &mut [u8], part: &impl Marshal) {
    let mut octets = [0; OCTETS];
    part.marshal_to(&mut octets)
        .expect("its fields are in range");
    rest.put_slice(&octets);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rtc_rtcp::sender_report::SenderReport;

    use super::*;

    fn full_report() -> Report {
        Report {
            sender: Some(SenderInfo {
                ntp_time: 1 << 40,
                timestamp: Timestamp(7),
                packets: 8,
                octets: 9,
            }),
            block: Some(ReceptionReport {
                ssrc: 2,
                total_lost: 3,
                ..ReceptionReport::default()
            }),
            goodbye: true,
        }
    }

    fn octets(report: &Report) -> Vec<u8> {
        let mut buffer = [0; MAX_COMPOUND];
        report.write(Ssrc(1), &[b'x'; 16], &mut buffer).to_vec()
    }

    #[test]
    fn another_reader_finds_the_report_the_cname_and_the_goodbye() {
        let report = full_report();
        let packets = rtc_rtcp::packet::unmarshal(&mut &octets(&report)[..]).unwrap();
        let types: Vec<_> = packets
            .iter()
            .map(|p| p.header().packet_type as u8)
            .collect();
        assert_eq!(types, [200, 202, 203]);
        let sender: &SenderReport = packets[0].as_any().downcast_ref().unwrap();
        assert_eq!(
            (sender.ssrc, sender.rtp_time, sender.octet_count),
            (1, 7, 9)
        );
        assert_eq!(sender.reports.first(), report.block.as_ref());
    }

    #[test]
    fn only_the_block_about_us_is_kept() {
        let octets = octets(&full_report());
        assert_eq!(Report::parse(&octets, Ssrc(2)), Some(full_report()));
        assert_eq!(Report::parse(&octets, Ssrc(5)).unwrap().block, None);
    }

    proptest! {
        #![proptest_config(test_support::seeded(5_000))]

        #[test]
        fn a_damaged_packet_is_read_only_if_it_is_whole_words(
            edits in prop::collection::vec((0..88usize, any::<u8>()), 0..6),
            length in 0..=88usize,
        ) {
            let mut octets = octets(&full_report());
            for (index, octet) in edits {
                octets[index] = octet;
            }
            let report = Report::parse(&octets[..length], Ssrc(2));
            prop_assert!(report.is_none() || length % 4 == 0);
        }
    }
}
