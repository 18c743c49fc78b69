//! What each check must say of its fault in `faults`, so that a failure for another cause shows.

type Words = &'static [&'static str];

/// Well-formed packets came back, but not with the speech that was sent.
const WRONG_ECHO: Words = &["to the speech sent"];
/// The fault flips one bit in the sixth packet.
const FLIPPED_BIT: Words = &["frame 5,", " 1 bits changed"];
const OUTSIDE_THE_SET: Words = &["outside the modes [0, 2]"];
const OUT_OF_SEQUENCE: Words = &["of SSRC", "after packet"];
const WRONG_CRC: Words = &["a CRC is wrong"];

/// Words that must all be in the evidence. Empty for a check that has no fault.
pub fn for_check(name: &str) -> Words {
    let (group, rest) = name.split_once('.').unwrap();
    let last = rest.rsplit('.').next().unwrap();
    match group {
        "offer" => offer(last),
        "sdp" | "hold" => signalling(last),
        "payload" | "modes" | "dtx" | "transport" => media(last),
        "relay" => relay(last),
        "repack" => repack(last),
        "flow" => flow(last),
        "service" => service(last),
        "vectors" => FLIPPED_BIT,
        _ => &[],
    }
}

fn offer(name: &str) -> Words {
    match name {
        "octet-align-returned" => &["an answer of", "octet-align=0"],
        "octet-align-zero-returned" | "octet-align-not-added" => &["an answer of", "octet-align=1"],
        "crc-returned" => &["an answer of", "crc=1"],
        "robust-sorting-returned" => &["an answer of", "robust-sorting=1"],
        "interleaving-returned" => &["an answer of", "interleaving=4"],
        "channels-returned" => &["an answer of type 97 as AMR/8000/1"],
        "octet-align-implied" => &["is not octet-aligned"],
        "framing-per-type" => &["is not bandwidth-efficient AMR-WB"],
        "unknown-parameter-removed" => &["x-unheard-of=7"],
        "plain-type-offered" => &["an offer with no such type"],
        "mode-set-returned" | "mode-set-of-all-returned" => &["an answer of", "`mode-set=0,"],
        "mode-set-with-holes-returned" => &["an answer of", "mode-set=0,1,2,3,4,5,6,7,8"],
        "mode-set-per-type" => &["`mode-set=1,2", "`mode-set=0,2,4,7`"],
        "own-mode-set-binds" | "mode-set-of-answer-binds" => OUTSIDE_THE_SET,
        "no-needless-mode-set" => &["an offer of", "mode-set=0,1,2,3,4,5,6,7"],
        "change-period-needs-capability" => &["mode-change-period=2"],
        "change-period-accepted" => &["mode-change-capability=1"],
        "change-capability-answered" => &["with fmtp `;"],
        "change-capability-offered" => &["an offer of", "`octet-align=1`"],
        "ptime" => &["packets of at most 20 ms"],
        "maxptime" => &["a packet of 2 frames"],
        "max-red-declared" => &[";x="],
        "max-red-followed" => &["max-red=9100"],
        "max-red-kept" => &["a frame repeated after"],
        _ => &[],
    }
}

fn signalling(name: &str) -> Words {
    match name {
        "capitals"
        | "spaces"
        | "one-channel"
        | "untidy-lines"
        | "unknown-codec-first"
        | "unknown-attributes" => &["refused with 488"],
        "other-streams" => &[r#"["audio", "image"]"#],
        "events-at-8000" => &["an answer without it"],
        "answered" => &["an answer of sendrecv"],
        "silent" => &["into the hold"],
        "resumed" => &["only", "speech frames"],
        "type-kept" => &["puts type 98"],
        "parameters-kept" => &["with fmtp `;", "to sendonly"],
        _ => &[],
    }
}

/// An endpoint shows what it received only in its echo, so most of these faults spoil that.
fn media(name: &str) -> Words {
    match name {
        "padding-zero" => &["such a bit set"],
        "crc" => WRONG_CRC,
        "quality-bit" | "crc-mismatch" | "reserved-frame-type" | "wrong-length" => {
            &["an echo of the spoiled phrase"]
        }
        "mode-set" => OUTSIDE_THE_SET,
        "cmr-obeyed" | "cmr-without-speech" => &["mode 7 still"],
        "cmr-prompt" => &["mode 1 still"],
        "cmr-lifted" => &["more frames in mode 0"],
        "cmr-outside-set" => &["from mode 2 to mode 0"],
        "cmr-reserved" => &["from mode 4 to mode 7"],
        "own-cmr-in-set" => &["CMR 7"],
        "change-period" => &["two changes"],
        "change-neighbor" => &["a change from", "mode 7", "mode 0"],
        "sid-cadence" => &["a SID after 16 frames"],
        "sid-contents" => &["a SID that names mode"],
        "marker" => &["M=0 at the start of a talkspurt"],
        "timestamps" => &["over a pause of"],
        "no-empty-packets" => &["such a packet"],
        "rtcp-compound" => &["no CNAME"],
        "rtcp-loss" => &["a count of 0"],
        "rtcp-fraction-lost" => &["a fraction of 0/256"],
        "rtcp-jitter" => &["a jitter of 0 ticks"],
        "rtcp-last-sr" => &["an LSR of 00000000"],
        "rtcp-off" => &["an RTCP packet"],
        "own-sequence" => OUT_OF_SEQUENCE,
        "own-timestamps" => &["a rise of 320 where 160"],
        _ => WRONG_ECHO,
    }
}

fn relay(name: &str) -> Words {
    match name {
        "forwarding" => &["frames of the 45 sent"],
        "mode-set-of-offer" => &["an onward offer of", "x=0,2"],
        "mode-set-of-answer" => &["an answer of", "x=0,2"],
        "mode-set" => OUTSIDE_THE_SET,
        "to-pcma" | "from-pcma" => WRONG_ECHO,
        "mos" => &["and 0% loss"],
        "comfort-noise" => &["from the level that the SID frames give"],
        "digit-in-speech" | "digit-in-pause" => OUT_OF_SEQUENCE,
        "digit-at-8000" => &["another digit or length"],
        _ => &[],
    }
}

fn repack(name: &str) -> Words {
    match name {
        "to-octet-aligned" | "to-bandwidth-efficient" | "from-crc" | "from-robust-sorting" => {
            FLIPPED_BIT
        }
        "if1" | "if2" => &["other octets for", "frame 5"],
        "pause" => &["35 bits changed"],
        "to-crc" => WRONG_CRC,
        "to-interleaving" => &["group is larger than agreed"],
        "to-robust-sorting" | "channels" | "reordering" => &["frame 0, sent as type 0"],
        "from-interleaving" | "several-frames" => &["frame 1, sent as type 1", "as type 4"],
        "duplicates" => &["frame 1, sent as type 1", "as type 0"],
        "redundancy" => &["frame 2, sent as type 2", "as type 3"],
        "quality-bit" => &["with Q=0, came", "with Q=1 and 0 bits"],
        "cmr" => &["CMR 15"],
        // The fault passes nothing on after the ninth packet.
        "loss" | "sequence-wrap" | "timestamp-wrap" | "timestamp-jump" | "ssrc-change" => {
            &["8 frames of the"]
        }
        "malformed" => &["9 frames of the"],
        "header-extras" => &["no packet of type"],
        _ => &[],
    }
}

fn flow(name: &str) -> Words {
    match name {
        "media-before-answer" => &["before the answer, the near end hears nothing"],
        "late-offer" => &["after the ACK, the near end hears nothing"],
        "offer-in-prack" => &["after the PRACK, the near end hears nothing"],
        "update-from-callee" => &["after the UPDATE, the far end hears nothing"],
        "repeated-answer" => &["after the 200, the far end hears nothing"],
        "fork" => &["after the 200, the near end hears nothing"],
        "refused-re-offer" | "crossing-offers" => &["after the refusal", "hears nothing"],
        "audio-after-fax" => &["an offer of", "RTP/AVPF"],
        "nat-maps-port" | "nat-sip-source" => &["behind NAT, the near end hears nothing"],
        "stranger" => &["packets to the stranger"],
        "digits-on-own-ssrc" => &["the digits []"],
        "twice-by-via-branch" => &["through both sides, the near end hears nothing"],
        "loop-protect" => &["its own offer changed"],
        _ => &[],
    }
}

fn service(name: &str) -> Words {
    match name {
        "prompt" => OUTSIDE_THE_SET,
        "prompt-in-one-stream" => OUT_OF_SEQUENCE,
        "stop-media" => &["packets after `stop media`"],
        "block-media" => &["packets under the block"],
        "silence-g711" => &["samples of up to", "in the silence"],
        "silence-amr" => &["0 SID frames"],
        "block-events" => &["the digits [4, 7]"],
        "block-tones" => &["samples of up to 1"],
        "tones-to-events" => &["the digits []"],
        "digit-report" => &["\"event\":4"],
        "subscriber" => &["only the first 0 packets"],
        _ => &[],
    }
}
