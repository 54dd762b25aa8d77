//! EAP-TLS over TLS 1.2 (RFC 5216) and 1.3 (RFC 9190), as the supplicant.

mod fragments;
mod session;
mod verifier;

use std::fmt;
use std::sync::Arc;

use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, ServerName};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, InconsistentKeys, RootCertStore};

pub use session::{Session, SessionError};
use verifier::Verifier;

/// What RADIUS can carry as a user's name.
const MAX_IDENTITY_LEN: usize = 253;

/// What a supplicant proves itself with, and whom it trusts. The bytes are PEM.
#[derive(Clone, Copy)]
pub struct TlsCredentials<'a> {
    /// The name that it gives, in the clear.
    pub identity: &'a str,
    /// The certificates of the authorities that may vouch for the server.
    pub authorities: &'a [u8],
    /// A name that the server's certificate must have. `None` takes any.
    pub server_name: Option<&'a str>,
    /// Its own certificate, then any intermediate ones.
    pub certificates: &'a [u8],
    /// The private key of that certificate.
    pub key: &'a [u8],
}

/// Which of the [`TlsCredentials`] is of no use. Each message continues a sentence about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CredentialError {
    /// The identity.
    #[error("must be 1 to {MAX_IDENTITY_LEN} bytes long")]
    Identity,
    /// The authorities.
    #[error("holds no usable certificate in PEM")]
    Authorities,
    /// The server's name.
    #[error("must be a DNS name or an IP address")]
    ServerName,
    /// The supplicant's certificates.
    #[error("holds no certificate in PEM")]
    Certificates,
    /// The private key.
    #[error(
        "holds no usable private key: it takes RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519, in PEM and without a password"
    )]
    Key,
    /// The private key, which is not that of the certificate.
    #[error("holds the key of another certificate")]
    KeyMismatch,
    /// The revocation lists.
    #[error("holds no usable revocation list of version 2 in PEM")]
    Revocations,
}

/// A supplicant's checked credentials, from which any number of sessions start.
#[derive(Clone)]
pub struct EapTls {
    identity: String,
    config: Arc<ClientConfig>,
}

impl EapTls {
    /// Checks that `credentials` can be used. Whether they are still valid is the server's affair.
    pub fn new(credentials: TlsCredentials<'_>) -> Result<Self, CredentialError> {
        Self::with_revocations(credentials, None)
    }

    /// The same, but refusing a server whose certificate is in one of these lists, in PEM.
    pub fn with_revocations(
        credentials: TlsCredentials<'_>,
        lists: Option<&[u8]>,
    ) -> Result<Self, CredentialError> {
        if !(1..=MAX_IDENTITY_LEN).contains(&credentials.identity.len()) {
            return Err(CredentialError::Identity);
        }
        #[allow(deprecated, reason = "the other provider takes minutes to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates(credentials.authorities).unwrap_or_default());
        if roots.is_empty() {
            return Err(CredentialError::Authorities);
        }
        let name = credentials.server_name.map(str::to_owned);
        let revocations = lists.map(|pem| {
            let lists: Result<Vec<_>, _> =
                CertificateRevocationListDer::pem_slice_iter(pem).collect();
            let lists = lists.ok().filter(|it| !it.is_empty());
            let builder =
                WebPkiServerVerifier::builder_with_provider(roots.clone().into(), provider.clone());
            let builder = lists.map(|it| builder.with_crls(it).allow_unknown_revocation_status());
            builder
                .and_then(|it| it.build().ok())
                .ok_or(CredentialError::Revocations)
        });
        let verifier = Verifier {
            revocations: revocations.transpose()?,
            roots,
            name: (name.map(ServerName::try_from).transpose())
                .map_err(|_| CredentialError::ServerName)?,
            algorithms: provider.signature_verification_algorithms,
        };

        let chain = certificates(credentials.certificates).ok_or(CredentialError::Certificates)?;
        let key = PrivateKeyDer::from_pem_slice(credentials.key).ok();
        let key = key.and_then(|key| provider.key_provider.load_private_key(key).ok());
        let own = CertifiedKey::new(chain, key.ok_or(CredentialError::Key)?);
        // The server may well take a certificate that we cannot read, such as one of version 1.
        if own.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
            return Err(CredentialError::KeyMismatch);
        }

        let mut config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("the provider has suites for both versions")
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own)));
        // Each authentication is to show a certificate that is valid then.
        config.resumption = Resumption::disabled();
        config.enable_sni = false;
        Ok(Self {
            identity: credentials.identity.to_owned(),
            config: Arc::new(config),
        })
    }

    /// One authentication.
    pub fn start(&self) -> Session {
        Session::new(self.clone())
    }
}

impl fmt::Debug for EapTls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EapTls")
            .field("identity", &self.identity)
            .finish_non_exhaustive()
    }
}

/// `None` unless there is one at least, and none is damaged.
fn certificates(pem: &[u8]) -> Option<Vec<CertificateDer<'static>>> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    all.ok().filter(|all| !all.is_empty())
}
