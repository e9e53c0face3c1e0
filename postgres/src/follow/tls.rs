//! TLS to the source, with libpq's `sslmode` and its files.

use std::io::Error;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::conninfo::Conninfo;
use super::fault::{Result, stop};
use crate::pem;

/// Whether each try at connecting uses TLS.
pub fn tries(info: &Conninfo) -> Result<&'static [bool]> {
    Ok(match &*mode(info) {
        _ if info.host().starts_with('/') => &[false],
        "disable" => &[false],
        "allow" => &[false, true],
        "prefer" => &[true, false],
        "require" | "verify-ca" | "verify-full" => &[true],
        _ => return stop!("sslmode must be disable, allow, prefer, require, verify-ca or verify-full"),
    })
}

fn trusts_system(info: &Conninfo) -> bool {
    info.get("sslrootcert").is_some_and(|own| own == "system")
}

fn mode(info: &Conninfo) -> String {
    info.get("sslmode").unwrap_or_else(|| if trusts_system(info) { "verify-full" } else { "prefer" }.into())
}

pub async fn start(socket: TcpStream, info: &Conninfo) -> Result<TlsStream<TcpStream>> {
    let (mode, provider) = (mode(info), pem::provider());
    let roots = match info.file("sslrootcert", ".postgresql/root.crt") {
        _ if trusts_system(info) && mode != "verify-full" => {
            return stop!("sslrootcert=system needs sslmode=verify-full");
        }
        _ if trusts_system(info) => Some(rustls_native_certs::load_native_certs().certs),
        Some(file) if file.exists() || mode.starts_with("verify") => Some(pem::certificates(&file)?),
        None if mode.starts_with("verify") => {
            return stop!(
                "sslmode={mode} needs a root certificate: name its file with sslrootcert=…, or sslrootcert=system"
            );
        }
        _ => None,
    };
    let verifier =
        Verifier { roots, checks_name: mode == "verify-full", algorithms: provider.signature_verification_algorithms };
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().map_err(Error::other)?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let config =
        match info.file("sslcert", ".postgresql/postgresql.crt").zip(info.file("sslkey", ".postgresql/postgresql.key"))
        {
            Some((own, key)) => builder
                .with_client_auth_cert(pem::certificates(&own)?, pem::private_key(&key)?)
                .map_err(Error::other)?,
            None => builder.with_no_client_auth(),
        };
    let name = ServerName::try_from(info.host()).map_err(Error::other)?;
    Ok(TlsConnector::from(Arc::new(config)).connect(name, socket).await?)
}

#[derive(Debug)]
struct Verifier {
    /// With none, any certificate will do.
    roots: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let (parsed, mut store) = (ParsedCertificate::try_from(own)?, RootCertStore::empty());
        store.add_parsable_certificates(roots.iter().cloned());
        match verify_server_cert_signed_by_trust_anchor(&parsed, &store, intermediates, now, self.algorithms.all) {
            // One that signs itself says that it is an authority, which rustls refuses once it has checked the dates.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if roots.iter().any(|root| root == own) => {}
            verdict => verdict?,
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.roots {
            Some(_) => verify_tls12_signature(message, own, signature, &self.algorithms),
            // It would prove nothing, and fails for the old certificates that some servers have.
            None => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.roots {
            Some(_) => verify_tls13_signature(message, own, signature, &self.algorithms),
            None => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
