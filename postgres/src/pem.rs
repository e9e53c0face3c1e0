//! Certificates and keys in files, for both ends of TLS.

use std::io::{Error, Result};
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// It is named, because a program that links two providers has no default.
#[allow(deprecated, reason = "the object stores link this one already, and the other needs a long build of C")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let read = CertificateDer::pem_file_iter(file).and_then(Iterator::collect);
    read.map_err(|cause| Error::other(format!("cannot read the certificates in {}: {cause}", file.display())))
}

pub fn private_key(file: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_file(file)
        .map_err(|cause| Error::other(format!("cannot read the key in {}: {cause}", file.display())))
}
