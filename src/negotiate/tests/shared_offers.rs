//! The offers of the shared test data, against its table of expected answers.

use std::fs;

use test_support::shared_data;

use super::*;

#[test]
fn each_shared_offer_gets_the_expected_answer() {
    let Some(folder) = shared_data("sdp") else {
        return;
    };
    let table = fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let rows: Vec<Vec<_>> = table
        .lines()
        .skip(1)
        .map(|row| row.split('\t').collect())
        .collect();
    assert_eq!(rows.len() + 1, fs::read_dir(&folder).unwrap().count());
    for row in rows {
        let [name, types, parameters, also] = row[..] else {
            panic!("{row:?} does not have four columns");
        };
        let offer = fs::read_to_string(folder.join(format!("{name}.sdp"))).unwrap();
        if also == "488" {
            assert_eq!(status(&offer), 488, "{name}");
            continue;
        }
        let local = if offer.contains("c=IN IP6") {
            "[::1]:5000"
        } else {
            "127.0.0.1:5000"
        };
        let mut endpoint = Negotiator::new(local.parse().unwrap(), Preferences::default());
        let (text, agreed) = endpoint.answer(&offer).unwrap();
        assert_eq!(after(&text, "m=audio 5000 RTP/AVP "), [types], "{name}");
        let answered = after(&text, &format!("a=fmtp:{} ", agreed.send.payload_type.0))[0];
        for parameter in parameters.split(';') {
            assert!(
                answered.split(';').any(|p| p == parameter),
                "{name}: {answered}"
            );
        }
        assert!(remark_holds(name, &text, &agreed), "{name}: {also}\n{text}");
    }
}

/// The table's last column, which is prose.
fn remark_holds(name: &str, text: &str, agreed: &Agreed) -> bool {
    let send = fmtp(agreed.send);
    match name {
        "handset-both-framings" => !text.contains("octet-align=1") && !text.contains("mode-set"),
        "handset-ipv6-no-rtcp" => has_line(text, "c=IN IP6 ::1") && agreed.remote_rtcp.is_none(),
        "gsm-gateway" => send.mode_change_period() == 2 && send.mode_change_neighbor(),
        "mode-set-with-hole" => send.mode_set().iter().map(|m| m.index()).eq([0, 1, 2, 8]),
        "narrow-events-only" => agreed.send_events.is_some_and(|e| e.clock_rate == 8_000),
        "crc-implies-alignment" => send.format().is_octet_aligned(),
        "video-and-fax" => {
            after(text, "m=")
                == [
                    "video 0 RTP/AVP 34",
                    "audio 5000 RTP/AVP 97",
                    "image 0 UDPTL t38",
                ]
        }
        "untidy" => !text.contains("x-gw"),
        _ => false,
    }
}
