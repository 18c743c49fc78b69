//! SRTP keys in SDP: the `crypto` attribute of RFC 4568.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha512};

use super::description::Stream;
use super::{Error, MasterKey, SrtpKeys, SrtpPolicy, Suite};
use crate::random;

const UNENCRYPTED_SRTCP: &str = "UNENCRYPTED_SRTCP";
/// The longest master key identifier (6.1).
const MAX_MKI_OCTETS: u8 = 128;

/// One `a=crypto` line: a suite, and the key that its author sends with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crypto {
    tag: u32,
    pub suite: Suite,
    key: MasterKey,
    mki_octets: u8,
    encrypts_rtcp: bool,
}

impl Crypto {
    /// `None` for a line that we cannot honour: another suite, or a session parameter that changes
    /// the transform of RTP (6.3). Of several keys we take the first.
    pub fn parse(value: &str) -> Option<Self> {
        let mut words = value.split_whitespace();
        let (tag, name, keys) = (words.next()?.parse().ok()?, words.next()?, words.next()?);
        let suite = Suite::ALL
            .into_iter()
            .find(|s| s.name().eq_ignore_ascii_case(name))?;
        let (method, key) = keys.split(';').next()?.split_once(':')?;
        let encrypts_rtcp = !words.clone().any(|word| word == UNENCRYPTED_SRTCP);
        let is_harmless = |word: &str| {
            word.starts_with('-') || word.starts_with("WSH=") || word == UNENCRYPTED_SRTCP
        };
        if !method.eq_ignore_ascii_case("inline") || !words.all(is_harmless) {
            return None;
        }
        let mki_octets = match key.rsplit_once(':') {
            Some((_, length)) => length.parse().ok().filter(|it| *it <= MAX_MKI_OCTETS)?,
            None => 0,
        };
        let octets = STANDARD_NO_PAD.decode(key.split('|').next()?.trim_end_matches('='));
        Some(Self {
            tag,
            suite,
            key: MasterKey::new(suite, &octets.ok()?)?,
            mki_octets,
            encrypts_rtcp,
        })
    }
}

impl fmt::Display for Crypto {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = STANDARD.encode(&self.key.0[..self.suite.master_octets()]);
        write!(f, "{} {} inline:{key}", self.tag, self.suite.name())?;
        match self.encrypts_rtcp {
            true => Ok(()),
            false => write!(f, " {UNENCRYPTED_SRTCP}"),
        }
    }
}

/// The secret from which our keys for one leg follow. They last as long as the call.
#[derive(Clone, Serialize, Deserialize)]
pub struct Keyring(#[serde(with = "crate::stored::octets")] [u8; 32]);

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl Keyring {
    pub fn generate() -> Self {
        Self(random::secret())
    }

    /// Secret octets, which tell nothing of those for another purpose.
    pub fn derive(&self, purpose: &str) -> [u8; 64] {
        let hash = Sha512::new().chain_update(self.0).chain_update(purpose);
        hash.finalize().into()
    }

    fn line(&self, tag: u32, suite: Suite) -> Crypto {
        let key = MasterKey::new(suite, &self.derive(suite.name())[..suite.master_octets()]);
        Crypto {
            tag,
            suite,
            key: key.expect("it has the suite's length"),
            mki_octets: 0,
            encrypts_rtcp: true,
        }
    }

    pub fn offer(&self) -> Vec<Crypto> {
        (1..)
            .zip(Suite::ALL)
            .map(|(tag, suite)| self.line(tag, suite))
            .collect()
    }

    /// Our line in answer to the first that is offered, if the policy has us use one.
    pub(super) fn answer(
        &self,
        offer: Stream,
        policy: SrtpPolicy,
    ) -> Result<Option<Crypto>, Error> {
        let takes_sdes = matches!(policy, SrtpPolicy::Optional | SrtpPolicy::Required);
        let cause = match offer.crypto().first().filter(|_| takes_sdes) {
            Some(line) => {
                return Ok(Some(Crypto {
                    encrypts_rtcp: line.encrypts_rtcp,
                    ..self.line(line.tag, line.suite)
                }));
            }
            None if policy == SrtpPolicy::Off && offer.is_secure() => {
                "the audio is over RTP/SAVP, and SRTP is off"
            }
            None if policy == SrtpPolicy::Dtls => "DTLS is required, and the offer has none",
            None if policy == SrtpPolicy::Required || offer.is_secure() => {
                "SRTP is required, and the offer has no key that we can use"
            }
            None => return Ok(None),
        };
        Err(Error::nothing_in_common(cause))
    }
}

/// The keys that our lines and the peer's agree on (5.1.3).
pub fn keys(ours: &[Crypto], theirs: &[Crypto]) -> Option<SrtpKeys> {
    theirs.iter().find_map(|theirs| {
        let same_suite = ours.iter().filter(|ours| ours.suite == theirs.suite);
        let ours = same_suite.min_by_key(|ours| ours.tag != theirs.tag)?;
        Some(SrtpKeys {
            mki_octets: theirs.mki_octets,
            encrypts_rtcp: ours.encrypts_rtcp || theirs.encrypts_rtcp,
            ..SrtpKeys::new(ours.suite, ours.key, theirs.key)
        })
    })
}
