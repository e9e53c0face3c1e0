//! The frames of PostgreSQL's protocol, and the fields inside them.

use std::io::{Error, ErrorKind, Result};

use bytes::{Buf, Bytes, BytesMut};

pub const PROTOCOL: u32 = 3 << 16;
pub const TLS_REQUEST: u32 = 80877103;
/// From 1970 to 2000, where PostgreSQL's times start.
pub const EPOCH_DAYS: i32 = 10957;
pub const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

pub fn malformed(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidData, what.to_string())
}

/// What is still unread of one message.
pub struct Fields(pub Bytes);

impl Fields {
    pub fn bytes(&mut self, length: usize) -> Result<Bytes> {
        if length <= self.0.len() { Ok(self.0.split_to(length)) } else { Err(malformed("a message ends too soon")) }
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = *self.0.first_chunk().ok_or_else(|| malformed("a message ends too soon"))?;
        self.0.advance(N);
        Ok(bytes)
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// Up to a zero byte.
    pub fn raw_text(&mut self) -> Result<Bytes> {
        let text = self.bytes(memchr::memchr(0, &self.0).unwrap_or(usize::MAX))?;
        self.0.advance(1);
        Ok(text)
    }

    pub fn text(&mut self) -> Result<String> {
        String::from_utf8(self.raw_text()?.into()).map_err(|_| malformed("a name is not in UTF-8"))
    }

    /// After its length, which is -1 for NULL.
    pub fn value(&mut self) -> Result<Option<Bytes>> {
        match self.u32()? {
            u32::MAX => Ok(None),
            length => self.bytes(length as usize).map(Some),
        }
    }

    /// After their number.
    pub fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.u16()?).map(|_| item(self)).collect()
    }
}

/// The first message in `input` with its tag, once all of it is there.
pub fn take_message(input: &mut BytesMut, limit: usize) -> Result<Option<(u8, Fields)>> {
    let Some(&[tag, ref length @ ..]) = input.first_chunk::<5>() else { return Ok(None) };
    let length =
        (u32::from_be_bytes(*length) as usize).checked_sub(4).ok_or_else(|| malformed("a message has no length"))?;
    if length > limit {
        return Err(malformed(format!("a message of {length} bytes is over the limit of {limit}")));
    }
    Ok((input.len() >= 5 + length).then(|| {
        input.advance(5);
        (tag, Fields(input.split_to(length).freeze()))
    }))
}

pub fn put_message<T>(output: &mut Vec<u8>, tag: u8, body: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    output.push(tag);
    put_sized(output, 4, body)
}

/// Puts the length of `body`, and `extra` more, before it.
pub fn put_sized<T>(output: &mut Vec<u8>, extra: usize, body: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    output.extend([0; 4]);
    let start = output.len();
    let outcome = body(output);
    let length = (output.len() - start + extra) as u32;
    output[start - 4..start].copy_from_slice(&length.to_be_bytes());
    outcome
}

/// A zero byte ends it, and so it can hold none.
pub fn put_text(output: &mut Vec<u8>, text: &str) {
    output.extend(text.bytes().filter(|&byte| byte != 0).chain([0]));
}
