//! A connection to the source, which takes both SQL and the commands of replication.

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::BytesMut;
use md5::{Digest, Md5};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};

use super::conninfo::Conninfo;
use super::fault::{Fault, Result, stop};
use super::tls;
use crate::scram;
use crate::wire::{Fields, PROTOCOL, TLS_REQUEST, malformed, put_message, put_sized, put_text, take_message};

const CONNECT_SECONDS: u64 = 15;
const READ_BYTES: usize = 256 << 10;
/// PostgreSQL's own.
const MAX_MESSAGE_BYTES: usize = 1 << 30;

/// They give each value one exact text, and let no timeout or policy cut a copy short.
const SETTINGS: [(&str, &str); 12] = [
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO"),
    ("IntervalStyle", "postgres"),
    ("TimeZone", "UTC"),
    ("extra_float_digits", "3"),
    ("bytea_output", "hex"),
    ("lc_monetary", "C"),
    ("standard_conforming_strings", "on"),
    ("search_path", "pg_catalog"),
    ("row_security", "off"),
    ("statement_timeout", "0"),
    ("idle_in_transaction_session_timeout", "0"),
];

trait Socket: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Socket for T {}

pub struct Client {
    socket: Box<dyn Socket>,
    input: BytesMut,
}

pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl Client {
    /// Without `replicates` it takes only SQL, and leaves the source's few senders of WAL to others.
    pub async fn connect(info: &Conninfo, replicates: bool) -> Result<Self> {
        let seconds = info.get("connect_timeout").and_then(|own| own.parse().ok()).filter(|own| *own > 0);
        let mut causes = Vec::new();
        for &uses_tls in tls::tries(info)? {
            let opening = Self::open(info, uses_tls, replicates);
            match tokio::time::timeout(Duration::from_secs(seconds.unwrap_or(CONNECT_SECONDS)), opening).await {
                Ok(Ok(Some(client))) => return Ok(client),
                Ok(Ok(None)) => {}
                Ok(Err(fault)) => causes.push(fault.to_string()),
                Err(_) => causes.push("it does not answer".into()),
            }
        }
        causes.dedup();
        let cause =
            if causes.is_empty() { "it offers no TLS, which sslmode requires".into() } else { causes.join("; then ") };
        Err(Fault::Passing(format!("cannot connect to {} port {}: {cause}", info.host(), info.port())))
    }

    /// `None` if it has no TLS.
    async fn open(info: &Conninfo, uses_tls: bool, replicates: bool) -> Result<Option<Self>> {
        let host = info.get("hostaddr").unwrap_or_else(|| info.host());
        let socket: Box<dyn Socket> = if host.starts_with('/') {
            Box::new(UnixStream::connect(format!("{host}/.s.PGSQL.{}", info.port())).await?)
        } else {
            let port: u16 = info.port().parse().or(stop!("the port is no number"))?;
            let mut socket = TcpStream::connect((&*host, port)).await?;
            let pause = Duration::from_secs(10);
            SockRef::from(&socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(pause).with_interval(pause))?;
            socket.set_nodelay(true)?;
            if uses_tls {
                socket.write_all(&[8, TLS_REQUEST].map(u32::to_be_bytes).concat()).await?;
                if socket.read_u8().await? != b'S' {
                    return Ok(None);
                }
                Box::new(tls::start(socket, info).await?)
            } else {
                Box::new(socket)
            }
        };
        let mut client = Self { socket, input: BytesMut::new() };
        client.socket.write_all(&startup_message(info, replicates)).await?;
        client.socket.flush().await?;
        client.log_in(info).await?;
        client.rows().await.map(|_| Some(client))
    }

    async fn log_in(&mut self, info: &Conninfo) -> Result<()> {
        loop {
            let (method, mut request) = self.login_request().await?;
            let answer = match method {
                0 => return Ok(()),
                3 => info.password()?,
                5 => {
                    let inner = hex::encode(Md5::digest(info.password()? + &info.user()));
                    format!("md5{}", hex::encode(Md5::digest([inner.as_bytes(), &request.bytes(4)?].concat())))
                }
                10 => {
                    self.prove(&info.password()?).await?;
                    continue;
                }
                _ => return stop!("it asks for a way of logging in other than a password or a certificate"),
            };
            self.send(b'p', |body| put_text(body, &answer)).await?;
        }
    }

    async fn login_request(&mut self) -> Result<(u32, Fields)> {
        match self.receive().await? {
            (b'R', mut request) => Ok((request.u32()?, request)),
            _ => Err(malformed("it does not speak PostgreSQL's protocol").into()),
        }
    }

    async fn prove(&mut self, password: &str) -> Result<()> {
        let nonce = scram::nonce();
        let first = |body: &mut Vec<u8>| {
            put_text(body, scram::MECHANISM);
            put_sized(body, 0, |body| body.extend(scram::first_of_client(&nonce).bytes()));
        };
        self.send(b'p', first).await?;
        let challenge = self.login_request().await?.1.0;
        let answer = scram::answer(password, &nonce, &String::from_utf8_lossy(&challenge));
        let (answer, wanted) = answer.ok_or_else(|| malformed("its SCRAM challenge is malformed"))?;
        self.send(b'p', |body| body.extend(answer.bytes())).await?;
        if self.login_request().await?.1.0 == wanted { Ok(()) } else { stop!("it does not know the password itself") }
    }

    pub async fn send(&mut self, tag: u8, body: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let mut message = Vec::new();
        put_message(&mut message, tag, body);
        self.socket.write_all(&message).await?;
        Ok(self.socket.flush().await?)
    }

    /// The next message, if it has come already.
    pub fn buffered(&mut self) -> Result<Option<(u8, Fields)>> {
        loop {
            match take_message(&mut self.input, MAX_MESSAGE_BYTES)? {
                Some((b'N' | b'S', _)) => {}
                Some((b'E', fields)) => return Err(refusal(fields)?),
                other => return Ok(other),
            }
        }
    }

    /// Returns how many bytes have come. Nothing is lost if it is cancelled.
    pub async fn fill(&mut self) -> Result<usize> {
        if self.input.capacity() - self.input.len() < READ_BYTES / 8 {
            self.input.reserve(READ_BYTES);
        }
        match self.socket.read_buf(&mut self.input).await? {
            0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "it has been closed").into()),
            count => Ok(count),
        }
    }

    pub async fn receive(&mut self) -> Result<(u8, Fields)> {
        loop {
            match self.buffered()? {
                Some(message) => return Ok(message),
                None => self.fill().await?,
            };
        }
    }

    pub async fn start(&mut self, sql: &str) -> Result<()> {
        self.send(b'Q', |body| put_text(body, sql)).await
    }

    /// NULL is empty text. A command that starts a stream returns when that has begun.
    pub async fn query(&mut self, sql: &str) -> Result<Vec<Vec<String>>> {
        self.start(sql).await?;
        self.rows().await
    }

    /// The values of the first row, which are empty if there is none.
    pub async fn row<const N: usize>(&mut self, sql: &str) -> Result<[String; N]> {
        let mut values = self.query(sql).await?.into_iter().next().unwrap_or_default().into_iter();
        Ok(std::array::from_fn(|_| values.next().unwrap_or_default()))
    }

    /// Reads on to the end of the last request.
    pub async fn rows(&mut self) -> Result<Vec<Vec<String>>> {
        let mut outcome = Ok(Vec::new());
        loop {
            match (self.receive().await, &mut outcome) {
                (Ok((b'Z' | b'W', _)), _) | (Err(_), Err(_)) => return outcome,
                (Ok((b'D', mut row)), Ok(rows)) => {
                    rows.push(row.list(|row| Ok(String::from_utf8_lossy(&row.value()?.unwrap_or_default()).into()))?)
                }
                (Err(refusal @ Fault::Publisher { .. }), _) => outcome = Err(refusal),
                (other, _) => drop(other?),
            }
        }
    }
}

fn startup_message(info: &Conninfo, replicates: bool) -> Vec<u8> {
    let own = [
        ("user", Some(info.user())),
        ("database", Some(info.database())),
        ("application_name", info.get("application_name").or(Some("merged-index".into()))),
        ("options", info.get("options")),
        ("replication", replicates.then(|| "database".into())),
    ];
    let mut message = Vec::new();
    put_sized(&mut message, 4, |body| {
        body.extend(PROTOCOL.to_be_bytes());
        for (name, value) in own.iter().filter_map(|(name, value)| Some((*name, value.as_deref()?))).chain(SETTINGS) {
            put_text(body, name);
            put_text(body, value);
        }
        body.push(0);
    });
    message
}

fn refusal(mut fields: Fields) -> io::Result<Fault> {
    let (mut sqlstate, mut parts) = (String::new(), Vec::new());
    while let kind @ 1.. = fields.u8()? {
        let text = String::from_utf8_lossy(&fields.raw_text()?).into_owned();
        match kind {
            b'C' => sqlstate = text,
            b'M' | b'D' | b'H' => parts.push(text.trim_end_matches('.').to_owned()),
            _ => {}
        }
    }
    Ok(Fault::Publisher { sqlstate, message: parts.join(". ") })
}
