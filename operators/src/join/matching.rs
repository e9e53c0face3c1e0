//! Applies the ON condition to the pairs of some groups, and notes which rows found a partner.

use std::sync::OnceLock;

use datafusion::arrow::array::BooleanBufferBuilder;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use merged_index_vectors::Rows;

use super::groups::Groups;
use super::pairs::{PairCursor, Pairs, of_left_join};
use super::picks::RowPicker;
use crate::tree::{Join, Kind, PairFilter};

pub(super) struct Matching<'a> {
    pub join: &'a Join,
    pub groups: Groups,
    cursor: PairCursor,
    limit: usize,
    pub is_finished: bool,
    /// Each input's rows that have passed the condition with a partner, if the join type asks.
    matched: [BooleanBufferBuilder; 2],
    /// With no condition to test, the counts tell which rows match. Worked out on first use.
    counted: [OnceLock<BooleanBuffer>; 2],
    /// The left rows before this one have been padded, if they have no partner.
    padded: usize,
    /// Whether the groups have the join's second input on the left.
    is_swapped: bool,
}

impl<'a> Matching<'a> {
    /// It forms about `limit` pairs at a time, and all at once if there are no more.
    pub fn new(join: &'a Join, groups: Groups, limit: usize) -> Self {
        let tracked = [join.kind != Kind::Inner, join.kind == Kind::Full];
        let matched = [0, 1].map(|input| {
            let mut matched = BooleanBufferBuilder::new(0);
            matched
                .append_n(if tracked[input] && join.filter.is_some() { groups.inputs[input].len() } else { 0 }, false);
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
            counted: Default::default(),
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
            self.test(filter, &pairs)?.iter().for_each(|passing| pairs.retain(passing));
            for (matched, picks) in self.matched.iter_mut().zip(&pairs.picks).filter(|(matched, _)| !matched.is_empty())
            {
                picks.to_rows().iter().for_each(|&row| matched.set_bit(row as usize, true));
            }
        }
        Ok(Some(pairs))
    }

    /// The same, with the rows that an outer join keeps, and that will get no more partners.
    pub fn next_padded(&mut self) -> Result<Option<Pairs>> {
        let is_outer = matches!(self.join.kind, Kind::Left | Kind::Full);
        let is_plain = is_outer && self.join.filter.is_none() && !self.is_finished && self.cursor.is_at_start();
        let whole = is_plain.then(|| of_left_join(&self.groups, self.limit)).flatten();
        let is_padded = whole.is_some();
        self.is_finished |= is_padded;
        let Some(mut pairs) = whole.map_or_else(|| self.next(), |pairs| Ok(Some(pairs)))? else { return Ok(None) };
        if is_outer && !is_padded {
            let (first, settled) = (self.padded, self.cursor.settled_rows(&self.groups));
            let alone = !&self.matched(0).slice(first, settled - first);
            pairs.pad_right(&alone.set_indices().map(|row| (first + row) as u32).collect::<Vec<_>>());
            self.padded = settled;
        }
        if self.join.kind == Kind::Full && self.is_finished {
            pairs.pad_left(&(!&self.matched(1)).set_indices_u32().collect::<Vec<_>>());
        }
        Ok(Some(pairs))
    }

    pub fn matched(&self, input: usize) -> BooleanBuffer {
        match self.join.filter {
            Some(_) => self.matched[input].finish_cloned(),
            None => self.counted[input].get_or_init(|| self.groups.rows_in(input, &self.groups.paired())).clone(),
        }
    }

    /// `None` if all pass.
    fn test(&self, filter: &PairFilter, pairs: &Pairs) -> Result<Option<BooleanBuffer>> {
        let pick = |input: usize| {
            RowPicker::new(pairs.picks[input].clone(), false).pick_rows(&self.groups.inputs[input].batch)
        };
        let inputs = [pick(0)?, pick(1)?];
        let column =
            |&(input, column): &(usize, usize)| inputs[input ^ usize::from(self.is_swapped)].columns[column].clone();
        Ok(filter.sieve.apply(Rows::new(filter.columns.iter().map(column).collect(), pairs.len()))?.survivors())
    }
}
