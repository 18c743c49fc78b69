//! The parameters of RFC 4867 8.1, as peers write them.

use std::time::Duration;

use amr_codec::Band;
use amr_rtp_payload::{Fmtp, Format, ModeSet};
use proptest::prelude::*;
use test_support::seeded;

fn parse(text: &str) -> Fmtp {
    Fmtp::parse(Band::Narrow, 1, text).unwrap()
}

#[test]
fn absent_parameters_have_the_rfcs_defaults() {
    let fmtp = parse("");
    assert_eq!(fmtp.format(), Format::bandwidth_efficient(Band::Narrow));
    assert_eq!(fmtp.mode_set(), ModeSet::all(Band::Narrow));
    assert_eq!(
        (fmtp.mode_change_period(), fmtp.mode_change_capability()),
        (1, 1)
    );
    assert_eq!((fmtp.max_red(), fmtp.interleaving()), (None, None));
    assert!(!fmtp.mode_change_neighbor() && !fmtp.has_mode_set());
    assert_eq!(fmtp.to_string(), "");
}

#[test]
fn every_parameter_is_read_and_written_back() {
    let echoed = "octet-align=1;crc=0;robust-sorting=1;interleaving=30;channels=2;mode-set=0,2,7";
    let text = format!(
        "{echoed};mode-change-period=2;mode-change-capability=2;mode-change-neighbor=1;\
         max-red=220;ptime=40;maxptime=100"
    );
    let fmtp = parse(&text);
    assert_eq!(fmtp.to_string(), text);
    assert_eq!(fmtp.echo().to_string(), echoed);
    assert_eq!(
        (fmtp.format().channels(), fmtp.interleaving()),
        (2, Some(30))
    );
    let times = [220, 40, 100].map(|millis| Some(Duration::from_millis(millis)));
    assert_eq!([fmtp.max_red(), fmtp.ptime(), fmtp.max_ptime()], times);
}

#[test]
fn untidy_text_reads_like_clean() {
    for text in [
        " Octet-Align = 1 ; MODE-SET=2, 0 ;",
        ";;octet-align;x-vendor=a=b;mode-set=\"0,2,\"",
        "octet-align=1;mode-set=0,2;max-red=70000;mode-change-capability=9;interleaving=0",
    ] {
        assert_eq!(parse(text), parse("octet-align=1;mode-set=0,2"), "{text}");
    }
}

#[test]
fn each_option_implies_octet_alignment() {
    for text in [
        "crc=1",
        "robust-sorting=1",
        "interleaving=4",
        "crc=1;octet-align=0",
    ] {
        assert!(parse(text).format().is_octet_aligned(), "{text}");
    }
    assert!(
        !parse("octet-align=0;crc=0;robust-sorting=0")
            .format()
            .is_octet_aligned()
    );
}

#[test]
fn a_value_that_leaves_layout_or_modes_in_doubt_is_named_in_the_error() {
    for text in [
        "octet-align=2",
        "crc=yes",
        "interleaving=-1",
        "mode-set=8",
        "mode-change-period=3",
        "channels=3",
    ] {
        let error = Fmtp::parse(Band::Narrow, 2, text).unwrap_err().to_string();
        assert!(
            error.starts_with(text.split('=').next().unwrap()),
            "{error}"
        );
    }
    assert!(Fmtp::parse(Band::Narrow, 7, "").is_err());
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn whatever_is_read_can_be_written_and_read_again(
        words in prop::collection::vec(prop::sample::select(&[
            ";octet-align=", ";crc=", ";robust-sorting=", ";interleaving=", ";channels=",
            ";mode-set=", ";mode-change-period=", ";mode-change-neighbor=", ";max-red=",
            "0", "1", "2", "99999999999", ",", ";", "=", " ", "\"", "é", "\0",
        ][..]), 0..8),
    ) {
        if let Ok(fmtp) = Fmtp::parse(Band::Narrow, 1, &words.concat()) {
            prop_assert_eq!(parse(&fmtp.to_string()), fmtp);
        }
    }
}
