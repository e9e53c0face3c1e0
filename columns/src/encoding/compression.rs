//! Compressed bytes. They are always the last part of a column.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use fsst::{Decompressor, Symbol};
use parking_lot::Mutex;

use super::alphabet::Alphabet;
use super::symbols::Symbols;
use super::wire::{Reader, put_size};
use crate::error::{Error, Result};

const STORED: u8 = 0;
const FSST: u8 = 1;
const ZSTD: u8 = 2;
const ALPHABET: u8 = 3;

/// Below this, nothing is worth its header.
const MIN_BYTES: usize = 256;
const SAMPLE_BYTES: usize = 4 << 10;

/// Below this, training a symbol table costs more than it saves.
const FSST_MIN_BYTES: usize = 16 << 10;
/// Longer values tend to share long phrases, which FSST's 8-byte symbols cannot capture.
const FSST_MAX_AVERAGE_LENGTH: usize = 128;
/// A symbol table serves this many blocks, unless it does worse on one than on its own.
const USES_OF_A_TABLE: usize = 64;

/// What a column's earlier blocks have shown.
#[derive(Default)]
pub(super) struct Training {
    /// The last symbol table. Making one takes longer than using it.
    table: Mutex<Option<Trained>>,
    pub lacked_repeats: AtomicBool,
}

#[derive(Clone)]
struct Trained {
    symbols: Arc<Symbols>,
    /// Of the packed size to the plain, on the block that it was made for.
    ratio: f64,
    uses_left: usize,
}

impl Training {
    fn take_use(&self) -> Option<Trained> {
        let mut last = self.table.lock();
        let trained = last.as_mut().filter(|trained| trained.uses_left > 0)?;
        trained.uses_left -= 1;
        Some(trained.clone())
    }
}

/// `plain` is `count` values, end to end.
pub(super) fn put_strings(plain: &[u8], count: usize, training: &Training, out: &mut Vec<u8>) -> Result<()> {
    let suits_symbols = plain.len() >= FSST_MIN_BYTES && plain.len() <= FSST_MAX_AVERAGE_LENGTH * count;
    if suits_symbols && let Some(Trained { symbols, ratio, .. }) = training.take_use() {
        let packed = symbols.pack(plain);
        if packed.len() as f64 <= plain.len() as f64 * ratio * 1.03 {
            put_if_smaller(FSST, &packed, plain, out);
            return Ok(());
        }
    }
    if let Some(alphabet) = Alphabet::of(plain).filter(|_| plain.len() >= MIN_BYTES) {
        // If zstd does little better on a sample, there are no repeats to find.
        let sample = &plain[..plain.len().min(SAMPLE_BYTES)];
        if zstd::bulk::compress(sample, 1).map_err(Error::refused)?.len() > alphabet.packed_size(sample.len()) / 8 * 7 {
            *training.table.lock() = None;
            put_if_smaller(ALPHABET, &alphabet.pack(plain), plain, out);
            return Ok(());
        }
    }
    if !suits_symbols {
        return put_general(plain, out);
    }
    let symbols = Arc::new(Symbols::trained_on(plain));
    let packed = symbols.pack(plain);
    let ratio = packed.len() as f64 / plain.len() as f64;
    *training.table.lock() = Some(Trained { symbols, ratio, uses_left: USES_OF_A_TABLE });
    put_if_smaller(FSST, &packed, plain, out);
    Ok(())
}

pub(super) fn put_stored(plain: &[u8], out: &mut Vec<u8>) {
    put_if_smaller(STORED, plain, plain, out);
}

pub(super) fn put_general(plain: &[u8], out: &mut Vec<u8>) -> Result<()> {
    if plain.len() < MIN_BYTES {
        put_stored(plain, out);
    } else {
        put_if_smaller(ZSTD, &zstd::bulk::compress(plain, 1).map_err(Error::refused)?, plain, out);
    }
    Ok(())
}

/// Decompressing is worth its time only if it saves a tenth.
fn put_if_smaller(method: u8, packed: &[u8], plain: &[u8], out: &mut Vec<u8>) {
    let (method, bytes) = if packed.len() < plain.len() / 10 * 9 { (method, packed) } else { (STORED, plain) };
    out.push(method);
    put_size(out, plain.len());
    out.extend_from_slice(bytes);
}

/// If any stretch can be read alone: the plain length, and the alphabet of the codes that `input` is left at.
pub(super) fn open_for_seeking(input: &mut Reader) -> Result<Option<(usize, Option<Alphabet>)>> {
    let (method, length) = (input.byte()?, input.size()?);
    Ok(match method {
        STORED if length <= input.0.len() => Some((length, None)),
        ALPHABET => Some((length, Some(Alphabet::read(input, length)?))),
        _ => None,
    })
}

pub(super) fn read(input: &mut Reader) -> Result<Vec<u8>> {
    let method = input.byte()?;
    let length = input.size()?;
    match method {
        STORED => Ok(input.bytes(length)?.to_vec()),
        ZSTD => zstd::bulk::decompress(input.0, length).map_err(|_| Error::malformed("zstd data")),
        ALPHABET => Ok(Alphabet::read(input, length)?.unpack_all(input.0, length)),
        FSST => read_symbols(input),
        _ => Err(Error::malformed("compression method")),
    }
}

pub(super) fn read_symbols(input: &mut Reader) -> Result<Vec<u8>> {
    let count = usize::from(input.byte()?);
    let (mut symbols, mut lengths) = ([Symbol::ZERO; 255], [0; 255]);
    lengths[..count].copy_from_slice(input.bytes(count)?);
    if lengths.iter().any(|&length| length > 8) {
        return Err(Error::malformed("symbol table"));
    }
    for symbol in &mut symbols[..count] {
        *symbol = Symbol::from_slice(&input.array()?);
    }
    let mut plain = Decompressor::new(&symbols, &lengths).decompress(input.0);
    plain.shrink_to_fit();
    Ok(plain)
}
