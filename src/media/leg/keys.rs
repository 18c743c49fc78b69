//! The SRTP contexts of a leg: the pair in use, and those that might be used again.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::srtp::{Ceiling, Inheritance, SavedReceiving, SavedSending, Srtp};
use crate::media::Resumption;
use crate::negotiate::{MasterKey, SrtpKeys, Suite};

/// The peer chooses how many keys it has, so only its latest are kept against replay.
const MAX_RECEIVING: usize = 4;

/// SRTCP's index is in each packet, so a receiver follows any step. Its ceiling is therefore never
/// lowered, and serves every key and SSRC of a leg.
const RTCP_PACE: u32 = 200;
const RTCP_HEADROOM: i64 = 10_000;
/// Each wrap that we try costs an authentication.
const MAX_WRAPS: i64 = 16;

type Context = ((Suite, MasterKey), Srtp);

/// Offers and answers can leave a key and come back to it. Its counters must then go on, or an
/// index would be used twice. The context in use is the last of each list.
#[derive(Default)]
pub struct SrtpContexts {
    is_on: bool,
    /// We have one key for each suite, and none is ever forgotten.
    sending: Vec<Context>,
    receiving: Vec<Context>,
    /// These hold for later keys too, since a snapshot has the secret that ours follow from.
    inheritance: Option<Inheritance>,
    rtcp_ceiling: Option<Ceiling>,
}

#[derive(Serialize, Deserialize)]
struct SavedContext<T> {
    suite: Suite,
    key: MasterKey,
    streams: Vec<T>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedContexts {
    sending: Vec<SavedContext<SavedSending>>,
    receiving: Vec<SavedContext<SavedReceiving>>,
    rtcp_ceiling: u32,
}

impl SrtpContexts {
    pub fn set_keys(&mut self, keys: Option<&SrtpKeys>) {
        self.is_on = keys.is_some();
        let Some(keys) = keys else {
            return;
        };
        let suite = keys.suite;
        let directions = [
            (&mut self.sending, keys.send, 0),
            (&mut self.receiving, keys.receive, keys.mki_octets),
        ];
        for (contexts, key, mki_octets) in directions {
            let known = contexts
                .iter()
                .position(|(known, _)| *known == (suite, key));
            let known = known.map(|index| contexts.remove(index).1);
            let mut srtp = known.unwrap_or_else(|| Srtp::new(suite, &key));
            (srtp.mki_octets, srtp.encrypts_rtcp) = (mki_octets, keys.encrypts_rtcp);
            (srtp.inheritance, srtp.rtcp_ceiling) = (self.inheritance, self.rtcp_ceiling);
            contexts.reserve_exact(1);
            contexts.push(((suite, key), srtp));
        }
        if self.receiving.len() > MAX_RECEIVING {
            self.receiving.remove(0);
        }
    }

    pub fn sending(&mut self) -> Option<&mut Srtp> {
        self.sending
            .last_mut()
            .filter(|_| self.is_on)
            .map(|(_, srtp)| srtp)
    }

    pub fn receiving(&mut self) -> Option<&mut Srtp> {
        self.receiving
            .last_mut()
            .filter(|_| self.is_on)
            .map(|(_, srtp)| srtp)
    }

    /// From now on, what we send keeps to what this promises. `pace` is in packets a second.
    pub fn save(&mut self, now: Instant, pace: u32) -> SavedContexts {
        fn save<T>(
            contexts: &mut [Context],
            streams: impl Fn(&mut Srtp) -> Vec<T>,
        ) -> Vec<SavedContext<T>> {
            let save = |((suite, key), srtp): &mut Context| SavedContext {
                suite: *suite,
                key: *key,
                streams: streams(srtp),
            };
            contexts.iter_mut().map(save).collect()
        }
        let ceiling = *self.rtcp_ceiling.get_or_insert(Ceiling {
            index: RTCP_HEADROOM,
            since: now,
            pace: RTCP_PACE,
        });
        SavedContexts {
            sending: save(&mut self.sending, |srtp| {
                srtp.rtcp_ceiling = Some(ceiling);
                srtp.save_sending(now, pace)
            }),
            receiving: save(&mut self.receiving, |srtp| srtp.save_receiving()),
            rtcp_ceiling: ceiling.promise(now).try_into().unwrap_or(u32::MAX),
        }
    }

    /// The keys that were last in use are on.
    pub fn resume(saved: &SavedContexts, at: Resumption) -> Self {
        let index = i64::from(saved.rtcp_ceiling) + at.count_since(RTCP_PACE);
        let rtcp_ceiling = Some(Ceiling {
            index,
            since: at.now,
            pace: RTCP_PACE,
        });
        let inheritance = Some(Inheritance {
            rtcp_floor: index,
            // Video takes a minute or more to wrap.
            most_wraps: (2 + at.count_since(1) / 60).min(MAX_WRAPS),
        });
        let context = |suite, key, resume: &dyn Fn(&mut Srtp)| {
            let mut srtp = Srtp::new(suite, &key);
            (srtp.inheritance, srtp.rtcp_ceiling) = (inheritance, rtcp_ceiling);
            resume(&mut srtp);
            ((suite, key), srtp)
        };
        let (sending, receiving) = (saved.sending.iter(), saved.receiving.iter());
        Self {
            is_on: true,
            sending: Vec::from_iter(sending.map(|it| {
                context(it.suite, it.key, &|srtp| {
                    srtp.resume_sending(&it.streams, at)
                })
            })),
            receiving: Vec::from_iter(
                receiving.map(|it| {
                    context(it.suite, it.key, &|srtp| srtp.resume_receiving(&it.streams))
                }),
            ),
            inheritance,
            rtcp_ceiling,
        }
    }

    pub fn leave_saved_streams(&mut self) {
        (self.sending.iter_mut()).for_each(|(_, srtp)| srtp.leave_saved_streams());
    }
}

#[cfg(test)]
mod tests;
