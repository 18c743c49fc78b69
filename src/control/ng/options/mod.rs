//! What the flags of an offer or an answer mean. docs/relay.md has the table.

mod addresses;
mod transport;

use std::net::SocketAddr;
use std::time::Duration;

use addresses::PLACEMENT_KEYS;
pub use addresses::placement;

use super::branches::MAX_NAME;
use super::flags::{Flag, Flags};
use crate::negotiate::relay::{CodecSpec, Options};

/// More rules than this for one description are a mistake.
const MAX_CODEC_RULES: usize = 64;
/// How many ignored options a warning names.
const MAX_NAMED: usize = 16;

/// Flags that ask for what this relay always does, or that have no bearing on a call's media.
const ALREADY_SO: [&str; 21] = [
    "allow-asymmetric-codecs",
    "allow-transcoding",
    "asymmetric-codecs",
    "debug",
    "debugging",
    "external",
    "inject-dtmf",
    "internal",
    "pad-crypto",
    "port-latching",
    "recrypt",
    "replace-session-connection",
    "sdes-authenticated-srtp",
    "sdes-encrypted-srtcp",
    "sdes-encrypted-srtp",
    "sdes-pad",
    "sdes-prefer",
    "sdes-static",
    "symmetric",
    "symmetric-codecs",
    "unidirectional",
];

#[derive(Default)]
pub struct Reading {
    pub options: Options,
    /// Whether the SIP message was a request, if the proxy says.
    pub is_request: Option<bool>,
    /// It was a final response.
    pub is_final: bool,
    pub protects_from_loops: bool,
    /// Whether to start recording, or to stop.
    pub records: Option<bool>,
    /// What the proxy calls the author, and the other side.
    pub labels: [Option<String>; 2],
    pub blocks_digits: bool,
    pub detects_tones: bool,
    pub dtmf_log_dest: Option<SocketAddr>,
    /// Flags that have no effect here.
    pub ignored: Vec<String>,
    uses_sip_source: bool,
    is_asymmetric: bool,
}

/// The words that name the options that had no effect, if there were any.
pub fn warning(ignored: &[String]) -> Option<String> {
    let named = &ignored[..ignored.len().min(MAX_NAMED)];
    (!named.is_empty()).then(|| format!("not supported, and ignored: {}", named.join(", ")))
}

pub fn read(flags: &Flags) -> Result<Reading, String> {
    let mut reading = Reading::default();
    let mut codec_rules = 0;
    for flag in &flags.0 {
        let is_known = reading.read_message(flag)
            || reading.read_service(flag)?
            || flag.is_common()
            || flag.is_under(&PLACEMENT_KEYS)
            || flag.after("ptime").is_some()
            || ALREADY_SO.iter().any(|name| flag.is(name))
            || reading.read_codec_rule(flag, &mut codec_rules)?
            || reading.read_replacement(flag)
            || reading.read_address(flag)?
            || reading.read_transport(flag)?;
        if !is_known {
            reading.ignored.push(flag.excerpt());
        }
    }
    reading.settle_addresses();
    reading.is_final &= !flags.has("provisional");
    let milliseconds = |text: &str| {
        text.parse()
            .ok()
            .filter(|ms| (10..=240).contains(ms))
            .map(Duration::from_millis)
    };
    let ptime =
        |text: &str| milliseconds(text).ok_or(format!("ptime must be 10 to 240, not {text:?}"));
    let options = &mut reading.options;
    options.ptime = flags
        .values("ptime")
        .find(|text| !text.starts_with("reverse"))
        .map(ptime)
        .transpose()?;
    options.ptime_back = flags.value("ptime-reverse").map(ptime).transpose()?;
    Ok(reading)
}

impl Reading {
    fn read_message(&mut self, flag: &Flag) -> bool {
        if let Some(kind) = flag.after("sip-message-type") {
            self.is_request = Some(kind.to_ascii_lowercase().ends_with("request"));
        } else if let Some(code) = flag.after("sip-code") {
            self.is_final = code.parse().is_ok_and(|code: u16| code >= 200);
        } else if let Some(switch) = flag.after("record-call") {
            let is_off = ["no", "off", "false", "0"].contains(&&*switch.to_ascii_lowercase());
            self.records = Some(!is_off);
        } else if flag.is("loop-protect") {
            self.protects_from_loops = true;
        } else if flag.is("original-sendrecv") {
            self.options.keeps_direction = true;
        } else if flag.is("reset") {
            self.options.reset = true;
        } else {
            return flag.is("provisional");
        }
        true
    }

    fn read_service(&mut self, flag: &Flag) -> Result<bool, String> {
        let own = ["label", "from-label", "set-label"].map(|key| flag.after(key));
        let labels = [own.into_iter().flatten().next(), flag.after("to-label")];
        if let Some((side, label)) = (0..2).find_map(|side| Some(side).zip(labels[side])) {
            if label.len() > MAX_NAME {
                return Err(format!("A label is over {MAX_NAME} octets"));
            }
            self.labels[side] = Some(label.to_owned());
        } else if let Some(text) = flag.after("dtmf-log-dest") {
            let wrong = |_| format!("DTMF-log-dest must be IP:PORT, not {text:?}");
            self.dtmf_log_dest = Some(text.parse().map_err(wrong)?);
        } else if flag.is("block-dtmf") {
            self.blocks_digits = true;
        } else if flag.is("detect-dtmf") {
            self.detects_tones = true;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn read_codec_rule(&mut self, flag: &Flag, count: &mut usize) -> Result<bool, String> {
        let rules = &mut self.options.codecs;
        if flag.is("always-transcode") {
            return self.read_codec_rule(&Flag("codec-accept-all".into()), count);
        }
        if flag.is("single-codec") {
            rules.single = true;
            return Ok(true);
        }
        if let Some(codec) = flag.after("codec-consume") {
            self.read_codec_rule(&Flag(format!("codec-mask-{codec}")), count)?;
            return self.read_codec_rule(&Flag(format!("codec-accept-{codec}")), count);
        }
        let lists = [
            ("codec-strip", &mut rules.strip),
            ("codec-ignore", &mut rules.ignore),
            ("codec-mask", &mut rules.mask),
            ("codec-except", &mut rules.except),
            ("codec-offer", &mut rules.offer),
            ("codec-accept", &mut rules.accept),
            ("codec-set", &mut rules.set),
            ("codec-transcode", &mut rules.transcode),
        ];
        for (name, list) in lists {
            let adds = name == "codec-transcode";
            if let Some(text) = flag
                .after(name)
                .or(flag.after("transcode").filter(|_| adds))
            {
                *count += 1;
                if *count > MAX_CODEC_RULES {
                    return Err(format!("over {MAX_CODEC_RULES} codec options"));
                }
                let spec: CodecSpec = text.parse()?;
                let can_obey = (!adds || spec.can_be_added()) && !spec.has_unread_fields;
                rules.converts_tones |= adds && spec.is_events();
                list.push(spec);
                return Ok(can_obey);
            }
        }
        Ok(false)
    }

    fn read_replacement(&mut self, flag: &Flag) -> bool {
        let Some(part) = flag.after("replace").map(|part| Flag(part.to_owned())) else {
            return false;
        };
        let replace = &mut self.options.replace;
        let is_full = part.is("origin-full");
        let parts = [
            (part.is("origin") || is_full, &mut replace.origin),
            (part.is("username") || is_full, &mut replace.username),
            (part.is("sdp-version") || is_full, &mut replace.version),
            (
                part.is("force-increment-sdp-ver"),
                &mut replace.version_always,
            ),
            (is_full, &mut replace.session_id),
            (part.is("session-name"), &mut replace.session_name),
            (part.is("zero-address"), &mut replace.zero_address),
        ];
        let named = parts.into_iter().filter(|(is_named, _)| *is_named);
        named.map(|(_, setting)| *setting = true).count() > 0
    }
}
