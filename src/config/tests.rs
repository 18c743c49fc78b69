use super::*;

fn fault(text: &str) -> String {
    Config::parse(text).unwrap_err().to_string()
}

#[test]
fn an_absent_service_is_off_and_a_bare_one_is_on_loopback() {
    assert!(Config::parse("").unwrap().sip.is_none());
    let sip = Config::parse("[sip]").unwrap().sip.unwrap();
    assert!(sip.listen.ip().is_loopback() && sip.answer.is_none());
}

#[test]
fn each_fault_is_one_line_that_names_its_key() {
    for (text, named) in [
        ("[sips]", "line 1: unknown key `sips`"),
        ("[sip]\nlisen = 1", "line 2: unknown key `lisen`"),
        ("[sip]\nlisten = \"5060\"", "line 2, key `listen`"),
        ("[sip]\nmax-calls = 0", "`max-calls`"),
        ("[state]", "`folder` or `redis`"),
        (
            "[state]\nfolder = 'x'\nredis = 'redis://x'",
            "`folder` or `redis`",
        ),
        ("[state]\nredis = '127.0.0.1:6379'", "`redis`"),
        ("[state]\nredis = 'rediss://x/#insecure'", "`redis`"),
        ("[state]\nredis = 'redis://x'\nca-file = 'x'", "`ca-file`"),
        ("[state]\nfolder = 'x'\npassword = 'x'", "`password`"),
        (
            "[state]\nfolder = 'x'\nexpiry-seconds = 0",
            "`expiry-seconds`",
        ),
        ("[sip.answer]\necho = true\nplay = \"x.wav\"", "`play`"),
        ("[sip.answer]\nrecord_folder = \"x\"", "`record_folder`"),
        ("[rtp]\nports = \"30000-12000\"", "`ports`"),
        ("[rtp]\nports = \"65535-65535\"", "`ports`"),
        ("[rtp]\nports = \"12001-12002\"", "`ports`"),
        ("[rtp]\naddress = \"0.0.0.0\"", "`address`"),
        ("[media]\ncodecs = [\"evs\"]", "`codecs`"),
        ("[media]\ncodecs = []", "`codecs`"),
        ("[media]\nptime = 30", "`ptime`"),
        ("[media.amr]\nstart-mode = 8", "`start-mode`"),
        ("[media.amr-wb]\nmode-set = \"0,9\"", "`mode-set`"),
        ("[log]\nlevel = \"loud\"", "`level`"),
        ("[accounts.a]\nuri = \"sip:a@b\"", "[sip]"),
        (
            "[sip]\n[accounts.a]\nuri = \"sip:b\"",
            "`uri` in [accounts.a]",
        ),
        (
            "[sip]\n[accounts.a]\nuri = \"sip:a@b\"\nproxy = \"b\"",
            "`proxy`",
        ),
        ("[api]\ntoken = \"short\"", "`token`"),
        ("[api]\norigins = [\"*\"]", "`origins`"),
        ("[audio]\nvolume = 500", "`volume`"),
        ("[log", "line 1"),
        ("[log]\nlevel =\u{a0}'info'", "no-break space"),
        ("[media]\nredundancy = 300", "a whole number from 0 to 255"),
        (
            "[media]\ninterleaving = 0",
            "a whole number from 1 to 65535",
        ),
        ("[ng]\nlisen = 1", "the nearest valid key is `listen`"),
        (
            "[relay]\nMax_Calls = 1",
            "the nearest valid key is `max-calls`",
        ),
        ("[ng]\nallow = [\"everyone\"]", "line 2, key `allow`"),
        ("[rtp]\n\ndscp = 64", "line 3: `dscp`"),
        (
            "[trunk.peers.a]\nsrtp = \"off\"\naddress = \"192.0.2.300\"",
            "line 3: [trunk.peers.a]: `address`",
        ),
        (
            "[trunk.peers.a]\naddress = '::1'\n[[trunk.routes]]\nto = 'a'\n[[trunk.routes]]\nto = 'b'",
            "line 6: [[trunk.routes]] number 2: `to`",
        ),
        (
            "[trunk]\n\n[[trunk.routes]]",
            "line 3: [[trunk.routes]] number 1: `to`",
        ),
        (
            "[rtp]\naddress = '::1'\n[[rtp.interfaces]]\nname = 'a'\naddress = '::'",
            "line 5: [[rtp.interfaces]] number 1: `address`",
        ),
        (
            "[rtp]\naddress = '::1'\nadvertised-address = '::'",
            "line 3: [rtp]: `advertised-address`",
        ),
    ] {
        let message = fault(text);
        assert!(
            message.contains(named) && !message.contains('\n'),
            "{message}"
        );
    }
}

#[test]
fn no_fault_repeats_a_password() {
    for lines in [
        "uri = \"sip:a@b\"\npassword = 31337",
        "uri = \"sip:a:31337@b\"",
        "password = x31337",
    ] {
        let message = fault(&format!("[sip]\n[accounts.a]\n{lines}"));
        assert!(
            message.contains("password") && !message.contains("31337"),
            "{message}"
        );
    }
}

#[test]
fn a_start_mode_is_an_index_or_a_rate_with_or_without_quotes() {
    for mode in ["2", "12.65", "\"2\"", "\"12.65\""] {
        let config = Config::parse(&format!("[media.amr-wb]\nstart-mode = {mode}")).unwrap();
        assert_eq!(
            config.media.amr_wb.start_mode,
            amr_codec::Band::Wide.mode(2)
        );
    }
}

#[test]
fn a_new_token_needs_a_restart_and_a_new_log_level_does_not() {
    let fixed_part = |token: &str, level: &str| {
        let text = format!("api.token = '{}'\nlog.level = '{level}'", token.repeat(16));
        Config::parse(&text).unwrap().fixed_part()
    };
    assert!(fixed_part("a", "info") == fixed_part("a", "debug"));
    assert!(fixed_part("a", "info") != fixed_part("b", "info"));
}

#[test]
fn paths_count_from_the_folder_of_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("amrd.toml");
    std::fs::write(&path, "[sip.answer]\nplay = 'é.wav'").unwrap();
    let answer = Config::load(&path).unwrap().sip.unwrap().answer.unwrap();
    assert_eq!(answer.play, Some(folder.path().join("é.wav")));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = "# Café\n[trunk.peers.a]\naddress = \"::1\"\nuser = \"Zoë\"\npassword = \"x\"\n";
    let windows = text.replace('\n', "\r\n");
    let utf_16 = |mark: &str, unit: fn(u16) -> [u8; 2]| {
        (mark.to_owned() + &windows)
            .encode_utf16()
            .flat_map(unit)
            .collect()
    };
    let saved: [Vec<u8>; 6] = [
        format!("\u{feff}{windows}").into(),
        windows.chars().map(|c| c as u8).collect(),
        utf_16("\u{feff}", u16::to_le_bytes),
        utf_16("\u{feff}", u16::to_be_bytes),
        utf_16("", u16::to_le_bytes),
        text.replace('\n', "\r").into(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for octets in saved {
        std::fs::write(&file, &octets).unwrap();
        assert_eq!(read_text(file.path()).unwrap(), text, "{octets:?}");
    }
}
