//! Applies the ON condition to the pairs of some groups, and notes which rows found a partner.

use datafusion::arrow::array::BooleanBufferBuilder;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;

use super::groups::Groups;
use super::output::RowPicker;
use super::pairs::{PairCursor, Pairs};
use super::{Join, Kind, PairFilter, Picks};
use crate::expressions::{batch_of, passing};

pub(super) struct Matching<'a> {
    pub join: &'a Join,
    pub groups: Groups,
    cursor: PairCursor,
    limit: usize,
    pub is_finished: bool,
    /// Each input's rows that have a partner, if the join type asks.
    matched: [BooleanBufferBuilder; 2],
    /// The left rows before this one have been padded, if they have no partner.
    padded: usize,
    /// Whether the groups have the join's second input on the left.
    is_swapped: bool,
}

impl<'a> Matching<'a> {
    /// It forms about `limit` pairs at a time, and all at once if there are no more.
    pub fn new(join: &'a Join, groups: Groups, limit: usize) -> Self {
        let tracked = [join.kind != Kind::Inner, join.kind == Kind::Full];
        // With no condition to test, the counts tell which rows match.
        let paired = (join.filter.is_none() && tracked[0]).then(|| groups.paired());
        let matched = [0, 1].map(|input| {
            let mut matched = BooleanBufferBuilder::new(0);
            match &paired {
                _ if !tracked[input] => {}
                Some(paired) => matched.append_buffer(&groups.rows_in(input, paired)),
                None => matched.append_n(groups.inputs[input].len(), false),
            }
            matched
        });
        let is_finished = join.filter.is_none() && !join.kind.outputs_pairs();
        Self {
            join,
            limit,
            cursor: PairCursor::new(&groups),
            groups,
            is_finished,
            matched,
            padded: 0,
            is_swapped: false,
        }
    }

    pub fn swapped_if(self, is_swapped: bool) -> Self {
        Self { is_swapped, ..self }
    }

    /// The next pairs that match, maybe none. If pairs are formed at all, this yields at least once.
    pub fn next(&mut self) -> Result<Option<Pairs>> {
        if self.is_finished {
            return Ok(None);
        }
        let mut pairs = self.cursor.next(&self.groups, self.limit);
        self.is_finished = self.cursor.is_finished(&self.groups);
        if let Some(filter) = self.join.filter.as_ref().filter(|_| pairs.len() > 0) {
            pairs.retain(&self.test(filter, &pairs)?);
            for (matched, picks) in self.matched.iter_mut().zip(&pairs.picks).filter(|(matched, _)| !matched.is_empty())
            {
                picks.to_rows().iter().for_each(|&row| matched.set_bit(row as usize, true));
            }
        }
        Ok(Some(pairs))
    }

    /// Adds to the last `pairs` the rows that an outer join keeps, and that will get no more partners.
    pub fn pad(&mut self, pairs: &mut Pairs) {
        if matches!(self.join.kind, Kind::Left | Kind::Full) {
            let (first, settled) = (self.padded, self.cursor.settled_rows(&self.groups));
            let alone = !&self.matched(0).slice(first, settled - first);
            pairs.pad_right(&alone.set_indices().map(|row| (first + row) as u32).collect::<Vec<_>>());
            self.padded = settled;
        }
        if self.join.kind == Kind::Full && self.is_finished {
            pairs.pad_left(&(!&self.matched(1)).set_indices_u32().collect::<Vec<_>>());
        }
    }

    pub fn matched(&self, input: usize) -> BooleanBuffer {
        self.matched[input].finish_cloned()
    }

    fn test(&self, filter: &PairFilter, pairs: &Pairs) -> Result<BooleanBuffer> {
        let mut pickers = pairs.picks.each_ref().map(|picks| RowPicker::new(Picks::clone(picks), false));
        let column = |&(input, column): &(usize, usize)| {
            let input = input ^ usize::from(self.is_swapped);
            pickers[input].pick(self.groups.inputs[input].batch.column(column))
        };
        let columns = filter.columns.iter().map(column).collect::<Result<_>>()?;
        passing(&batch_of(&filter.schema, columns, pairs.len())?, &filter.expression)
    }
}
