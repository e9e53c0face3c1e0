//! One client's socket, with its buffers and its limits.

use std::io::{ErrorKind, Read, Result, Write};
use std::mem::MaybeUninit;
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use socket2::{SockRef, TcpKeepalive};

use crate::wire::{Fields, malformed, put_message, put_text, take_message};

pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// Until the client has logged in.
pub const MAX_LOGIN_BYTES: usize = 10_000;
const BUFFER_BYTES: usize = 64 << 10;
/// A client on this machine mostly sends its next statement within this time.
const PROMPT_REPLY: Duration = Duration::from_micros(150);

trait Socket: Read + Write {}
impl<T: Read + Write> Socket for T {}

pub struct Channel {
    socket: Box<dyn Socket>,
    plain: TcpStream,
    patience: Option<Duration>,
    /// Whether other clients wait for this one. It is then looked for a while, since waking a thread takes as long as a statement.
    pub is_urgent: bool,
    scratch: Vec<u8>,
    input: BytesMut,
    /// It is sent when it is large, or the client is waited for.
    pub output: Vec<u8>,
}

impl Channel {
    pub fn new(plain: TcpStream) -> Result<Self> {
        let pause = Duration::from_secs(10);
        plain.set_nodelay(true)?;
        SockRef::from(&plain).set_tcp_keepalive(&TcpKeepalive::new().with_time(pause).with_interval(pause))?;
        let (socket, scratch) = (Box::new(plain.try_clone()?), vec![0; BUFFER_BYTES]);
        Ok(Self {
            socket,
            plain,
            patience: None,
            is_urgent: false,
            scratch,
            input: BytesMut::new(),
            output: Vec::new(),
        })
    }

    pub fn start_tls(&mut self, config: Arc<ServerConfig>) -> Result<()> {
        self.flush()?;
        self.socket =
            Box::new(StreamOwned::new(ServerConnection::new(config).map_err(malformed)?, self.plain.try_clone()?));
        Ok(())
    }

    /// How long the client may leave a read or a write waiting.
    pub fn set_patience(&mut self, patience: Option<Duration>) -> Result<()> {
        if std::mem::replace(&mut self.patience, patience) != patience {
            self.plain.set_read_timeout(patience)?;
            self.plain.set_write_timeout(patience)?;
        }
        Ok(())
    }

    /// A first message, which has no tag. It reads no further, so that nothing sent before TLS counts as sent inside it.
    pub fn receive_first(&mut self) -> Result<Fields> {
        self.flush()?;
        let mut length = [0; 4];
        self.socket.read_exact(&mut length)?;
        let length = (u32::from_be_bytes(length) as usize).checked_sub(4).filter(|own| *own <= MAX_LOGIN_BYTES);
        let mut message = vec![0; length.ok_or_else(|| malformed("this is not PostgreSQL's protocol"))?];
        self.socket.read_exact(&mut message).map(|()| Fields(message.into()))
    }

    pub fn receive(&mut self, limit: usize) -> Result<(u8, Fields)> {
        loop {
            if let Some(message) = take_message(&mut self.input, limit)? {
                return Ok(message);
            }
            self.flush()?;
            let start = Instant::now();
            let is_silent = || peek(&self.plain).is_err_and(|cause| cause.kind() == ErrorKind::WouldBlock);
            while self.is_urgent && start.elapsed() < PROMPT_REPLY && is_silent() {
                std::thread::yield_now();
            }
            match self.socket.read(&mut self.scratch) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => self.input.extend_from_slice(&self.scratch[..count]),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
    }

    /// That of the next message, if it has begun to come.
    pub fn next_tag(&self) -> Option<u8> {
        self.input.first().copied()
    }

    pub fn put_tag(&mut self, tag: u8) {
        put_message(&mut self.output, tag, |_| ());
    }

    pub fn put_texts(&mut self, tag: u8, texts: &[&str]) {
        put_message(&mut self.output, tag, |body| texts.iter().for_each(|text| put_text(body, text)));
    }

    pub fn flush_if_full(&mut self) -> Result<()> {
        if self.output.len() < BUFFER_BYTES { Ok(()) } else { self.flush() }
    }

    pub fn flush(&mut self) -> Result<()> {
        let sent = self.socket.write_all(&self.output).and_then(|()| self.socket.flush());
        self.output.clear();
        self.output.shrink_to(2 * BUFFER_BYTES);
        sent
    }
}

/// One if a byte is waiting, or zero if the client has closed the socket. It neither waits nor takes the byte.
pub fn peek(socket: &TcpStream) -> Result<usize> {
    SockRef::from(socket).recv_with_flags(&mut [MaybeUninit::uninit()], libc::MSG_PEEK | libc::MSG_DONTWAIT)
}
