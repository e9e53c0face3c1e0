//! Finds a text file's encoding, and reads it as UTF-8.

use std::io::{BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::input::Input;
use crate::{MAX_RECORD_BYTES, Result, Watch};

/// Western text seldom has this many accented letters in a row. Other scripts have little else.
const FOREIGN_RUN: usize = 4;

pub(crate) fn detect(input: &Input, watch: Watch) -> Result<&'static Encoding> {
    let head = input.head()?;
    if let Some((marked, _)) = Encoding::for_bom(&head) {
        return Ok(marked);
    }
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    if zeros(0).max(zeros(1)) * 8 > head.len() {
        return Ok(if zeros(1) > zeros(0) { UTF_16LE } else { UTF_16BE });
    }

    let (mut bytes, mut piece) = (BufReader::new(input.bytes()?), Vec::new());
    let (mut in_utf8, mut not_in_utf8, mut is_foreign) = (0, 0, false);
    // Each piece ends with a line, so that no character is cut.
    while bytes.by_ref().take(1 << 20).read_to_end(&mut piece)?
        + bytes.by_ref().take(MAX_RECORD_BYTES as u64).read_until(b'\n', &mut piece)?
        > 0
    {
        watch(0)?;
        if !piece.is_ascii() {
            for chunk in piece.utf8_chunks() {
                in_utf8 += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
                not_in_utf8 += chunk.invalid().len();
            }
            is_foreign = is_foreign || piece.split(u8::is_ascii).any(|run| run.len() >= FOREIGN_RUN);
        }
        piece.clear();
    }
    match not_in_utf8 {
        // UTF-8 with a few damaged bytes stays UTF-8, and the reader names the line.
        _ if in_utf8 * 4 >= not_in_utf8 && !(is_foreign && not_in_utf8 > in_utf8) => Ok(UTF_8),
        _ if is_foreign => Err("it is not UTF-8, and does not look like Windows-1252: name its encoding with an option such as (encoding 'windows-1251')".into()),
        _ => Ok(WINDOWS_1252),
    }
}

/// UTF-8 passes through unchecked, so that a bad byte is an error and not a replacement character.
pub(crate) fn decoded(input: &Input, encoding: &'static Encoding) -> Result<BufReader<impl Read + use<>>> {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(Some(encoding).filter(|&encoding| encoding != UTF_8)).utf8_passthru(true).strip_bom(true);
    Ok(BufReader::with_capacity(1 << 16, builder.build(input.bytes()?)))
}
