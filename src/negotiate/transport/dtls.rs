//! DTLS-SRTP in SDP (RFC 5763, RFC 8122, RFC 8842): fingerprints and roles.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha1::Sha1;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};

use super::certificate::Certificate;
use crate::negotiate::description::{MediaSection, Stream};

/// From the weakest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum HashFunction {
    Sha1,
    Sha224,
    #[default]
    Sha256,
    Sha384,
    Sha512,
}

impl HashFunction {
    pub fn named(name: &str) -> Option<Self> {
        [
            Self::Sha1,
            Self::Sha224,
            Self::Sha256,
            Self::Sha384,
            Self::Sha512,
        ]
        .into_iter()
        .find(|it| it.name().eq_ignore_ascii_case(name))
    }

    fn name(self) -> &'static str {
        ["sha-1", "sha-224", "sha-256", "sha-384", "sha-512"][self as usize]
    }

    fn fingerprint(self, certificate: &[u8]) -> Fingerprint {
        let digest = match self {
            Self::Sha1 => Sha1::digest(certificate).to_vec(),
            Self::Sha224 => Sha224::digest(certificate).to_vec(),
            Self::Sha256 => Sha256::digest(certificate).to_vec(),
            Self::Sha384 => Sha384::digest(certificate).to_vec(),
            Self::Sha512 => Sha512::digest(certificate).to_vec(),
        };
        Fingerprint { hash: self, digest }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    hash: HashFunction,
    #[serde(with = "crate::stored::octets")]
    digest: Vec<u8>,
}

impl Fingerprint {
    fn parse(value: &str) -> Option<Self> {
        let (name, digest) = value.split_once(' ')?;
        Some(Self {
            hash: HashFunction::named(name)?,
            digest: hex::decode(digest.replace(':', "")).ok()?,
        })
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let octets = Vec::from_iter(self.digest.iter().map(|octet| format!("{octet:02X}")));
        write!(f, "{} {}", self.hash.name(), octets.join(":"))
    }
}

/// Who starts the handshake (RFC 4145 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Setup {
    Active,
    Passive,
    Either,
}

impl Setup {
    fn name(self) -> &'static str {
        ["active", "passive", "actpass"][self as usize]
    }
}

/// What one side says of DTLS.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dtls {
    /// Only those of its strongest hash function count (RFC 8122 5.1).
    pub fingerprints: Vec<Fingerprint>,
    pub setup: Option<Setup>,
    /// A new one asks for a new association.
    pub tls_id: Option<String>,
    /// Only our side has it.
    #[serde(with = "crate::stored::maybe_shared")]
    pub certificate: Option<Arc<Certificate>>,
}

impl Dtls {
    /// A new certificate would end the association, so a stream keeps the one that it had `before`,
    /// even if another process made that.
    pub(super) fn ours(setup: Setup, hash: HashFunction, before: Option<&Self>) -> Self {
        let kept = before.and_then(|it| it.certificate.clone());
        let certificate = kept.unwrap_or_else(Certificate::of_this_process);
        Self {
            fingerprints: vec![hash.fingerprint(&certificate.public)],
            setup: Some(setup),
            tls_id: None,
            certificate: Some(certificate),
        }
    }

    pub fn read(stream: Stream) -> Option<Self> {
        let mut values = Vec::from_iter(stream.values("fingerprint"));
        if values.is_empty() {
            values.extend(stream.all_values("fingerprint"));
        }
        let mut fingerprints = Vec::from_iter(values.into_iter().filter_map(Fingerprint::parse));
        let strongest = fingerprints.iter().map(|it| it.hash).max()?;
        fingerprints.retain(|it| it.hash == strongest);
        let setup = stream.all_values("setup").next().unwrap_or_default();
        Some(Self {
            fingerprints,
            setup: [Setup::Active, Setup::Passive, Setup::Either]
                .into_iter()
                .find(|it| it.name().eq_ignore_ascii_case(setup)),
            tls_id: stream.values("tls-id").next().map(str::to_owned),
            certificate: None,
        })
    }

    /// Whether a certificate, in DER, is its author's.
    pub fn vouches_for(&self, certificate: &[u8]) -> bool {
        (self.fingerprints.iter()).any(|it| it.hash.fingerprint(certificate) == *it)
    }

    pub(super) fn write(&self, section: &mut MediaSection) {
        if let Some(setup) = self.setup {
            section.add_attribute(format_args!("setup:{}", setup.name()));
        }
        for fingerprint in &self.fingerprints {
            section.add_attribute(format_args!("fingerprint:{fingerprint}"));
        }
    }
}
