//! Applies conditions to a batch. Cheap ones test every row, in vectors; the others see only the rows that are left.

use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::physical_expr::split_conjunction;

use crate::Expression;
use crate::formula::{Formula, can_fail};
use crate::integers::gathered;
use crate::masks::{count_set, mask_at, set_rows};
use crate::rows::Rows;
use crate::vector::RowNumbers;

/// A cheap test is of all rows, unless fewer than this share are left.
const CHEAP_TEST_SHARE: f64 = 1.0 / 24.0;

#[derive(Debug, Default)]
pub struct Sieve {
    /// Those that cannot fail, the cheapest first.
    safe: Vec<Formula>,
    others: Vec<Formula>,
}

impl Sieve {
    /// Each of `conditions` may rely on those before it not to fail.
    pub fn new(conditions: &[Expression], schema: &Schema, is_narrow: bool) -> Result<Self> {
        let mut sieve = Self::default();
        for condition in conditions {
            for part in if is_narrow { split_conjunction(condition) } else { vec![condition] } {
                let list = if is_narrow && !can_fail(part, schema) { &mut sieve.safe } else { &mut sieve.others };
                list.push(Formula::new(part, schema, is_narrow)?);
            }
        }
        sieve.safe.sort_by_key(Formula::plain_parts);
        Ok(sieve)
    }

    /// Whether testing a row costs less than picking it.
    pub fn is_cheap(&self, rows: &Rows) -> bool {
        self.safe.iter().chain(&self.others).all(|test| test.is_cheap(rows))
    }

    pub fn apply(&self, rows: Rows) -> Result<Sifting> {
        let mut sifting = Sifting::new(rows, None);
        self.sift(&mut sifting, |_| Ok(()))?;
        Ok(sifting)
    }

    /// `between` has its turn after the cheap tests.
    pub fn sift(&self, sifting: &mut Sifting, between: impl FnOnce(&mut Sifting) -> Result<()>) -> Result<()> {
        let (cheap, costly): (Vec<_>, Vec<_>) = self.safe.iter().partition(|test| test.is_cheap(&sifting.rows));
        for test in cheap {
            sifting.test(CHEAP_TEST_SHARE, |rows| test.passing(rows))?;
        }
        between(sifting)?;
        costly.into_iter().chain(&self.others).try_for_each(|test| sifting.test(1.0, |rows| test.passing(rows)))
    }
}

/// A batch from which rows are being dropped.
pub struct Sifting {
    rows: Rows,
    first_count: usize,
    /// Which of the first rows are in `rows`, if not all.
    numbers: Option<RowNumbers>,
    /// Which of `rows` are left, if not all.
    mask: Option<BooleanBuffer>,
    count: usize,
}

impl Sifting {
    pub fn new(rows: Rows, mask: Option<BooleanBuffer>) -> Self {
        let count = mask.as_ref().map_or(rows.len(), count_set);
        Self { first_count: rows.len(), mask: mask.filter(|_| count < rows.len()), rows, numbers: None, count }
    }

    /// Keeps the rows that pass. The test also sees dropped rows, unless under `share` of them are left.
    pub fn test(&mut self, share: f64, test: impl FnOnce(&Rows) -> Result<BooleanBuffer>) -> Result<()> {
        if self.count == 0 {
            return Ok(());
        }
        if let Some(mask) = self.mask.take_if(|mask| (self.count as f64) < share * mask.len() as f64) {
            let rows: RowNumbers = set_rows(&mask).into();
            self.rows = self.rows.pick(&rows);
            self.numbers = Some(self.numbers.as_ref().map_or(rows.clone(), |own| gathered(own, &rows).into()));
        }
        let mut passing = test(&self.rows)?;
        self.mask.iter().for_each(|mask| passing &= mask);
        self.count = count_set(&passing);
        self.mask = (self.count < passing.len()).then_some(passing);
        Ok(())
    }

    /// How many rows are left.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Which of the first rows are left. `None` if all.
    pub fn survivors(&self) -> Option<BooleanBuffer> {
        match (&self.numbers, &self.mask) {
            (None, mask) => mask.clone(),
            (Some(numbers), None) => Some(mask_at(numbers, self.first_count)),
            (Some(numbers), Some(mask)) => Some(mask_at(&gathered(numbers, &set_rows(mask)), self.first_count)),
        }
    }

    /// The same as numbers.
    pub fn surviving_rows(&self) -> Option<Vec<u32>> {
        match (&self.numbers, self.mask.as_ref().map(set_rows)) {
            (Some(numbers), Some(rows)) => Some(gathered(numbers, &rows)),
            (numbers, rows) => rows.or_else(|| numbers.as_ref().map(|numbers| numbers.to_vec())),
        }
    }

    /// The first `columns` columns of the rows that are left.
    pub fn finish(mut self, columns: usize) -> Rows {
        self.rows.columns.truncate(columns);
        self.mask.map(|mask| self.rows.only(&mask)).unwrap_or(self.rows)
    }
}
