//! Applies the ON condition to the pairs of some groups, and notes which rows found a partner.

use datafusion::arrow::array::{BooleanBufferBuilder, RecordBatch, RecordBatchOptions};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use merged_index_storage::rows_of_keys;

use super::groups::Groups;
use super::output::{RowPicker, pair_limit};
use super::pairs::{PairCursor, Pairs};
use super::{Join, Kind, PairFilter};
use crate::side::SideRows;

pub(super) struct Matching<'a> {
    join: &'a Join,
    pub groups: Groups,
    cursor: PairCursor,
    limit: usize,
    is_finished: bool,
    /// Each side's rows that have a partner, if the join type asks.
    matched: [BooleanBufferBuilder; 2],
}

impl<'a> Matching<'a> {
    pub fn new(join: &'a Join, groups: Groups, batch_size: usize) -> Self {
        let tracked = [join.kind != Kind::Inner, join.kind == Kind::Full];
        // With no condition to test, the counts tell which rows match.
        let paired = (join.filter.is_none() && tracked[0]).then(|| groups.paired());
        let matched = [0, 1].map(|side| {
            let rows = if side == 0 { &groups.left } else { &groups.right };
            let mut matched = BooleanBufferBuilder::new(0);
            match &paired {
                _ if !tracked[side] => {}
                Some(paired) => matched.append_buffer(&rows_of_keys(&rows.offsets, paired)),
                None => matched.append_n(rows.len(), false),
            }
            matched
        });
        let is_finished = join.filter.is_none() && !join.kind.outputs_pairs();
        Self {
            join,
            limit: pair_limit(&groups, batch_size),
            cursor: PairCursor::new(&groups),
            groups,
            is_finished,
            matched,
        }
    }

    /// The next pairs that match, maybe none. If pairs are formed at all, this yields at least once.
    pub fn next(&mut self) -> Result<Option<Pairs>> {
        if self.is_finished {
            return Ok(None);
        }
        let mut pairs = self.cursor.next(&self.groups, self.limit);
        self.is_finished = self.cursor.is_finished(&self.groups);
        if let Some(filter) = self.join.filter.as_ref().filter(|_| !pairs.left.is_empty()) {
            pairs.retain(&self.test(filter, &pairs)?);
            for (matched, rows) in
                self.matched.iter_mut().zip([&pairs.left, &pairs.right]).filter(|(matched, _)| !matched.is_empty())
            {
                rows.iter().for_each(|&row| matched.set_bit(row as usize, true));
            }
        }
        Ok(Some(pairs))
    }

    /// The left rows before this one will get no more partners.
    pub fn settled_rows(&self) -> usize {
        self.cursor.settled_rows(&self.groups)
    }

    pub fn matched(&self, side: usize) -> BooleanBuffer {
        self.matched[side].finish_cloned()
    }

    fn test(&self, filter: &PairFilter, pairs: &Pairs) -> Result<BooleanBuffer> {
        let mut sides = [
            RowPicker::new(&self.groups.left.batch, pairs.left.clone(), false),
            RowPicker::new(&self.groups.right.batch, pairs.right.clone(), false),
        ];
        let columns = filter.columns.iter().map(|&(side, output)| sides[side].column(output)).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(pairs.left.len()));
        SideRows::passing(
            &RecordBatch::try_new_with_options(filter.schema.clone(), columns, &options)?,
            &filter.expression,
        )
    }
}
