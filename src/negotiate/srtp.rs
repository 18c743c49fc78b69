//! The suites and keys of SRTP, whether SDES or DTLS agrees them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Whether an endpoint encrypts its media.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SrtpPolicy {
    /// Never
    #[default]
    Off,
    /// If the peer can; an offer is RTP/AVP with keys (RFC 8643)
    Optional,
    /// Always; an offer is RTP/SAVP
    Required,
    /// Always, with keys from DTLS; an offer is UDP/TLS/RTP/SAVPF, as a browser wants it
    Dtls,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Suite {
    /// AES-128 in counter mode, with an HMAC-SHA1 tag of 80 or 32 bits (RFC 3711).
    Tag80,
    Tag32,
    /// AES-GCM (RFC 7714).
    Gcm128,
    Gcm256,
    /// AES-256 in counter mode (RFC 6188).
    Aes256Tag80,
    Aes256Tag32,
}

impl Suite {
    /// In the order of an offer. Some peers read only its first line.
    pub const ALL: [Self; 6] = [
        Self::Tag80,
        Self::Tag32,
        Self::Gcm128,
        Self::Gcm256,
        Self::Aes256Tag80,
        Self::Aes256Tag32,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tag80 => "AES_CM_128_HMAC_SHA1_80",
            Self::Tag32 => "AES_CM_128_HMAC_SHA1_32",
            Self::Gcm128 => "AEAD_AES_128_GCM",
            Self::Gcm256 => "AEAD_AES_256_GCM",
            Self::Aes256Tag80 => "AES_256_CM_HMAC_SHA1_80",
            Self::Aes256Tag32 => "AES_256_CM_HMAC_SHA1_32",
        }
    }

    pub fn is_gcm(self) -> bool {
        matches!(self, Self::Gcm128 | Self::Gcm256)
    }

    pub fn key_octets(self) -> usize {
        match self {
            Self::Tag80 | Self::Tag32 | Self::Gcm128 => 16,
            Self::Gcm256 | Self::Aes256Tag80 | Self::Aes256Tag32 => 32,
        }
    }

    pub fn salt_octets(self) -> usize {
        if self.is_gcm() { 12 } else { 14 }
    }

    /// Those of a key and its salt.
    pub fn master_octets(self) -> usize {
        self.key_octets() + self.salt_octets()
    }
}

/// A master key, then its salt, then zeros. The suite tells their lengths.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct MasterKey(#[serde(with = "crate::stored::octets")] pub [u8; 46]);

impl MasterKey {
    /// `None` unless `octets` are a key and a salt of the suite.
    pub fn new(suite: Suite, octets: &[u8]) -> Option<Self> {
        let mut key = Self([0; _]);
        (octets.len() == suite.master_octets()).then(|| {
            key.0[..octets.len()].copy_from_slice(octets);
            key
        })
    }

    pub fn key_and_salt(&self, suite: Suite) -> (&[u8], &[u8]) {
        self.0[..suite.master_octets()].split_at(suite.key_octets())
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

/// The keys of both directions of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SrtpKeys {
    pub suite: Suite,
    pub send: MasterKey,
    pub receive: MasterKey,
    /// The length of the master key identifier in the peer's packets. Ours have none.
    pub mki_octets: u8,
    /// Otherwise RTCP is only authenticated.
    pub encrypts_rtcp: bool,
}

impl SrtpKeys {
    pub fn new(suite: Suite, send: MasterKey, receive: MasterKey) -> Self {
        Self {
            suite,
            send,
            receive,
            mki_octets: 0,
            encrypts_rtcp: true,
        }
    }
}
