//! Finding positions in a chunk that has its keys and identities.

use std::cmp::Ordering;

use super::Chunk;
use crate::error::Result;
use crate::key::{KeyRange, Position, RowEncoder, partition_point};

pub struct Seeker<'a> {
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
            .map(|place| Ok(self.row_at(place, &start, &range.start)?..self.row_at(place, &end, &range.end)?));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        Ok(self.chunk.slice(start.key..end.key + usize::from(end.inside_key), |place, _| rows[place].clone()))
    }

    fn cut(&mut self, position: &Position) -> Cut {
        let key_count = self.chunk.key_count();
        let mut compare = |key| self.keys.encode_in(key, &mut self.scratch).cmp(&position.key);
        let key = partition_point(0..key_count, |key| compare(key).is_lt());
        Cut { key, inside_key: position.splits_key() && key < key_count && compare(key).is_eq() }
    }

    /// A member's first row that is not before `position`.
    fn row_at(&mut self, place: usize, cut: &Cut, position: &Position) -> Result<usize> {
        let member = &self.chunk.members[place];
        let Some((&number, identity)) = position.within_key.split_first().filter(|_| cut.inside_key) else {
            return Ok(member.offsets[cut.key] as usize);
        };
        let rows = member.rows_of(cut.key);
        Ok(match member.member.cmp(&number.into()) {
            Ordering::Less => rows.end,
            Ordering::Greater => rows.start,
            Ordering::Equal => {
                let identities = RowEncoder::for_keys(&member.identity)?;
                partition_point(rows, |row| identities.encode_in(row, &mut self.scratch) < identity)
            }
        })
    }
}
