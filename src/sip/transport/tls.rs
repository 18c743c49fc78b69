//! Whom we trust over TLS, and the handshake. Verification cannot be turned off.

use std::io;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{self, CertificateError, ClientConfig, RootCertStore};

/// The authorities that may vouch for a server.
#[derive(Clone)]
pub struct Trust(TlsConnector);

impl Trust {
    pub(super) fn system() -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Self::of(roots)
    }

    /// Those in a PEM file, and no others.
    pub fn from_file(path: &Path) -> Result<Self> {
        let shown = path.display();
        let certificates = CertificateDer::pem_file_iter(path)
            .map_err(|error| anyhow!("cannot read {shown}: {error}"))?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.flatten());
        ensure!(
            !roots.is_empty(),
            "{shown} holds no certificate; give a PEM file as `ca-file` in [sip]"
        );
        Ok(Self::of(roots))
    }

    fn of(roots: RootCertStore) -> Self {
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but spares the long C build of aws-lc"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let config = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .expect("ring has the default versions");
        Self(Arc::new(config.with_root_certificates(roots).with_no_client_auth()).into())
    }

    pub(super) async fn secure(
        &self,
        stream: TcpStream,
        name: &str,
    ) -> io::Result<TlsStream<TcpStream>> {
        let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
        self.0.connect(name, stream).await.map_err(|error| {
            match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
                    io::Error::other("its certificate is from an unknown authority; name that in `ca-file` in [sip]")
                }
                _ => error,
            }
        })
    }
}
