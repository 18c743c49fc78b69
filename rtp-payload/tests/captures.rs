//! Payloads that real handsets and networks sent, against the frames known to be in them.

use std::collections::HashSet;
use std::fs::{self, File};

use amr_codec::Frame;
use amr_rtp_payload::{Format, storage};
use test_support::shared_data;

const UDP_HEADER: usize = 8;
const RTP_HEADER: usize = 12;

/// Finds a stream's packets by their SSRC, whatever the capture's format and encapsulation.
fn payloads(capture: &[u8], ssrc: u32) -> impl Iterator<Item = &[u8]> {
    let headers = capture.windows(UDP_HEADER + RTP_HEADER).enumerate();
    headers.filter_map(move |(start, headers)| {
        let is_rtp = headers[UDP_HEADER] == 0x80 && headers.ends_with(&ssrc.to_be_bytes());
        let length = usize::from(u16::from_be_bytes([headers[4], headers[5]]));
        is_rtp.then(|| &capture[start + headers.len()..start + length])
    })
}

#[test]
fn captured_payloads_give_the_known_frames_and_pack_to_the_same_octets() {
    let Some(folder) = shared_data("captures") else {
        return;
    };
    for (capture, ssrc, known) in [
        (
            "volte-wb-bandwidth-efficient.pcapng",
            0x0032_68d0,
            "samsung-volte-a.awb",
        ),
        (
            "ims-nb-bandwidth-efficient.pcap",
            0x0025_b105,
            "ims-nb-modeswitch.amr",
        ),
    ] {
        let reader = storage::Reader::new(File::open(folder.join(known)).unwrap()).unwrap();
        let format = Format::bandwidth_efficient(reader.band());
        let has_bits = |frame: &Frame| !frame.octets().is_empty();
        let expected: HashSet<_> = reader.map(Result::unwrap).filter(has_bits).collect();

        let mut found = HashSet::new();
        for octets in payloads(&fs::read(folder.join(capture)).unwrap(), ssrc) {
            let payload = format.unpack(octets).unwrap();
            let frames: Vec<_> = payload.frames().collect();
            let mut buffer = [0; 1500];
            let length = format.pack(payload.header(), &frames, &mut buffer).unwrap();
            assert_eq!(&buffer[..length], octets);
            found.extend(frames.into_iter().filter(has_bits));
        }
        assert!(expected.len() > 50, "{known}");
        assert_eq!(found, expected, "{capture}");
    }
}
