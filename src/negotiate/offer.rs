//! Which payload types an offer lists, and under which numbers.

use std::collections::BTreeMap;

use super::description::{Formats, Stream};
use super::{Codec, EventType, PayloadType, Preferences, SpeechType};

/// All that we can do, led by the type in use so that a re-offer does not move the call off it.
pub fn formats(preferences: &Preferences, in_use: Formats, numbers: &mut Numbers) -> Formats {
    let mut formats = in_use;
    for codec in preferences.offered() {
        if formats.speech.iter().any(|t| t.codec.has_layout_of(&codec)) {
            continue;
        }
        let number = codec
            .static_type()
            .or_else(|| numbers.assign(Meaning::Speech(codec)));
        let unlisted = number.filter(|&number| !is_listed(&formats, number));
        formats
            .speech
            .extend(unlisted.map(|payload_type| SpeechType {
                payload_type,
                codec,
            }));
    }
    for clock_rate in formats.speech.iter().map(|t| t.codec.clock_rate()) {
        if formats.events.iter().all(|t| t.clock_rate != clock_rate) {
            let number = numbers.assign(Meaning::Events { clock_rate });
            formats.events.extend(number.map(|payload_type| EventType {
                payload_type,
                clock_rate,
            }));
        }
    }
    formats
}

fn is_listed(formats: &Formats, number: PayloadType) -> bool {
    formats.speech.iter().any(|t| t.payload_type == number)
        || formats.events.iter().any(|t| t.payload_type == number)
}

/// What each number has meant in this session, which it must go on meaning (RFC 3264 8.3.2).
#[derive(Clone, Debug, Default)]
pub struct Numbers(BTreeMap<PayloadType, Meaning>);

#[derive(Clone, Copy, Debug)]
enum Meaning {
    Speech(Codec),
    Events { clock_rate: u32 },
    Unsupported,
}

impl Meaning {
    fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Speech(one), Self::Speech(other)) => one.has_layout_of(&other),
            (Self::Events { clock_rate: one }, Self::Events { clock_rate: other }) => one == other,
            _ => false,
        }
    }
}

impl Numbers {
    /// Takes over the numbers of a peer's offer, those of types that we declined included.
    pub fn adopt(&mut self, offer: Stream) {
        let Formats { speech, events } = Formats::read(offer);
        for number in offer.payload_types() {
            self.0.insert(number, Meaning::Unsupported);
        }
        for SpeechType {
            payload_type,
            codec,
        } in speech
        {
            self.0.insert(payload_type, Meaning::Speech(codec));
        }
        for EventType {
            payload_type,
            clock_rate,
        } in events
        {
            self.0.insert(payload_type, Meaning::Events { clock_rate });
        }
    }

    fn assign(&mut self, meaning: Meaning) -> Option<PayloadType> {
        if let Some((&number, _)) = self.0.iter().find(|(_, known)| known.is(meaning)) {
            return Some(number);
        }
        // After the dynamic range, unassigned numbers (RFC 3551 3) clear of RTCP's (RFC 5761 4).
        let usual = match meaning {
            Meaning::Speech(codec) => codec.customary_type(),
            // As browsers number it.
            Meaning::Events { clock_rate: 48_000 } => Some(110),
            _ => None,
        };
        let mut numbers = usual
            .into_iter()
            .chain(96..=127)
            .chain(35..=63)
            .map(PayloadType);
        let free = numbers.find(|number| !self.0.contains_key(number))?;
        self.0.insert(free, meaning);
        Some(free)
    }
}
