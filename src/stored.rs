//! How a snapshot writes the values that serde has no form for, or none that we could keep.
//!
//! Each module is for `#[serde(with)]`. The names in a type that derives `Serialize` for a snapshot
//! are a stored format: a new field needs `#[serde(default)]`, and a new name needs an `alias`.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An `Arc`, as what it holds.
pub mod shared {
    use super::*;

    pub fn serialize<T: Serialize, S: Serializer>(it: &Arc<T>, out: S) -> Result<S::Ok, S::Error> {
        T::serialize(it, out)
    }

    pub fn deserialize<'a, T: Deserialize<'a>, D: Deserializer<'a>>(
        from: D,
    ) -> Result<Arc<T>, D::Error> {
        T::deserialize(from).map(Arc::new)
    }
}

/// The same in an `Option`.
pub mod maybe_shared {
    use super::*;

    pub fn serialize<T: Serialize, S: Serializer>(
        it: &Option<Arc<T>>,
        out: S,
    ) -> Result<S::Ok, S::Error> {
        it.as_deref().serialize(out)
    }

    pub fn deserialize<'a, T: Deserialize<'a>, D: Deserializer<'a>>(
        from: D,
    ) -> Result<Option<Arc<T>>, D::Error> {
        Ok(Option::deserialize(from)?.map(Arc::new))
    }
}

/// What can be printed and parsed again.
pub mod text {
    use super::*;

    pub fn serialize<S: Serializer>(it: &impl Display, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(it)
    }

    pub fn deserialize<'a, T: FromStr<Err: Display>, D: Deserializer<'a>>(
        from: D,
    ) -> Result<T, D::Error> {
        String::deserialize(from)?.parse().map_err(Error::custom)
    }
}

/// Octets, in base64.
pub mod octets {
    use base64::Engine;
    use base64::engine::general_purpose::STANDARD;

    use super::*;

    pub fn serialize<S: Serializer>(it: &impl AsRef<[u8]>, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&STANDARD.encode(it))
    }

    pub fn deserialize<'a, T: TryFrom<Vec<u8>>, D: Deserializer<'a>>(
        from: D,
    ) -> Result<T, D::Error> {
        let octets = STANDARD.decode(String::deserialize(from)?).ok();
        let fitting = octets.and_then(|it| it.try_into().ok());
        fitting.ok_or_else(|| Error::custom("not base64 of the right length"))
    }
}

/// A side of a call, which indexes arrays of two.
pub mod side {
    use super::*;

    pub fn serialize<S: Serializer>(it: &usize, out: S) -> Result<S::Ok, S::Error> {
        it.serialize(out)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<usize, D::Error> {
        let side = Some(usize::deserialize(from)?).filter(|side| *side < 2);
        side.ok_or_else(|| Error::custom("a side is 0 or 1"))
    }
}

/// AMR modes, by their bit rates. No rate is in both bands.
pub mod modes {
    use amr_codec::{Band, Mode};

    use super::*;

    pub fn serialize<S: Serializer>(it: &[Mode], out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(it.iter().map(|mode| mode.bit_rate()))
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Vec<Mode>, D::Error> {
        let mode = |rate: u32| {
            let mut all = Band::Narrow.modes().chain(Band::Wide.modes());
            let found = all.find(|mode| mode.bit_rate() == rate);
            found.ok_or_else(|| Error::custom("no mode has this bit rate"))
        };
        Vec::deserialize(from)?.into_iter().map(mode).collect()
    }
}

#[cfg(test)]
mod tests {
    use serde::de::DeserializeOwned;

    use crate::negotiate::relay::{IceRule, Role};
    use crate::negotiate::{CodecName, HashFunction, Learning, SrtpPolicy, Suite};
    use crate::sip::Protocol;

    #[track_caller]
    fn assert_reads<T: DeserializeOwned>(names: &str) {
        for name in names.split(' ') {
            assert!(serde_json::from_value::<T>(name.into()).is_ok(), "{name}");
        }
    }

    /// The stored snapshots cannot have every one.
    #[test]
    fn the_names_of_version_1_are_read() {
        assert_reads::<CodecName>("amr-wb amr g722 pcma pcmu opus");
        assert_reads::<HashFunction>("Sha1 Sha224 Sha256 Sha384 Sha512");
        assert_reads::<IceRule>("Usual Remove AsAuthor Force");
        assert_reads::<Learning>("Heuristic Immediate Delayed Off SignallingHost");
        assert_reads::<Protocol>("Udp Tcp");
        assert_reads::<Role>("Offer Answer OfferInPrack");
        assert_reads::<SrtpPolicy>("off optional required dtls");
        assert_reads::<Suite>("Tag80 Tag32 Gcm128 Gcm256 Aes256Tag80 Aes256Tag32");
    }
}
