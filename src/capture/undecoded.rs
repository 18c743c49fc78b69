//! Naming the RTP that gives no audio, and saying why.

use std::time::Duration;

use super::carrier::{evs, iuup};
use super::guess::Hints;
use super::quality::Rater;
use super::sequence::Arrival;
use super::signalling::{Context, Encoding};
use crate::media::Rating;
use crate::negotiate::{CodecName, PayloadType};

/// The static payload types of RFC 3551 tables 4 and 5, by number.
const STATIC_NAMES: [&str; 35] = [
    "PCMU", "", "", "GSM", "G723", "DVI4", "DVI4", "LPC", "PCMA", "G722", "L16", "L16", "QCELP",
    "CN", "MPA", "G728", "DVI4", "DVI4", "G729", "", "", "", "", "", "", "CelB", "JPEG", "", "nv",
    "", "", "H261", "MPV", "MP2T", "H263",
];

pub fn is_static(payload_type: PayloadType) -> bool {
    usize::from(payload_type.0) < STATIC_NAMES.len()
}

fn static_name(payload_type: PayloadType) -> Option<&'static str> {
    let name = STATIC_NAMES.get(usize::from(payload_type.0));
    name.copied().filter(|name| !name.is_empty())
}

/// The count and the timing of a stream's packets.
#[derive(Default)]
pub struct Tally {
    pub packets: u64,
    /// Those that followed the packet before with no gap, as other traffic does only by chance.
    pub in_sequence: u64,
    /// The number and the capture time of the first.
    pub first: (u64, Duration),
    pub last_time: Duration,
    pub longest_gap: Duration,
    /// With the score of the codec, if that is the same for every packet.
    pub rater: Option<Box<(Rater, f32)>>,
}

impl Tally {
    /// Rates the packets from now on, if their type has a codec that needs no reading for that.
    pub fn rate_as(&mut self, payload_type: PayloadType, context: &Context) {
        let name = match context.encoding(payload_type) {
            Some(Encoding::Other(name)) => Some(name.as_str()),
            Some(_) => None,
            None => static_name(payload_type),
        };
        let rater = |codec| Some(Box::new((Rater::new(codec), Rating::of(codec).score?)));
        self.rater = (self.rater.take()).or_else(|| rater(CodecName::of_encoding(name?)?));
    }

    pub fn count(&mut self, packet: &Arrival) {
        if self.packets == 0 {
            (self.first, self.last_time) = ((packet.number, packet.time), packet.time);
        }
        if let Some((rater, score)) = self.rater.as_deref_mut() {
            // Each packet is taken for a frame. One that is late was counted as lost.
            if self.packets > 0 {
                rater.on_lost(packet.place.step.max(0) as i32 - 1);
            }
            rater.on_heard(*score);
        }
        self.packets += 1;
        self.in_sequence += u64::from(packet.place.step == 1 && !packet.place.is_first);
        self.longest_gap = self
            .longest_gap
            .max(packet.time.saturating_sub(self.last_time));
        self.last_time = self.last_time.max(packet.time);
    }
}

pub struct Diagnosis {
    pub codec: Option<String>,
    pub reason: String,
}

/// Why `packets` gave no track. They may be none, where the payload type alone tells.
pub fn diagnose(
    payload_type: PayloadType,
    context: &Context,
    hints: &Hints,
    packets: &[Arrival],
) -> Diagnosis {
    let declared = context.encoding(payload_type);
    let has_packets = !packets.is_empty();
    let codec = match declared {
        Some(Encoding::Amr(fmtp)) => Some(fmtp.band().to_string()),
        Some(Encoding::Other(name)) => Some(name.clone()),
        Some(Encoding::Events { .. }) => Some("telephone-event".into()),
        Some(Encoding::Evs { .. }) => Some("EVS".into()),
        Some(Encoding::Iuup) => Some("IuUP".into()),
        None if iuup::is_likely(packets) => Some("IuUP".into()),
        None if has_packets && evs::is_likely(packets) => Some("EVS".into()),
        None => static_name(payload_type).map(String::from),
    };
    let has_hints = has_packets && *hints != Hints::default();
    let unhinted = has_hints
        .then(|| Hints::default().choose(declared, packets))
        .flatten();
    let is_encrypted = context.is_secure() && !packets.iter().any(|it| it.is_decrypted);
    let reason = match (unhinted, codec.as_deref()) {
        (Some(choice), _) => format!(
            "it does not fit the flags, and looks like {}",
            choice.carrier.describe()
        ),
        (_, Some("AMR" | "AMR-WB" | "EVS")) if is_encrypted => match context.crypto().next() {
            Some(_) => "it is encrypted with SRTP, and no key in its SDP fits".into(),
            None => {
                "it is encrypted with SRTP, and the capture has no key that amrd can use".into()
            }
        },
        (_, Some(name @ ("AMR" | "AMR-WB"))) => {
            format!("SDP calls it {name}, but it fits no AMR payload format")
        }
        (_, Some("EVS")) if declared.is_none() => {
            "it looks like EVS, with no frames of the AMR-WB IO mode".into()
        }
        (_, Some("EVS")) => "it is EVS, with no frames of the AMR-WB IO mode".into(),
        (_, Some("IuUP")) => "it is IuUP, with no AMR frames".into(),
        (_, Some(name)) => format!("it is {name}, not AMR"),
        (_, None) => format!(
            "no SDP names its payload type {}, and it is another codec than AMR or is encrypted",
            payload_type.0
        ),
    };
    Diagnosis { codec, reason }
}
