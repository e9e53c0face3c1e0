//! Lays newer entries over older ones. The work by row is in proportion to the newer entries;
//! the older ones between them are copied a stretch at a time.

use arrow::array::AsArray;

use super::{Chunk, MemberRows};
use crate::arrays::Segments;
use crate::error::Result;
use crate::key::RowOrder;

const OLDER: usize = 0;
const NEWER: usize = 1;

/// What the merged chunk must still have.
#[derive(Clone, Copy)]
pub struct Keep {
    pub tombstones: bool,
    pub identity: bool,
}

/// Both chunks must have their keys and identities.
pub fn merge(older: &Chunk, newer: &Chunk, keep: Keep) -> Result<Chunk> {
    let order = RowOrder::new(&older.keys, &newer.keys)?;
    let mut keys = Segments::default();
    let mut places = Vec::with_capacity(newer.key_count());
    let mut next = 0;
    for key in 0..newer.key_count() {
        let (place, found) = order.seek(next..older.key_count(), key);
        keys.push(OLDER, next..place + usize::from(found));
        if !found {
            keys.push(NEWER, key..key + 1);
        }
        next = place + usize::from(found);
        places.push((place, found));
    }
    keys.push(OLDER, next..older.key_count());
    let members =
        older.members.iter().zip(&newer.members).map(|(older, newer)| merge_rows(older, newer, &places, keep));
    Ok(Chunk { keys: keys.gather_all(&older.keys, &newer.keys)?, members: members.collect::<Result<_>>()? })
}

/// `places` gives, for each newer key, the first older key not below it and whether they are equal.
fn merge_rows(older: &MemberRows, newer: &MemberRows, places: &[(usize, bool)], keep: Keep) -> Result<MemberRows> {
    let order = RowOrder::new(&older.identity, &newer.identity)?;
    let dropped = newer.deleted.as_ref().filter(|_| !keep.tombstones).map(|deleted| deleted.as_boolean());
    let mut rows = Segments::default();
    let mut offsets = Vec::with_capacity(older.offsets.len() + places.len());
    offsets.push(0);
    let copy_keys = |keys: std::ops::Range<usize>, rows: &mut Segments, offsets: &mut Vec<u32>| {
        let first = older.offsets[keys.start];
        let shift = (rows.rows() as u32).wrapping_sub(first);
        offsets.extend(older.offsets[keys.start + 1..keys.end + 1].iter().map(|offset| offset.wrapping_add(shift)));
        rows.push(OLDER, first as usize..older.offsets[keys.end] as usize);
    };

    let mut next_key = 0;
    for (key, &(place, found)) in places.iter().enumerate() {
        copy_keys(next_key..place, &mut rows, &mut offsets);
        next_key = place + usize::from(found);
        let mut rest = older.offsets[place] as usize..older.offsets[next_key] as usize;
        for row in newer.rows_of(key) {
            let (place, replaces) = order.seek(rest.clone(), row);
            rows.push(OLDER, rest.start..place);
            rest.start = place + usize::from(replaces);
            if !dropped.is_some_and(|dropped| dropped.value(row)) {
                rows.push(NEWER, row..row + 1);
            }
        }
        rows.push(OLDER, rest);
        offsets.push(rows.rows() as u32);
    }
    copy_keys(next_key..older.offsets.len() - 1, &mut rows, &mut offsets);

    let has_tombstones = older.deleted.is_some() || (newer.deleted.is_some() && keep.tombstones);
    Ok(MemberRows {
        offsets: offsets.into(),
        columns: rows.gather_all(&older.columns, &newer.columns)?,
        member: older.member,
        identity: if keep.identity { rows.gather_all(&older.identity, &newer.identity)? } else { Vec::new() },
        deleted: has_tombstones.then(|| rows.gather([&older.deleted_flags(), &newer.deleted_flags()])).transpose()?,
    })
}
