//! The rows of one side, a window at a time.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::common::Result;
use futures::Stream;
use merged_index_storage::{KeyRange, KeyRanges, Selection, Window};

use crate::join::{Pass, Piece};
use crate::placed::Placed;

impl Pass {
    pub fn side_pieces(
        &self,
        side: usize,
        ranges: KeyRanges,
        is_placed: bool,
    ) -> impl Stream<Item = Result<Piece>> + Send {
        try_stream! {
            let (read, mut hints) = (&self.read, self.hints[side].clone());
            let selection = Selection::new(&read.index, vec![self.selected[side].clone()]);
            let (selection, own) = (Selection { keys: is_placed, is_narrow: read.is_narrow(), ..selection }, &read.sides[side]);
            let mut scan = read.snapshot.scan(Arc::new(selection), self.without_descendants(side, ranges), self.descending);
            while let Some(Window { range, mut chunk }) = self.next_window(&mut scan).await? {
                let member = &mut chunk.members[0];
                let (rows, offsets) = (own.as_read(member), is_placed.then_some(&mut member.offsets));
                let rows = own.evaluate(&read.snapshot, rows, offsets, None, &mut hints).await?;
                yield Piece::Rows(match is_placed {
                    true => Placed::of_side(rows, side, chunk.keys.into(), &chunk.members[0].offsets),
                    false => Placed::nowhere(rows),
                });
                yield Piece::Passed(range.end);
            }
        }
    }

    /// The rows of one key lie after all their descendants, whose blocks need not be walked.
    fn without_descendants(&self, side: usize, ranges: KeyRanges) -> KeyRanges {
        let (types, end) =
            (&self.read.index.key_types, self.read.index.key_end(self.read.sides[side].placement.member));
        let [range] = ranges.as_slice() else { return ranges };
        let Some(prefix) = range.shared_prefix(&types[..end]).filter(|_| end < types.len()) else { return ranges };
        range.intersect(&KeyRange::prefix(&[prefix, &KeyRange::null_key(types.len() - end)].concat())).into()
    }
}
