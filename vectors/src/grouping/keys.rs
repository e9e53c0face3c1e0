//! Gives each row the number of its group. DataFusion's table holds the keys, and sees only the rows whose codes
//! are new, or that differ from the row before.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use merged_index_columns::arrays::{Lane, mapped, repeat_indices, repeated_runs};
use merged_index_columns::in_vectors;

use super::codes::{Digit, Meaning, digits_of, numbers_of, span_of};
use crate::concat::with_few_buffers;
use crate::external;
use crate::integers::gathered;
use crate::masks::{mask_of, set_rows};
use crate::number_map::NumberMap;
use crate::rows::Rows;
use crate::vector::{RowNumbers, Vector};

/// An array of groups may have this many slots for each row that has used its codes, up to this many.
const DENSE_SLOTS: (u64, u64) = (32, 1 << 22);
/// Keys that came in no runs are searched for them only in every so many batches.
const REST: usize = 15;
/// Beyond this many groups, a first stage spares itself the second search, and takes each new code for a new group.
const MANY_GROUPS: usize = 2048;
/// Marks a group whose first row has yet to be looked up. The other bits number that row among such.
const PENDING: u32 = 1 << 31;

pub(super) struct GroupKeys {
    values: Box<dyn GroupValues>,
    memo: Option<Memo>,
    /// The keys of the groups that come after those of `values`, and how many they are. They may repeat others.
    appended: (Vec<Rows>, usize),
    appended_bytes: usize,
    /// Whether two groups may have the same keys.
    may_repeat: bool,
    is_scattered: bool,
    has_stopped: bool,
    resting: usize,
    found: Vec<usize>,
}

/// The groups of the codes seen so far, each plus one.
struct Memo {
    meanings: Vec<Meaning>,
    groups: NumberMap,
    rows: u64,
}

impl GroupKeys {
    pub fn new(schema: &SchemaRef, keeps_order: bool, may_repeat: bool) -> Result<Self> {
        let order = GroupOrdering::try_new(&if keeps_order { InputOrderMode::Sorted } else { InputOrderMode::Linear })?;
        Ok(Self {
            values: new_group_values(schema.clone(), &order)?,
            memo: None,
            appended: (Vec::new(), 0),
            appended_bytes: 0,
            may_repeat,
            is_scattered: false,
            has_stopped: false,
            resting: 0,
            found: Vec::new(),
        })
    }

    pub fn len(&self) -> usize {
        self.values.len() + self.appended.1
    }

    pub fn memory_size(&self) -> usize {
        self.values.size() + self.appended_bytes + self.memo.as_ref().map_or(0, |memo| memo.groups.memory_size())
    }

    pub fn is_scattered(&self) -> bool {
        self.is_scattered
    }

    pub fn stop_grouping(&mut self) {
        self.has_stopped = true;
    }

    pub fn take(&mut self) -> Result<Vec<ArrayRef>> {
        let mut parts = Vec::new();
        if !self.values.is_empty() {
            let count = self.values.len();
            parts.push(self.values.emit(EmitTo::All)?);
            self.values.clear_shrink(count.min(1 << 13));
        }
        for rows in std::mem::take(&mut self.appended).0 {
            parts.push(rows.to_arrays()?);
        }
        (self.memo, self.appended_bytes, self.is_scattered) = (None, 0, false);
        let column = |place: usize| {
            Ok(with_few_buffers(&concat(&parts.iter().map(|part| part[place].as_ref()).collect::<Vec<_>>())?))
        };
        (0..parts.first().map_or(0, Vec::len)).map(column).collect()
    }

    /// There must be a row.
    pub fn find(&mut self, keys: &Rows) -> Result<Vec<u32>> {
        if self.has_stopped {
            return Ok(self.append(keys.clone()).collect());
        }
        let Some(digits) = digits_of(&keys.columns) else { return self.by_runs(keys) };
        let Some(mut memo) = self.memo_for(&digits, keys.len()) else { return self.by_runs(keys) };
        let is_lasting = memo.rows > keys.len() as u64;
        let groups = match memo.groups {
            NumberMap::Dense(_) => {
                self.by_codes(keys, &numbers_of::<i32>(&digits, &memo.meanings), &mut memo.groups, is_lasting)
            }
            // DataFusion's table of one integer is as quick.
            _ if keys.columns.len() == 1 && keys.columns[0].kind().is_primitive() && self.appended.1 == 0 => {
                self.by_runs(keys)
            }
            _ => self.by_codes(keys, &numbers_of::<i64>(&digits, &memo.meanings), &mut memo.groups, is_lasting),
        };
        self.memo = Some(memo);
        groups
    }

    /// Makes a new group of each row.
    fn append(&mut self, keys: Rows) -> std::ops::Range<u32> {
        let first = self.len() as u32;
        self.appended_bytes += keys.columns.iter().map(Vector::array_bytes).sum::<usize>();
        self.appended.1 += keys.len();
        self.appended.0.push(keys);
        first..self.len() as u32
    }

    /// Leaves their groups in `found`. `is_remembered` says that later rows with these keys will not come here.
    fn look_up(&mut self, keys: Rows, is_remembered: bool) -> Result<()> {
        if self.appended.1 == 0 && !(self.may_repeat && is_remembered && self.values.len() > MANY_GROUPS) {
            return self.values.intern(&keys.to_arrays()?, &mut self.found);
        }
        self.is_scattered |= !is_remembered;
        let whole = Rows::new(keys.columns.iter().map(|key| key.whole().clone()).collect(), keys.len());
        self.found = self.append(whole).map(|group| group as usize).collect();
        Ok(())
    }

    /// The last batch's, if it serves this one too.
    fn memo_for(&mut self, digits: &[Digit], rows: usize) -> Option<Memo> {
        let pairs = |memo: &Memo| memo.meanings.clone().into_iter().zip(digits.iter().map(|digit| &digit.meaning));
        let has_same_sources =
            |memo: &Memo| memo.meanings.len() == digits.len() && pairs(memo).all(|(own, new)| own.has_source_of(new));
        let last = self.memo.take().filter(has_same_sources);
        let rows = rows as u64 + last.as_ref().map_or(0, |memo| memo.rows);
        let meanings: Vec<_> = match &last {
            Some(memo) => pairs(memo).map(|(own, new)| own.widened(new)).collect(),
            None => digits.iter().map(|digit| digit.meaning.clone()).collect(),
        };
        let span = span_of(meanings.iter())?;
        let is_dense = span <= DENSE_SLOTS.1.min(DENSE_SLOTS.0 * rows.max(64));
        let serves = |memo: &Memo| {
            pairs(memo).all(|(own, new)| own.covers(new)) && is_dense == matches!(memo.groups, NumberMap::Dense(_))
        };
        let fresh = || if is_dense { NumberMap::dense(span as usize) } else { NumberMap::hashed(64) };
        Some(Memo { groups: last.filter(serves).map_or_else(fresh, |memo| memo.groups), meanings, rows })
    }

    fn by_codes<N: Lane>(
        &mut self,
        keys: &Rows,
        codes: &[N],
        memo: &mut NumberMap,
        is_lasting: bool,
    ) -> Result<Vec<u32>> {
        /// The rows up to here show a few groups, so that the others need not be passed over twice.
        const HEAD: usize = 256;
        let mut groups = Vec::new();
        for end in [HEAD, codes.len()].into_iter().skip(usize::from(codes.len() < 8 * HEAD)) {
            groups = memo.get_all(&codes[..end]);
            let unknown = set_rows(&mask_of(&groups, |group| group == 0));
            if unknown.is_empty() {
                continue;
            }
            let mut firsts = Vec::new();
            for &row in &unknown {
                let slot = memo.slot(codes[row as usize].get() as u64);
                if *slot == 0 {
                    *slot = PENDING | firsts.len() as u32;
                    firsts.push(row);
                }
                groups[row as usize] = *slot;
            }
            let firsts = RowNumbers::from(firsts);
            self.look_up(keys.pick(&firsts), is_lasting)?;
            for (&row, &group) in firsts.iter().zip(&self.found) {
                *memo.slot(codes[row as usize].get() as u64) = group as u32 + 1;
            }
            for row in unknown {
                groups[row as usize] = self.found[(groups[row as usize] & !PENDING) as usize] as u32 + 1;
            }
        }
        in_vectors!({
            for group in &mut groups {
                *group -= 1;
            }
        });
        Ok(groups)
    }

    fn by_runs(&mut self, keys: &Rows) -> Result<Vec<u32>> {
        let arrays = keys.to_arrays()?;
        let runs = (self.resting == 0).then(|| repeated_runs(&arrays)).transpose().map_err(external)?;
        let Some(runs) = runs.filter(|runs| (runs.len() - 1) * 2 <= keys.len()) else {
            self.resting = self.resting.checked_sub(1).unwrap_or(REST);
            self.look_up(keys.clone(), false)?;
            return Ok(mapped(&self.found, |group| group as u32));
        };
        self.look_up(keys.pick(&runs.slice(0, runs.len() - 1)), false)?;
        Ok(gathered(&mapped(&self.found, |group| group as u32), &repeat_indices(&runs)))
    }
}
