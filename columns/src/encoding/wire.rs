//! The smallest parts of an encoded column.

use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};

use crate::error::{Error, Result};

pub(super) fn put_size(out: &mut Vec<u8>, size: usize) {
    out.extend((size as u64).to_le_bytes());
}

pub(super) fn put_bits(out: &mut Vec<u8>, bits: &BooleanBuffer) {
    out.extend_from_slice(&bits.sliced()[..bits.len().div_ceil(8)]);
}

pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(|| Error::malformed("column: it ends early"))
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.bytes(N)?);
        Ok(array)
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.bytes(1)?[0])
    }

    pub fn size(&mut self) -> Result<usize> {
        usize::try_from(u64::from_le_bytes(self.array()?)).map_err(|_| Error::malformed("size"))
    }

    pub fn nulls(&mut self, rows: usize) -> Result<Option<NullBuffer>> {
        Ok((self.byte()? != 0).then(|| self.bits(rows)).transpose()?.map(NullBuffer::new))
    }

    pub fn bits(&mut self, count: usize) -> Result<BooleanBuffer> {
        Ok(BooleanBuffer::new(Buffer::from(self.bytes(count.div_ceil(8))?), 0, count))
    }
}
