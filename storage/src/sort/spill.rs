//! Sorted rows in temporary files, and their merge.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;

use super::Keyed;
use crate::arrays::compact;
use crate::error::{OnPath, Result};

/// It has no name, so it goes when the process does.
pub(super) struct SpillFile {
    file: File,
    folder: PathBuf,
}

impl SpillFile {
    /// `batches` is not empty.
    pub fn write(folder: &Path, batches: impl Iterator<Item = Result<Keyed>>) -> Result<Self> {
        let mut file = tempfile::tempfile_in(folder).on(folder)?;
        let mut writer = None;
        for batch in batches {
            let Keyed { keys, mut columns } = batch?;
            columns.push(Arc::new(keys));
            let columns = columns.iter().map(compact).collect::<Result<Vec<ArrayRef>>>()?;
            let batch = RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|column| ("", column, true)))?;
            let writer = match &mut writer {
                Some(writer) => writer,
                none => none.insert(StreamWriter::try_new(BufWriter::new(&file), &batch.schema()).on(folder)?),
            };
            writer.write(&batch).on(folder)?;
        }
        writer.map(|mut writer| writer.finish().and_then(|()| writer.flush())).transpose().on(folder)?;
        file.rewind().on(folder)?;
        Ok(Self { file, folder: folder.to_owned() })
    }
}

struct Source {
    reader: StreamReader<BufReader<File>>,
    folder: PathBuf,
    /// Breaks ties, which keeps the sort stable.
    age: usize,
    batch: Keyed,
    row: usize,
    /// The place of `batch` among those that the next output is gathered from, once it is there.
    place: Option<usize>,
}

fn read_batch(reader: &mut StreamReader<BufReader<File>>, folder: &Path) -> Result<Option<Keyed>> {
    let batch = reader.next().transpose().on(folder)?;
    let parts = batch.as_ref().and_then(|batch| batch.columns().split_last());
    Ok(parts.map(|(keys, columns)| Keyed { keys: keys.as_binary().clone(), columns: columns.to_vec() }))
}

impl Ord for Source {
    /// Reversed, so that the heap yields the least.
    fn cmp(&self, other: &Self) -> Ordering {
        (other.batch.keys.value(other.row), other.age).cmp(&(self.batch.keys.value(self.row), self.age))
    }
}

impl PartialOrd for Source {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        self.age == other.age
    }
}

impl Eq for Source {}

pub(super) struct Merge {
    sources: BinaryHeap<Box<Source>>,
    batch_rows: usize,
}

impl Merge {
    pub fn new(files: impl Iterator<Item = SpillFile>, batch_rows: usize) -> Result<Self> {
        let mut sources = BinaryHeap::new();
        for (age, SpillFile { file, folder }) in files.enumerate() {
            let mut reader = StreamReader::try_new_buffered(file, None).on(&folder)?;
            if let Some(batch) = read_batch(&mut reader, &folder)? {
                sources.push(Box::new(Source { reader, folder, age, batch, row: 0, place: None }));
            }
        }
        Ok(Self { sources, batch_rows })
    }

    fn next_batch(&mut self) -> Result<Keyed> {
        let (mut batches, mut picks) = (Vec::new(), Vec::with_capacity(self.batch_rows));
        while picks.len() < self.batch_rows
            && let Some(mut least) = self.sources.peek_mut()
        {
            let source = &mut **least;
            let place = *source.place.get_or_insert_with(|| {
                batches.push(source.batch.clone());
                batches.len() - 1
            });
            picks.push((place, source.row));
            if source.row + 1 < source.batch.len() {
                source.row += 1;
            } else if let Some(batch) = read_batch(&mut source.reader, &source.folder)? {
                (source.batch, source.row, source.place) = (batch, 0, None);
            } else {
                PeekMut::pop(least);
            }
        }
        let mut sources = std::mem::take(&mut self.sources).into_vec();
        sources.iter_mut().for_each(|source| source.place = None);
        self.sources = sources.into();
        Keyed::interleave(&batches, &picks)
    }
}

impl Iterator for Merge {
    type Item = Result<Keyed>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.sources.is_empty()).then(|| self.next_batch())
    }
}
