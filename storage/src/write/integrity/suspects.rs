//! Keys that may break a constraint, and the check of whether they do.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat;
use merged_index_columns::{ConstraintKind, Error, Result};

use super::key_set::KeySet;
use crate::catalog::{Constraint, Rule, Table};
use crate::read::{KeyOf, Snapshot, whole};
use crate::rows::{Rows, list_values};
use crate::sort::{Keyed, Merge, SortMemory, Sorted, Sorter, spill_to_fit};
use crate::write::admission::check;

/// A table with no index on a key is read once for this much of the keys.
const BATCH_BYTES: usize = 32 << 20;

/// A UNIQUE or FOREIGN KEY constraint.
#[derive(Clone)]
pub(crate) struct KeyRule {
    pub constraint: Constraint,
    pub own: KeyOf,
    pub parent: Option<KeyOf>,
}

impl KeyRule {
    /// `None` for a CHECK.
    pub fn of(snapshot: &Snapshot, table: &Arc<Table>, constraint: &Constraint) -> Result<Option<Self>> {
        let (own, parent) = match &constraint.rule {
            Rule::Check(_) => return Ok(None),
            Rule::Unique(unique) => (KeyOf::unique(table, constraint, unique), None),
            Rule::Foreign(key) => {
                let types = snapshot.catalog().compared_types(table, constraint, key)?;
                let parent = KeyOf::columns(snapshot.catalog().parent_of(key), &key.parent_columns, types.clone());
                (KeyOf::columns(table, &constraint.columns, types), Some(parent))
            }
        };
        Ok(Some(Self { constraint: constraint.clone(), own, parent }))
    }

    /// The key is in row `row` of `values`.
    pub fn violation(&self, values: &[ArrayRef], row: usize, has_left: bool) -> Error {
        let (table, name) = (&self.own.table.name, &self.constraint.name);
        let key = |of: &KeyOf, count: usize| format!("({}) = ({})", of.names(), list_values(&values[..count], row));
        let (kind, message) = match &self.parent {
            None => {
                let key = key(&self.own, values.len());
                (ConstraintKind::Unique, format!("UNIQUE violation: duplicate key {key} in table {table}"))
            }
            Some(parent) => {
                let (count, other) = (parent.columns.len(), &parent.table.name);
                let fault = match has_left {
                    true => format!("table {table} still refers to the row {} of table {other}", key(parent, count)),
                    false => format!("the key {} of table {table} is not in table {other}", key(&self.own, count)),
                };
                (ConstraintKind::ForeignKey, format!("FOREIGN KEY violation: {fault}"))
            }
        };
        Error::violated(kind, table, name, format!("{message} (constraint {name})"))
    }

    /// Those of `keys`, which are distinct, that no parent has.
    async fn without_parent(parent: &KeyOf, keys: Keyed, snapshot: &Snapshot) -> Result<Keyed> {
        let mut is_missing = vec![true; keys.len()];
        let mut parents = snapshot.matching(parent, &keys, &[]).await?;
        while let Some((places, _)) = parents.next().await? {
            places.values().iter().for_each(|&place| is_missing[place as usize] = false);
        }
        drop(parents);
        keys.filter(is_missing.into())
    }
}

/// The keys of new rows.
pub(crate) struct Arrivals {
    pub rule: KeyRule,
    pub sorter: Sorter,
    seen: u64,
    /// The parent's keys when the statement began. If it removes one, that is noted as a departure.
    parent_keys: Option<Option<KeySet>>,
}

impl Arrivals {
    pub fn new(rule: KeyRule) -> Self {
        Self { rule, sorter: Sorter::default(), seen: 0, parent_keys: None }
    }

    pub async fn note(&mut self, rows: &Rows, snapshot: &Snapshot, memory: &SortMemory) -> Result<()> {
        /// Reading all of a parent's keys pays once this share of as many rows have come.
        const SHARE: u64 = 64;
        const FEW: u64 = 256;
        let (values, mut is_suspect) = self.rule.own.values(rows, snapshot)?;
        if self.rule.constraint.foreign_key().is_some_and(|key| key.matches_fully) {
            let has_value = values.iter().map(|own| whole(std::slice::from_ref(own))).reduce(|a, b| &a | &b);
            if let Some(row) = has_value.and_then(|any| (&any & &!&is_suspect).set_indices().next()) {
                return Err(self.rule.violation(&values, row, false));
            }
        }
        self.seen += rows.len() as u64;
        if let Some(parent) = &self.rule.parent {
            if self.parent_keys.is_none() && self.seen > FEW.max(snapshot.row_count(&parent.table) / SHARE) {
                let share = memory.limit() / self.rule.own.table.constraints.len();
                self.parent_keys = Some(Box::pin(KeySet::of(parent, snapshot, share)).await?);
            }
            if let Some(Some(keys)) = &self.parent_keys {
                is_suspect = &is_suspect & &keys.lacks(&values)?;
            }
        }
        if is_suspect.count_set_bits() == 0 {
            return Ok(());
        }
        let count = values.len();
        self.sorter.push(Keyed::of_key(values, count, is_suspect)?)
    }

    pub async fn sorted(self, snapshot: &Snapshot, memory: &SortMemory) -> Result<Suspects> {
        let keys = self.sorter.finish(&snapshot.environment.folder, memory).await?;
        Ok(Suspects { rule: Arc::new(self.rule), keys: Arc::new(keys), have_left: false })
    }
}

#[derive(Clone)]
pub(crate) struct Suspects {
    pub rule: Arc<KeyRule>,
    /// Their first columns are the key's values.
    pub keys: Arc<Sorted>,
    /// Whether they are keys that parents had.
    pub have_left: bool,
}

impl Suspects {
    pub async fn check(&self, snapshot: &Snapshot) -> Result<()> {
        let (rule, mut batches) = (&*self.rule, self.keys.all());
        while let Some(mut keys) = next_distinct(&mut batches)? {
            if let Some(parent) = &rule.parent {
                keys = KeyRule::without_parent(parent, keys, snapshot).await?;
            }
            // A key with no parent may be in no row, and a unique key in one.
            let mut is_full = vec![rule.parent.is_some(); keys.len()];
            let mut rows = snapshot.matching(&rule.own, &keys, &[]).await?;
            while let Some((places, _)) = rows.next().await? {
                let mut places = places.values().iter().map(|&place| place as usize);
                if let Some(place) = places.find(|&place| std::mem::replace(&mut is_full[place], true)) {
                    return Err(rule.violation(&keys.columns, place, self.have_left));
                }
            }
        }
        Ok(())
    }
}

/// Many of the keys, each once.
pub(crate) fn next_distinct(batches: &mut Merge) -> Result<Option<Keyed>> {
    let (mut parts, mut bytes) = (Vec::<Keyed>::new(), 0);
    while bytes < BATCH_BYTES
        && let Some(batch) = batches.next().transpose()?
    {
        bytes += batch.bytes();
        parts.push(batch);
    }
    let Some(first) = parts.first() else { return Ok(None) };
    let joined = |array: &dyn Fn(&Keyed) -> &dyn Array| concat(&parts.iter().map(array).collect::<Vec<_>>());
    let keys = joined(&|part| &part.keys)?.as_binary::<i64>().clone();
    let columns = (0..first.columns.len()).map(|column| joined(&|part| &part.columns[column]));
    let all = Keyed { columns: columns.collect::<Result<_, _>>()?, keys };
    let is_first =
        BooleanBuffer::collect_bool(all.len(), |row| row == 0 || all.keys.value(row - 1) != all.keys.value(row));
    all.filter(is_first).map(Some)
}

/// Checks all of a table's rows against one of its constraints.
pub async fn validate(
    snapshot: &Snapshot,
    table: &Arc<Table>,
    constraint: &Constraint,
    memory: &SortMemory,
) -> Result<()> {
    let Some(rule) = KeyRule::of(snapshot, table, constraint)? else {
        // The others are not read, and so are NULL.
        let mut all = snapshot.all_rows(table, [&constraint.columns[..], &table.identity()[..1]].concat());
        while let Some(rows) = all.next().await? {
            check(table, constraint, &rows.columns(table, &table.user_columns()), snapshot)?;
        }
        return Ok(());
    };
    let (mut all, mut arrivals) = (snapshot.all_rows(table, rule.own.inputs()), Arrivals::new(rule));
    while let Some(rows) = all.next().await? {
        arrivals.note(&rows, snapshot, memory).await?;
        spill_to_fit(&mut [&mut arrivals.sorter], &snapshot.environment.folder, memory).await?;
    }
    arrivals.sorted(snapshot, memory).await?.check(snapshot).await
}
