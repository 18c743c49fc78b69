//! The fault that each check is there to find.

use amr_codec::Band;
use serde_json::{Value, json};

use super::shim::Fault::{self, Mishears, Reads, Receiving, Refuses, Reporting, Sending, Writes};
use super::shim::Passing;
use crate::conform::wire::{
    Frame, Layout, NO_DATA, NO_REQUEST, PCMA, SENDER_REPORT, SPEECH_LOST, bits_of, octets_of,
};

const EVENTS: u8 = 101;

fn receiving(mangle: impl Fn(&mut Passing) + Send + Sync + 'static) -> Vec<Fault> {
    vec![Receiving(Box::new(mangle))]
}

fn sending(mangle: impl Fn(&mut Passing) + Send + Sync + 'static) -> Vec<Fault> {
    vec![Sending(Box::new(mangle))]
}

/// It drops each packet that is like this.
fn drops(is_hard: impl Fn(&Passing) -> bool + Send + Sync + 'static) -> Vec<Fault> {
    receiving(move |it| it.is_dropped = is_hard(it))
}

/// It hears nothing more after a packet like this.
fn sticks(is_hard: fn(&Passing) -> bool) -> Vec<Fault> {
    receiving(move |it| it.is_stuck |= is_hard(it))
}

fn has(it: &Passing, test: impl Fn(&Frame) -> bool) -> bool {
    it.amr.frames.iter().any(test)
}

fn each_frame(it: &mut Passing, test: fn(&Frame) -> bool, change: fn(&mut Frame)) {
    it.amr
        .frames
        .iter_mut()
        .filter(|frame| test(frame))
        .for_each(change);
}

fn flips_a_speech_bit(it: &mut Passing) {
    if it.index == 5 {
        each_frame(
            it,
            |frame| !frame.bits.is_empty(),
            |frame| frame.bits[30] ^= true,
        );
    }
}

/// It takes packets in the order of arrival, each as the next frame.
fn ignores_the_header(it: &mut Passing) {
    (it.rtp.sequence, it.rtp.timestamp) = (it.index as u16, it.memory);
    it.memory += 160 * it.amr.frames.len() as u32;
}

fn ignores_mode_set() -> Vec<Fault> {
    vec![Reads("mode-set=", "x=")]
}

/// Empty if there is none.
pub fn for_check(name: &str) -> Vec<Fault> {
    let (group, rest) = name.split_once('.').unwrap();
    let last = rest.rsplit('.').next().unwrap();
    match group {
        "offer" | "sdp" | "hold" => signalling(name),
        "payload" => payload(last),
        "modes" => modes(last),
        "dtx" => dtx(last),
        "transport" => transport(last),
        "relay" => relay(last),
        "repack" => repack(last),
        "flow" => flow(last).into_iter().collect(),
        "service" => service(last),
        "vectors" => sending(flips_a_speech_bit),
        _ => Vec::new(),
    }
}

fn signalling(name: &str) -> Vec<Fault> {
    let fault = match name {
        "offer.octet-align-returned" => Writes(0, "octet-align=1", "octet-align=0"),
        "offer.octet-align-zero-returned" => Reads("octet-align=0", "octet-align=1"),
        "offer.octet-align-not-added" => Reads("fmtp:97 ", "fmtp:97 octet-align=1;"),
        "offer.crc-returned" => Reads(";crc=1", ""),
        "offer.robust-sorting-returned" => Reads(";robust-sorting=1", ""),
        "offer.interleaving-returned" => Reads("interleaving=6", "interleaving=4"),
        "offer.channels-returned" => Reads("8000/2", "8000/1"),
        "offer.octet-align-implied" => {
            return vec![
                Reads("robust-sorting=1", "max-red=0"),
                Writes(0, "max-red", "robust-sorting=1;max-red"),
            ];
        }
        "offer.framing-per-type" => {
            return vec![
                Reads("a=rtpmap:127", "a=fmtp:127 octet-align=1\r\na=rtpmap:127"),
                Writes(0, "octet-align=1", "octet-align=0"),
            ];
        }
        "offer.unknown-parameter-removed" => Writes(0, "max-red", "x-unheard-of=7;max-red"),
        "offer.plain-type-offered" => Writes(0, "max-red", "crc=1;max-red"),
        "offer.mode-set-returned"
        | "offer.mode-set-of-all-returned"
        | "offer.mode-set-of-answer-binds" => return ignores_mode_set(),
        "offer.mode-set-with-holes-returned" => Reads("0,1,2,8", "0,1,2,3,4,5,6,7,8"),
        "offer.own-mode-set-binds" => Writes(0, "max-red", "mode-set=0,2;max-red"),
        "offer.no-needless-mode-set" => Writes(0, "max-red", "mode-set=0,1,2,3,4,5,6,7;max-red"),
        "offer.mode-set-per-type" => Reads("0,2,4,7", "1,2"),
        "offer.change-period-needs-capability" => {
            Writes(0, "max-red", "mode-change-period=2;max-red")
        }
        "offer.change-period-accepted" => Writes(0, "capability=2", "capability=1"),
        "offer.change-capability-answered" => Writes(0, "mode-change-capability=2", ""),
        // Only an offer has a second framing.
        "offer.change-capability-offered" => Writes(0, "octet-align=1", "octet-align=1\r\na=x:"),
        "offer.ptime" => Reads("a=ptime:40\r\n", ""),
        "offer.maxptime" => Reads("a=maxptime:20", "a=ptime:40"),
        "offer.max-red-declared" => Writes(0, "max-red", "x"),
        "offer.max-red-followed" => Writes(0, "max-red=", "max-red=9"),
        "offer.max-red-kept" => {
            return sending(|it| {
                it.rtp.timestamp = it.last.timestamp;
                it.amr.frames.splice(..0, it.last_frames.clone());
            });
        }
        "sdp.capitals" => Refuses(" amr/"),
        "sdp.spaces" => Refuses("; "),
        "sdp.one-channel" => Refuses("8000/1"),
        "sdp.untidy-lines" => Refuses("t=0 0\nc="),
        "sdp.unknown-codec-first" => Refuses("EVS"),
        "sdp.unknown-attributes" => Refuses("a=tcap"),
        "sdp.other-streams" => Writes(0, "m=video", "a=video"),
        "sdp.events-at-8000" => Reads("telephone-event/8000", "unknown/8000"),
        "hold.answered" | "hold.silent" => Reads("a=sendonly", "a=sendrecv"),
        "hold.resumed" => Reads("a=sendrecv", "a=sendonly"),
        "hold.type-kept" => Reads("98 97", "98"),
        "hold.parameters-kept" => Writes(1, "mode-change-capability=2", ""),
        _ => return Vec::new(),
    };
    vec![fault]
}

fn payload(name: &str) -> Vec<Fault> {
    if let Some(mode) = name.strip_prefix("mode-") {
        let mode: u8 = mode.parse().unwrap();
        return drops(move |it| has(it, |frame| frame.kind == mode));
    }
    match name {
        "padding-zero" => sending(|it| it.amr.has_spare_bits_set = true),
        "padding-ignored" => drops(|it| it.amr.has_spare_bits_set),
        "several-frames" | "over-maxptime" => receiving(|it| it.amr.frames.truncate(1)),
        "no-data-entry" => drops(|it| has(it, |frame| frame.kind == NO_DATA)),
        "speech-lost-entry" => drops(|it| has(it, |frame| frame.kind == SPEECH_LOST)),
        "redundancy" => receiving(ignores_the_header),
        "interleaving" => receiving(|it| {
            (it.amr.ill, it.amr.ilp) = (0, 0);
            ignores_the_header(it);
        }),
        "redundancy-repairs" => receiving(|it| {
            it.amr
                .frames
                .iter_mut()
                .rev()
                .skip(1)
                .for_each(|frame| *frame = Frame::empty(NO_DATA))
        }),
        "best-copy" => drops(|it| it.rtp.timestamp == it.last.timestamp && it.index > 0),
        "crc" => sending(|it| it.amr.has_wrong_crc = true),
        "robust-sorting" => {
            sending(|it| it.rtp.payload = Layout::plain(Band::Narrow, true).write(&it.amr))
        }
        "channels" => sending(|it| it.amr.frames.reverse()),
        "quality-bit" => receiving(|it| each_frame(it, |_| true, |frame| frame.is_good = true)),
        "crc-mismatch" => receiving(|it| it.amr.has_wrong_crc = false),
        // It takes the first frame, and looks no further.
        "reserved-frame-type" => receiving(|it| {
            let mut bits = bits_of(&it.rtp.payload);
            if std::mem::take(&mut bits[4]) {
                bits.drain(10..16);
                it.rtp.payload = octets_of(&bits[..128]);
            }
        }),
        "wrong-length" => receiving(|it| it.rtp.payload.truncate(16)),
        _ => Vec::new(),
    }
}

fn modes(name: &str) -> Vec<Fault> {
    let takes = |from: u8, to: u8| {
        receiving(move |it| it.amr.cmr = if it.amr.cmr == from { to } else { it.amr.cmr })
    };
    match name {
        "mode-set" => ignores_mode_set(),
        "cmr-obeyed" => takes(0, NO_REQUEST),
        "cmr-prompt" => receiving(|it| it.amr.cmr = if it.index < 60 { 1 } else { it.amr.cmr }),
        "cmr-lifted" => takes(NO_REQUEST, 0),
        "cmr-outside-set" => takes(1, 0),
        "cmr-reserved" => takes(12, NO_REQUEST),
        "cmr-without-speech" => drops(|it| !has(it, Frame::is_speech)),
        "own-cmr-in-set" => sending(|it| it.amr.cmr = 7),
        "change-period" => vec![Reads("mode-change-period=2", "mode-change-period=1")],
        "change-neighbor" => vec![Reads("neighbor=1", "neighbor=0")],
        "any-change-accepted" => drops(|it| {
            it.last_frames
                .first()
                .is_some_and(|last| has(it, |frame| frame.kind.abs_diff(last.kind) > 1))
        }),
        _ => Vec::new(),
    }
}

fn dtx(name: &str) -> Vec<Fault> {
    match name {
        "sid-cadence" => sending(|it| {
            // The third SID of each pause, however long the pause before it was.
            it.memory = if has(it, Frame::is_sid) {
                it.memory + 1
            } else {
                0
            };
            it.is_dropped = it.memory == 3;
        }),
        "sid-contents" => {
            sending(|it| each_frame(it, Frame::is_sid, |sid| sid.bits[36..].reverse()))
        }
        "marker" => sending(|it| it.rtp.marker = false),
        "timestamps" => sending(ignores_the_header),
        "no-empty-packets" => sending(|it| it.amr.frames.push(Frame::empty(NO_DATA))),
        "pause-accepted" => sticks(|it| has(it, Frame::is_sid)),
        "sid-first-with-parameters" => sticks(|it| {
            has(it, |frame| {
                frame.is_sid() && frame.bits[0] && !frame.bits[35]
            })
        }),
        "no-marker" => sticks(|it| {
            it.last_frames.iter().any(Frame::is_sid) && has(it, Frame::is_speech) && !it.rtp.marker
        }),
        _ => Vec::new(),
    }
}

fn impairment(name: &str) -> Vec<Fault> {
    match name {
        "loss" => sticks(|it| it.rtp.sequence != it.last.sequence + 1),
        "reordering" | "duplicates" => receiving(ignores_the_header),
        "sequence-wrap" => sticks(|it| it.rtp.sequence < it.last.sequence),
        "timestamp-wrap" => sticks(|it| it.rtp.timestamp < it.last.timestamp),
        "timestamp-jump" => sticks(|it| it.rtp.timestamp - it.last.timestamp > 8000),
        "ssrc-change" => sticks(|it| it.rtp.ssrc != it.last.ssrc),
        "header-extras" => drops(|it| it.rtp.has_extras),
        "malformed" => sticks(|it| it.saw_junk),
        _ => Vec::new(),
    }
}

/// Zeroes a field of the first report block.
fn clear_in_block(compound: &mut [u8], field: std::ops::Range<usize>) {
    let start = if compound[1] == SENDER_REPORT { 28 } else { 8 };
    if compound[0] & 31 > 0 {
        compound[start..][field].fill(0);
    }
}

fn transport(name: &str) -> Vec<Fault> {
    match name {
        "own-sequence" => sending(|it| it.rtp.sequence = (it.rtp.timestamp / 160) as u16),
        "own-timestamps" => sending(|it| it.rtp.timestamp = it.index * 320),
        "digit-in-speech" | "digit-in-pause" => sticks(|it| it.rtp.payload_type == EVENTS),
        "rtcp-compound" => vec![Reporting(|compound| {
            compound.truncate(4 + 4 * usize::from(compound[3]))
        })],
        "rtcp-loss" => receiving(|it| it.rtp.sequence = 1000 + it.index as u16),
        "rtcp-fraction-lost" => vec![Reporting(|compound| clear_in_block(compound, 4..5))],
        "rtcp-jitter" => vec![Reporting(|compound| clear_in_block(compound, 12..16))],
        "rtcp-last-sr" => vec![Reporting(|compound| clear_in_block(compound, 16..20))],
        "rtcp-off" => vec![Reads("b=RS:0\r\nb=RR:0\r\n", "")],
        _ => impairment(name),
    }
}

fn relay(name: &str) -> Vec<Fault> {
    match name {
        "forwarding" => sending(|it| it.is_dropped = has(it, Frame::is_sid)),
        "mode-set-of-offer" | "mode-set-of-answer" | "mode-set" => ignores_mode_set(),
        // It takes the wrong law, or the wrong order of bits.
        "to-pcma" => sending(|it| it.rtp.payload.iter_mut().for_each(|octet| *octet ^= 0x55)),
        "from-pcma" => sending(|it| each_frame(it, Frame::is_speech, |frame| frame.bits.reverse())),
        "mos" => receiving(ignores_the_header),
        "comfort-noise" => sending(|it| {
            if it.index > 45 {
                it.rtp.payload.fill(0xd5);
            }
        }),
        "digit-in-speech" | "digit-in-pause" => sending(|it| {
            it.rtp.sequence = it
                .rtp
                .sequence
                .wrapping_add(if it.rtp.payload_type == PCMA { 0 } else { 500 })
        }),
        "digit-at-8000" => sending(|it| {
            if it.rtp.payload_type != PCMA {
                it.rtp.payload[2] *= 2;
            }
        }),
        _ => Vec::new(),
    }
}

fn repack(name: &str) -> Vec<Fault> {
    match name {
        "to-octet-aligned"
        | "to-bandwidth-efficient"
        | "from-crc"
        | "from-robust-sorting"
        | "if1"
        | "if2" => sending(flips_a_speech_bit),
        "pause" => sending(|it| {
            each_frame(
                it,
                |frame| frame.is_sid() && !frame.bits[35],
                |sid| sid.bits[..35].fill(false),
            )
        }),
        "to-crc" => payload("crc"),
        "to-robust-sorting" => payload("robust-sorting"),
        "from-interleaving" => receiving(|it| (it.amr.ill, it.amr.ilp) = (0, 0)),
        "to-interleaving" => sending(|it| it.amr.ill = 15),
        "several-frames" | "channels" | "quality-bit" => payload(name),
        "redundancy" => payload("redundancy-repairs"),
        "cmr" => sending(|it| it.amr.cmr = NO_REQUEST),
        _ => impairment(name),
    }
}

fn add_line(request: &mut Value, line: &str) {
    request["sdp"] = format!("{}{line}\r\n", request["sdp"].as_str().unwrap()).into();
}

/// It sends nothing to the author of this SDP.
fn shuns(request: &mut Value) {
    add_line(request, "a=sendonly");
}

fn flow(name: &str) -> Option<Fault> {
    fn shuns_after_far_offer(request: &mut Value) {
        if request["from-tag"] == "far" {
            shuns(request);
        }
    }
    Some(match name {
        "media-before-answer" | "twice-by-via-branch" => Mishears("offer", shuns),
        "late-offer" | "offer-in-prack" => Mishears("answer", shuns_after_far_offer),
        "update-from-callee" => Mishears("offer", shuns_after_far_offer),
        "repeated-answer" => Mishears("answer", |request| {
            if request["sip-code"] == 200 {
                add_line(request, "a=new");
            }
        }),
        "fork" => Mishears("answer", |request| {
            if request["to-tag"] == "early" {
                (request["sip-code"], request["flags"]) = (200.into(), json!(["strict-source"]));
            }
        }),
        "refused-re-offer" | "crossing-offers" => {
            Mishears("delete", |request| request["from-tag"] = Value::Null)
        }
        "audio-after-fax" => Mishears("offer", |request| {
            if request["from-tag"] == "far" {
                request["transport-protocol"] = "RTP/AVPF".into();
            }
        }),
        "nat-maps-port" | "nat-sip-source" => Mishears("offer", |request| {
            request["endpoint-learning"] = "off".into()
        }),
        "stranger" => Mishears("offer", |request| {
            request["flags"] = json!(["media-handover"])
        }),
        "digits-on-own-ssrc" => Mishears("offer", |request| {
            request["codec"] = json!({"strip": ["telephone-event"]})
        }),
        "loop-protect" => Mishears("offer", |request| request["flags"] = Value::Null),
        _ => return None,
    })
}

fn service(name: &str) -> Vec<Fault> {
    fn takes_other_side(request: &mut Value) {
        request["from-tag"] = "far".into();
    }
    let fault = match name {
        "prompt" => return ignores_mode_set(),
        "prompt-in-one-stream" => return sending(|it| it.rtp.ssrc ^= u32::from(it.index >= 20)),
        "stop-media" => {
            return vec![
                Mishears("play media", |request| request["flags"] = json!(["all"])),
                Mishears("stop media", |request| request["from-tag"] = "near".into()),
            ];
        }
        "block-media" => Mishears("block media", takes_other_side),
        "silence-g711" | "silence-amr" => Mishears("silence media", takes_other_side),
        "block-events" | "block-tones" => Mishears("block DTMF", takes_other_side),
        "tones-to-events" => return sending(|it| it.is_dropped = it.rtp.payload.len() == 4),
        "digit-report" => {
            return receiving(|it| it.rtp.payload[0] ^= u8::from(it.rtp.payload.len() == 4));
        }
        "subscriber" => Mishears("subscribe request", takes_other_side),
        _ => return Vec::new(),
    };
    vec![fault]
}
