//! A filter from an operator above, which will drop the same rows itself. Applying it is optional.

use std::sync::Arc;

use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::CaseExpr;
use merged_index_storage::{KeyRanges, Lanes};
use merged_index_vectors::{Formula, Rows, Sifting};

use super::domain::KeyColumn;
use crate::expressions::Expression;
use crate::key_filter::Keys;

/// A hint that drops too little is tried only on every so many chunks.
const REST: usize = 31;
/// Testing a dropped row for a join's keys costs about half as much as picking one that is left.
const KEY_TEST_SHARE: f64 = 0.5;

#[derive(Clone)]
pub(crate) struct Hint {
    test: Test,
    /// Of the rows that it last tested, the share that passed.
    pub share: f64,
    resting: usize,
}

#[derive(Clone)]
enum Test {
    /// Over a side's kept columns, with the means to test rows, if that is worth it.
    Filter(Expression, Option<Arc<Formula>>),
    /// With the place of the column among those.
    Keys(usize, Arc<Keys>),
}

impl Hint {
    pub fn of_filter(filter: Expression, schema: &SchemaRef, is_narrow: bool) -> Result<Self> {
        // A partitioned join's filter routes each row through a CASE, which costs more than the
        // join's own probe. It still serves to seek and to skip blocks.
        let routes_rows = filter.exists(|part| Ok(part.is::<CaseExpr>()))?;
        let formula = (!routes_rows).then(|| Formula::new(&filter, schema, is_narrow)).transpose()?;
        Ok(Self { test: Test::Filter(filter, formula.map(Arc::new)), share: 0.0, resting: 0 })
    }

    pub fn of_keys(column: usize, keys: Arc<Keys>) -> Self {
        Self { test: Test::Keys(column, keys), share: 0.0, resting: 0 }
    }

    pub fn filter(&self) -> Option<&Expression> {
        if let Test::Filter(filter, _) = &self.test { Some(filter) } else { None }
    }

    pub fn keys(&self) -> Option<(usize, &Arc<Keys>)> {
        if let Test::Keys(column, keys) = &self.test { Some((*column, keys)) } else { None }
    }

    pub fn is_resting(&self) -> bool {
        self.resting > 0
    }

    /// The values of a key column that can pass. A join's keys give a range only if `takes_range`.
    pub(super) fn domain(&self, column: &KeyColumn, most_seeks: usize, takes_range: bool) -> KeyRanges {
        let keys = match &self.test {
            Test::Filter(filter, _) => return column.domain(filter),
            Test::Keys(own, _) if *own != column.position => return KeyRanges::all(),
            Test::Keys(_, keys) => keys,
        };
        let points = || {
            let few = keys.few.as_ref().filter(|few| few.len() <= most_seeks)?;
            (0..few.len())
                .map(|row| column.compared_with(Operator::Eq, &few.slice(row, 1)))
                .collect::<Option<KeyRanges>>()
        };
        let range = || {
            let (least, greatest) = keys.set.as_ref().filter(|_| takes_range)?.bounds();
            let bound = |operator, value: i64| {
                column.compared_with(operator, &Lanes::from(vec![value]).to_array(&keys.kind, None).ok()?)
            };
            Some(bound(Operator::GtEq, least)?.intersect(&bound(Operator::LtEq, greatest)?).into())
        };
        points().or_else(range).unwrap_or_else(KeyRanges::all)
    }

    pub(super) fn apply(&mut self, sifting: &mut Sifting) -> Result<()> {
        let before = sifting.count();
        if self.resting > 0 || before == 0 {
            self.resting = self.resting.saturating_sub(1);
            return Ok(());
        }
        let most_share = match &self.test {
            Test::Filter(_, Some(formula)) => sifting.test(1.0, |rows| formula.passing(rows)).map(|()| 0.5)?,
            Test::Keys(column, keys) if keys.set.is_some() => {
                sifting.test(KEY_TEST_SHARE, |rows| Ok(may_be_among(rows, *column, keys)))?;
                keys.dropped.add(before - sifting.count());
                0.75
            }
            _ => 0.0,
        };
        self.share = sifting.count() as f64 / before as f64;
        self.resting = if self.share > most_share && before >= 16 { REST } else { 0 };
        Ok(())
    }
}

fn may_be_among(rows: &Rows, column: usize, keys: &Keys) -> BooleanBuffer {
    match keys.set.as_ref().zip(rows.columns[column].integers()) {
        Some((set, values)) => set.may_have(&values),
        None => BooleanBuffer::new_set(rows.len()),
    }
}
