//! Finding positions in a chunk that has its keys and identities.

use std::cmp::Ordering;

use super::Chunk;
use crate::error::Result;
use crate::key::{KeyRange, Position, RowEncoder, partition_point};

pub(crate) struct Seeker<'a> {
    chunk: &'a Chunk,
    keys: RowEncoder,
    scratch: Vec<u8>,
}

/// Where a position falls in a chunk.
struct Cut {
    key: usize,
    /// Whether it falls among the rows of `key`, not before them.
    inside_key: bool,
}

impl<'a> Seeker<'a> {
    pub fn new(chunk: &'a Chunk) -> Result<Self> {
        Ok(Self { chunk, keys: RowEncoder::for_keys(&chunk.keys)?, scratch: Vec::new() })
    }

    pub fn slice(&mut self, range: &KeyRange) -> Result<Chunk> {
        let (start, end) = (self.cut(&range.start), self.cut(&range.end));
        let rows = (0..self.chunk.members.len())
            .map(|place| Ok(self.row_at(place, &start, &range.start)?.0..self.row_at(place, &end, &range.end)?.0));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        Ok(self.chunk.slice(start.key..end.key + usize::from(end.inside_key), |place, _| rows[place].clone()))
    }

    /// The row of the chunk's first member whose entry is at `position`.
    pub fn find(&mut self, position: &Position) -> Result<Option<usize>> {
        let cut = self.cut(position);
        let (row, exact) = self.row_at(0, &cut, position)?;
        Ok(exact.then_some(row))
    }

    fn cut(&mut self, position: &Position) -> Cut {
        let key_count = self.chunk.key_count();
        let mut compare = |key| compare(&self.keys, key, &position.key, &mut self.scratch);
        let key = partition_point(0..key_count, |key| compare(key).is_lt());
        Cut { key, inside_key: position.splits_key() && key < key_count && compare(key).is_eq() }
    }

    /// A member's first row that is not before `position`, and whether it is exactly there.
    fn row_at(&mut self, place: usize, cut: &Cut, position: &Position) -> Result<(usize, bool)> {
        let member = &self.chunk.members[place];
        let Some((&number, identity)) = position.within_key.split_first().filter(|_| cut.inside_key) else {
            return Ok((member.offsets[cut.key] as usize, false));
        };
        let rows = member.rows_of(cut.key);
        Ok(match member.member.cmp(&number.into()) {
            Ordering::Less => (rows.end, false),
            Ordering::Greater => (rows.start, false),
            Ordering::Equal => {
                let identities = RowEncoder::for_keys(&member.identity)?;
                let mut compare = |row| compare(&identities, row, identity, &mut self.scratch);
                let row = partition_point(rows.clone(), |row| compare(row).is_lt());
                (row, row < rows.end && compare(row).is_eq())
            }
        })
    }
}

fn compare(encoder: &RowEncoder, row: usize, bytes: &[u8], scratch: &mut Vec<u8>) -> Ordering {
    scratch.clear();
    encoder.append(row, scratch);
    scratch[..].cmp(bytes)
}
