//! Some of a sort's rows, in order, as batches that can be read from any key: in memory, or in a file.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use merged_index_columns::arrays::{concat_arrays, interleave_arrays};
use merged_index_columns::encoding::{decode_column, encode_quickly};
use merged_index_columns::{Error, OnPath, Result};
use parking_lot::Mutex;

use super::keyed::Keyed;

/// One for all of a sort's pieces. It has no name, so it goes when the process does.
pub(super) struct SpillFile {
    file: Mutex<File>,
    folder: PathBuf,
}

impl SpillFile {
    pub fn new(folder: &Path) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { file: Mutex::new(tempfile::tempfile_in(folder).on(folder)?), folder: folder.to_owned() }))
    }

    /// With a checksum after them.
    fn append(&self, mut bytes: Vec<u8>) -> Result<Range<u64>> {
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        let mut file = self.file.lock();
        let start = file.seek(SeekFrom::End(0)).on(&self.folder)?;
        file.write_all(&bytes).on(&self.folder).map(|()| start..start + bytes.len() as u64)
    }

    fn read(&self, range: &Range<u64>) -> Result<Vec<u8>> {
        let (mut bytes, mut file) = (vec![0; (range.end - range.start) as usize], self.file.lock());
        file.seek(SeekFrom::Start(range.start)).and_then(|_| file.read_exact(&mut bytes)).on(&self.folder)?;
        Ok(bytes)
    }
}

pub(super) struct Piece {
    /// The first key of each batch, and its rows.
    pub fences: Vec<(Vec<u8>, usize)>,
    rows: Rows,
}

enum Rows {
    /// They are gathered as they are read.
    InMemory { batches: Vec<Keyed>, order: Vec<(u32, u32)>, batch_rows: usize },
    /// The keys are the last column.
    Spilled { file: Arc<SpillFile>, types: Vec<DataType>, batches: Vec<Range<u64>> },
}

impl Piece {
    pub fn sorted(batches: Vec<Keyed>, batch_rows: usize) -> Self {
        let mut order = Vec::with_capacity(batches.iter().map(Keyed::len).sum());
        let same = shared_bytes(&batches);
        for (number, batch) in batches.iter().enumerate() {
            order.extend((0..batch.len()).map(|row| {
                let head = head_of(&batch.keys.value(row)[same..]);
                ((head >> 64) as u64, head as u64, number as u32, row as u32)
            }));
        }
        let key = |batch: u32, row: u32| batches[batch as usize].keys.value(row as usize);
        let rest = |&(_, _, batch, row): &(u64, u64, u32, u32)| (key(batch, row), batch, row);
        order.sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| rest(a).cmp(&rest(b))));
        let order: Vec<_> = order.iter().map(|&(_, _, batch, row)| (batch, row)).collect();
        let fences = order.chunks(batch_rows).map(|rows| (key(rows[0].0, rows[0].1).to_vec(), rows.len())).collect();
        Self { fences, rows: Rows::InMemory { batches, order, batch_rows } }
    }

    pub fn spilled(file: Arc<SpillFile>, sorted: impl Iterator<Item = Result<Keyed>>) -> Result<Self> {
        let (mut fences, mut types, mut batches) = (Vec::new(), Vec::new(), Vec::new());
        for batch in sorted {
            let batch = batch?;
            fences.push((batch.keys.value(0).to_vec(), batch.len()));
            let (columns, mut bytes) = (batch.into_columns(), Vec::new());
            types = columns.iter().map(|column| column.data_type().clone()).collect();
            columns.iter().try_for_each(|column| put_column(column, &mut bytes))?;
            batches.push(file.append(bytes)?);
        }
        Ok(Self { fences, rows: Rows::Spilled { file, types, batches } })
    }

    /// It gathers a whole column before the next, since one fits the processor's cache and all do not.
    pub fn spill(self, file: Arc<SpillFile>) -> Result<Self> {
        let Rows::InMemory { batches, order, batch_rows } = self.rows else { return Ok(self) };
        let starts: Vec<_> =
            batches.iter().scan(0, |start, batch| Some(std::mem::replace(start, *start + batch.len()))).collect();
        let rows = UInt64Array::from_iter_values(
            order.iter().map(|&(batch, row)| starts[batch as usize] as u64 + u64::from(row)),
        );
        let mut batches: Vec<_> = batches.into_iter().map(|batch| batch.into_columns().into_iter()).collect();
        let (mut types, mut written) = (Vec::new(), vec![Vec::new(); self.fences.len()]);
        while let Some(parts) = batches.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>() {
            let kind = parts[0].data_type().clone();
            // Other types have offsets or codes that so many rows could overflow.
            let is_flat = kind.is_primitive() || matches!(kind, DataType::Utf8View | DataType::LargeBinary);
            let whole = is_flat.then(|| concat_arrays(parts.iter())).transpose()?;
            for (number, (picks, bytes)) in order.chunks(batch_rows).zip(&mut written).enumerate() {
                let column = match &whole {
                    Some(whole) => take(whole, &rows.slice(number * batch_rows, picks.len()), None)?,
                    None => interleave_arrays(parts.iter(), &widened(picks))?,
                };
                put_column(&column, bytes)?;
            }
            types.push(kind);
        }
        let batches = written.into_iter().map(|bytes| file.append(bytes)).collect::<Result<_>>()?;
        Ok(Self { fences: self.fences, rows: Rows::Spilled { file, types, batches } })
    }

    pub fn batch(&self, number: usize) -> Result<Keyed> {
        match &self.rows {
            Rows::InMemory { batches, order, batch_rows } => {
                Keyed::interleave(batches, &widened(&order[number * batch_rows..][..self.fences[number].1]))
            }
            Rows::Spilled { file, types, batches } => {
                let changed = || Error::io(file.folder.display(), "a temporary file does not hold what was written");
                let bytes = file.read(&batches[number])?;
                let is_whole =
                    |(bytes, checksum): &(&[u8], &[u8; 4])| crc32fast::hash(bytes).to_le_bytes() == **checksum;
                let (mut rest, _) = bytes.split_last_chunk().filter(is_whole).ok_or_else(changed)?;
                let column = |data_type| {
                    let (length, others) = rest.split_first_chunk().ok_or_else(changed)?;
                    let (own, others) = others.split_at(u64::from_le_bytes(*length) as usize);
                    rest = others;
                    decode_column(own, data_type)
                };
                let mut columns: Vec<ArrayRef> = types.iter().map(column).collect::<Result<_>>()?;
                Ok(Keyed { keys: columns.pop().ok_or_else(changed)?.as_binary().clone(), columns })
            }
        }
    }
}

fn put_column(column: &ArrayRef, bytes: &mut Vec<u8>) -> Result<()> {
    let encoded = encode_quickly(column)?;
    bytes.extend((encoded.len() as u64).to_le_bytes());
    bytes.extend(encoded);
    Ok(())
}

fn widened(picks: &[(u32, u32)]) -> Vec<(usize, usize)> {
    picks.iter().map(|&(batch, row)| (batch as usize, row as usize)).collect()
}

/// How many bytes all the keys start with.
fn shared_bytes(batches: &[Keyed]) -> usize {
    let mut keys = batches.iter().flat_map(|batch| batch.keys.iter().flatten());
    let first = keys.next().unwrap_or_default();
    keys.fold(first.len(), |same, key| first[..same].iter().zip(key).take_while(|(a, b)| a == b).count())
}

/// The first 16 bytes, as a number that sorts as they do.
#[inline]
pub(super) fn head_of(key: &[u8]) -> u128 {
    match (key.first_chunk(), key.first_chunk(), key.last_chunk()) {
        (Some(head), ..) => u128::from_be_bytes(*head),
        (_, Some(first), Some(last)) => {
            u128::from(u64::from_be_bytes(*first)) << 64
                | u128::from(u64::from_be_bytes(*last)) << (8 * (16 - key.len()))
        }
        _ => key.iter().zip((0..16).rev()).map(|(&byte, place)| u128::from(byte) << (8 * place)).sum(),
    }
}
