//! Our DTLS certificate: ECDSA on P-256, signed by itself.

use std::fmt;
use std::sync::{Arc, LazyLock};

use rcgen::{CertificateParams, KeyPair};
use rtc_dtls::crypto::{self, CryptoPrivateKey};
use rtc_dtls::crypto_provider::default_provider;
use serde::{Deserialize, Serialize};

/// Both parts are in DER.
#[derive(PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    #[serde(with = "crate::stored::octets")]
    pub(super) public: Vec<u8>,
    #[serde(with = "crate::stored::octets")]
    key: Vec<u8>,
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl Certificate {
    /// The one for new streams, made when it is first needed.
    pub(super) fn of_this_process() -> Arc<Self> {
        static OURS: LazyLock<Arc<Certificate>> = LazyLock::new(|| {
            Arc::new(Certificate::generate().expect("the system has a source of randomness"))
        });
        OURS.clone()
    }

    fn generate() -> Result<Self, rcgen::Error> {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let signed = CertificateParams::new(["amrd".to_owned()])?.self_signed(&key)?;
        Ok(Self {
            public: signed.der().to_vec(),
            key: key.serialize_der(),
        })
    }

    /// `None` if its key cannot be read.
    pub fn for_handshake(&self) -> Option<crypto::Certificate> {
        let (key, provider) = (
            KeyPair::try_from(&self.key[..]).ok()?,
            default_provider().ok()?,
        );
        Some(crypto::Certificate {
            certificate: vec![self.public.clone().into()],
            private_key: CryptoPrivateKey::from_key_pair(&key, provider.crypto()).ok()?,
        })
    }
}
