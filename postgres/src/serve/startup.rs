//! A connection until its client has logged in: TLS, requests to cancel, and SCRAM.

use std::io::{self, Error};
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;

use super::channel::{Channel, MAX_LOGIN_BYTES};
use super::control::Seat;
use super::failure::{Failure, Result};
use super::options::ServerOptions;
use crate::wire::{Fields, PROTOCOL, TLS_REQUEST, malformed, put_message, put_text};
use crate::{pem, scram};

const CANCEL_REQUEST: u32 = 80877102;
const GSS_REQUEST: u32 = 80877104;

pub struct Gate {
    tls: Option<Arc<ServerConfig>>,
    verifier: Option<scram::Verifier>,
}

impl Gate {
    pub fn new(options: &ServerOptions) -> io::Result<Self> {
        let identity = match (&options.certificate_and_key, &options.password) {
            (Some((certificate, key)), _) => Some((pem::certificates(certificate)?, pem::private_key(key)?)),
            (None, Some(_)) => {
                let own = rcgen::generate_simple_self_signed(["localhost".into()]).map_err(Error::other)?;
                Some((vec![own.cert.der().clone()], PrivatePkcs8KeyDer::from(own.signing_key.serialize_der()).into()))
            }
            (None, None) => None,
        };
        let config = |(chain, key)| {
            let builder = ServerConfig::builder_with_provider(pem::provider()).with_safe_default_protocol_versions()?;
            builder.with_no_client_auth().with_single_cert(chain, key).map(Arc::new)
        };
        let tls = identity
            .map(config)
            .transpose()
            .map_err(|cause| Error::other(format!("cannot use the certificate: {cause}")))?;
        Ok(Self { tls, verifier: options.password.as_deref().map(scram::Verifier::of) })
    }

    /// Returns the client's settings, or `None` if it came only to cancel.
    pub fn log_in(&self, channel: &mut Channel, seat: &Seat) -> Result<Option<Vec<(String, String)>>> {
        let mut tls = self.tls.clone();
        let (version, mut fields) = loop {
            let mut fields = channel.receive_first()?;
            match fields.u32()? {
                TLS_REQUEST if let Some(config) = tls.take() => {
                    channel.output.push(b'S');
                    channel.start_tls(config)?
                }
                TLS_REQUEST | GSS_REQUEST => channel.output.push(b'N'),
                CANCEL_REQUEST => {
                    seat.cancel_other(fields.u32()?, fields.u32()?);
                    return Ok(None);
                }
                version if version >> 16 == PROTOCOL >> 16 => break (version, fields),
                _ => return Err(Failure::fatal("0A000", "this server speaks version 3 of the protocol")),
            }
        };
        let mut settings = Vec::new();
        while let Some(name) = Some(fields.text()?).filter(|name| !name.is_empty()) {
            settings.push((name, fields.text()?));
        }
        let extensions: Vec<_> = settings.extract_if(.., |own| own.0.starts_with("_pq_.")).collect();
        if version != PROTOCOL || !extensions.is_empty() {
            put_message(&mut channel.output, b'v', |body| {
                body.extend([PROTOCOL, extensions.len() as u32].map(u32::to_be_bytes).concat());
                extensions.iter().for_each(|(name, _)| put_text(body, name));
            });
        }
        self.verifier.iter().try_for_each(|verifier| ask_for_password(channel, verifier))?;
        put_login(channel, 0, "");
        Ok(Some(settings))
    }
}

fn put_login(channel: &mut Channel, step: u32, text: &str) {
    put_message(&mut channel.output, b'R', |body| body.extend(step.to_be_bytes().into_iter().chain(text.bytes())));
}

fn ask_for_password(channel: &mut Channel, verifier: &scram::Verifier) -> Result<()> {
    let wrong = || Failure::fatal("28P01", "password authentication failed");
    let mut exchange = |step: u32, text: &str| -> io::Result<Fields> {
        put_login(channel, step, text);
        let (tag, fields) = channel.receive(MAX_LOGIN_BYTES)?;
        if tag == b'p' { Ok(fields) } else { Err(malformed("the client must give its password first")) }
    };
    let mut first = exchange(10, &format!("{}\0\0", scram::MECHANISM))?;
    (first.text()? == scram::MECHANISM).then_some(()).ok_or_else(wrong)?;
    let first = String::from_utf8_lossy(&first.value()?.unwrap_or_default()).into_owned();
    let challenge = verifier.challenge(&first).ok_or_else(wrong)?;
    let answer = exchange(11, &challenge)?.0;
    let last = verifier.verify(&first, &challenge, &String::from_utf8_lossy(&answer)).ok_or_else(wrong)?;
    put_login(channel, 12, &last);
    Ok(())
}
