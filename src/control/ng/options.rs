//! What the flags of an offer or an answer mean. docs/relay.md has the table.

use std::net::IpAddr;
use std::time::Duration;

use super::flags::{Flag, Flags};
use crate::negotiate::relay::{CodecSpec, Options};
use crate::negotiate::{SrtpPolicy, Suite};

const PROTOCOLS: [&str; 4] = ["RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF"];
/// More rules than this for one description are a mistake.
const MAX_CODEC_RULES: usize = 64;

/// Read elsewhere, or true of this relay without asking.
const UNDERSTOOD: [&str; 37] = [
    "asymmetric",
    "allow-asymmetric-codecs",
    "allow-transcoding",
    "call-id",
    "from-tag",
    "to-tag",
    "via-branch",
    "label",
    "metadata",
    "supports",
    "sip-code",
    "sip-message-type",
    "symmetric",
    "strict-source",
    "trust-address",
    "port-latching",
    "inject-dtmf",
    "recrypt",
    "pad-crypto",
    "reject-ice",
    "ice-remove",
    "ice-default",
    "dtls-off",
    "dtls-no",
    "dtls-disable",
    "sdes-pad",
    "sdes-static",
    "sdes-prefer",
    "replace-session-connection",
    "original-sendrecv",
    "record-call",
    "tos",
    "direction",
    "from-interface",
    "to-interface",
    "address-family",
    "sip-source-address",
];

#[derive(Default)]
pub struct Reading {
    pub options: Options,
    /// Where the SIP message came from.
    pub source_ip: Option<IpAddr>,
    /// Flags that have no effect here.
    pub ignored: Vec<String>,
}

pub fn read(flags: &Flags) -> Result<Reading, String> {
    let mut reading = Reading::default();
    let mut codec_rules = 0;
    for flag in &flags.0 {
        let is_known = UNDERSTOOD.iter().any(|name| flag.after(name).is_some())
            || reading.read_codec_rule(flag, &mut codec_rules)?
            || reading.read_replacement(flag)
            || reading.read_transport(flag)?
            || reading.read_address(flag)?;
        if !is_known && flag.after("ptime").is_none() {
            reading.ignored.push(flag.0.chars().take(60).collect());
        }
    }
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
    options.author_ip = reading
        .source_ip
        .filter(|_| flags.has("sip-source-address"));
    Ok(reading)
}

impl Reading {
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
                let can_obey = !adds || spec.can_be_added();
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
            (is_full, &mut replace.session_id),
            (part.is("session-name"), &mut replace.session_name),
            (part.is("zero-address"), &mut replace.zero_address),
        ];
        let named = parts.into_iter().filter(|(is_named, _)| *is_named);
        named.map(|(_, setting)| *setting = true).count() > 0
    }

    fn read_transport(&mut self, flag: &Flag) -> Result<bool, String> {
        let options = &mut self.options;
        let protocol = flag
            .after("transport-protocol")
            .unwrap_or(&flag.0)
            .to_ascii_uppercase();
        let is_any = |names: &[&str]| names.iter().any(|name| flag.is(name));
        if flag.after("ice").is_some() || is_any(&["trickle-ice", "webrtc"]) {
            return Err(format!(
                "ICE is not supported ({:?}); use ICE=remove",
                flag.0
            ));
        } else if flag.after("dtls").is_some() || protocol.starts_with("UDP/TLS/") {
            return Err(format!(
                "DTLS is not supported ({:?}); use SDES, and DTLS=off",
                flag.0
            ));
        } else if PROTOCOLS.contains(&&*protocol) {
            options.protocol = Some(protocol);
        } else if is_any(&["sdes-off", "sdes-no", "sdes-disable"]) {
            options.excluded_suites = Suite::ALL.to_vec();
        } else if let Some(name) = flag.after("sdes-no") {
            options
                .excluded_suites
                .extend(Suite::ALL.into_iter().filter(|s| s.name() == name));
        } else if let Some(name) = flag.after("sdes-only") {
            // Two of these, one for each suite, exclude nothing.
            let others = Suite::ALL.into_iter().filter(|s| s.name() != name);
            let is_first = options.excluded_suites.is_empty();
            options.excluded_suites.retain(|s| s.name() != name);
            options.excluded_suites.extend(others.filter(|_| is_first));
        } else if is_any(&["osrtp-offer", "osrtp-offer-rfc"]) {
            options.offer_keys = Some(true);
        } else if is_any(&["osrtp-accept", "osrtp-accept-rfc"]) {
            options.srtp_back = Some(SrtpPolicy::Optional);
        } else if is_any(&["rtcp-mux-offer", "rtcp-mux-require"]) {
            options.offer_mux = Some(true);
        } else if flag.is("rtcp-mux-demux") {
            (options.offer_mux, options.accept_mux) = (Some(false), Some(true));
        } else if is_any(&["rtcp-mux-accept", "rtcp-mux-reject"]) {
            options.accept_mux = Some(flag.is("rtcp-mux-accept"));
        } else if flag.is("no-rtcp-attribute") {
            options.omit_rtcp_attribute = true;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn read_address(&mut self, flag: &Flag) -> Result<bool, String> {
        let parse = |text: &str| {
            text.trim_matches(['[', ']'])
                .parse::<IpAddr>()
                .map(|ip| ip.to_canonical())
        };
        if let Some(text) = flag.after("received-from") {
            // The list's other item is the family.
            self.source_ip = parse(text).ok().or(self.source_ip);
        } else if let Some(text) = flag.after("media-address") {
            let ip = parse(text)
                .map_err(|_| format!("media-address must be an IP address, not {text:?}"))?;
            self.options.advertised_ip = Some(ip);
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}
