//! An `INSERT` of values, and an `UPDATE` or `DELETE` of few rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::take_arrays;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use merged_index_storage::{Change, ColumnId, Generated, Snapshot, Table};

use super::access::concatenated;
use super::compiler::{Compiler, column, stored_as};
use super::lookup_join::LookupJoin;
use super::query::Outputs;
use super::rows::{ColumnNumber, Formula, Rows, Stop, Tried, require};
use super::shape::{Home, Shape, in_terms_of};
use crate::sql::writes::{PlannedChange, PlannedInsert, RowQuery};

pub(super) struct DirectWrite {
    pub table: Arc<Table>,
    action: Action,
    /// With the numbers of the table's columns.
    returning: Option<(Vec<ColumnNumber>, Outputs)>,
}

enum Action {
    Insert {
        rows: Vec<Vec<Formula>>,
        on_conflict: OnConflict,
    },
    /// `new` is the row that is stored, or else the one that is returned.
    Change {
        source: LookupJoin,
        old: Vec<Formula>,
        new: Vec<Formula>,
        assigned: Option<Vec<ColumnId>>,
    },
}

enum OnConflict {
    Fail,
    Replace,
    /// On the keys of these names, or on any.
    Skip(Option<Vec<String>>),
    Update(Vec<String>, Upsert),
}

struct Upsert {
    /// Those of the stored row, then those of the new one.
    columns: Vec<ColumnNumber>,
    condition: Option<Formula>,
    new: Vec<Formula>,
    assigned: Vec<ColumnId>,
}

/// What a write has staged.
#[derive(Default)]
pub(super) struct Staged {
    pub count: u64,
    pub returned: Option<RecordBatch>,
    /// The new rows' primary keys, if those are one column.
    pub new_keys: Option<ArrayRef>,
}

/// The values of a query, and the shape of its input.
fn taken_apart(query: &RowQuery, home: Home, compiler: &mut Compiler) -> Tried<(Vec<Expr>, Shape)> {
    let shape = Shape::of(&query.input, home, compiler)?;
    require(shape.is_plain())?;
    let values = query.values.iter().map(|own| in_terms_of(own, query.input.schema(), &shape.outputs));
    Ok((values.collect::<Tried<_>>()?, shape))
}

fn numbers_of(shape: &Shape) -> Vec<ColumnNumber> {
    shape.tables.iter().flat_map(|own| own.columns.clone()).collect()
}

/// The first of `values`, in the types of the table's columns.
fn whole_row(values: Vec<Expr>, table: &Table, compiler: &mut Compiler) -> Tried<Vec<Formula>> {
    let stored = |(value, column): (Expr, ColumnId)| {
        let value = stored_as(value, table.data_type(column), &compiler.fields);
        compiler.formula(value)
    };
    values.into_iter().zip(table.user_columns()).map(stored).collect()
}

impl DirectWrite {
    fn returning(
        query: Option<RowQuery>,
        home: Home,
        compiler: &mut Compiler,
    ) -> Tried<Option<(Vec<ColumnNumber>, Outputs)>> {
        let Some(query) = query else { return Ok(None) };
        let (values, shape) = taken_apart(&query, home, compiler)?;
        let planned = Projection::try_new(query.values.clone(), Arc::new(query.input_of(&[])?.build()?))?;
        Ok(Some((numbers_of(&shape), Outputs::new(values, &planned.schema, compiler)?)))
    }

    pub fn of_insert(planned: PlannedInsert, home: Home, compiler: &mut Compiler) -> Tried<Self> {
        let PlannedInsert { table, plan, replaces, conflict_keys, upsert, returning } = planned;
        let on_conflict = match (conflict_keys, upsert) {
            (Some(Some(keys)), Some(upsert)) => {
                let (mut values, shape) = taken_apart(&upsert.rows, home, compiler)?;
                let condition = values.pop_if(|_| upsert.has_condition).map(|own| compiler.formula(own)).transpose()?;
                let new = whole_row(values, &table, compiler)?;
                OnConflict::Update(
                    keys,
                    Upsert { columns: numbers_of(&shape), condition, new, assigned: upsert.assigned },
                )
            }
            (Some(keys), _) => OnConflict::Skip(keys),
            (None, _) if replaces => OnConflict::Replace,
            (None, _) => OnConflict::Fail,
        };
        let returning = Self::returning(returning, home, compiler)?;
        let LogicalPlan::Dml(write) = &plan else { return Err(Stop::Declined) };
        compiler.runs_once = true;
        let rows =
            rows_of(&write.input)?.into_iter().map(|row| whole_row(row, &table, compiler)).collect::<Tried<_>>()?;
        Ok(Self { table, action: Action::Insert { rows, on_conflict }, returning })
    }

    pub fn of_change(planned: PlannedChange, home: Home, snapshot: &Snapshot, compiler: &mut Compiler) -> Tried<Self> {
        let PlannedChange { table, has_others, rows, assigned, returning } = planned;
        require(!has_others)?;
        let (values, shape) = taken_apart(&rows, home, compiler)?;
        let [target] = &shape.tables[..] else { return Err(Stop::Declined) };
        let number_of = |own: ColumnId| target.columns.clone().find(|&number| target.column_at(number) == own);
        let old = home.catalog.entry_columns(&table).into_iter().filter_map(number_of).map(column);
        let (old, new) = (compiler.formulas(old)?, whole_row(values, &table, compiler)?);
        let returning = Self::returning(returning, home, compiler)?;
        let source = LookupJoin::new(shape.tables, shape.conditions, snapshot, compiler)?;
        Ok(Self { table, action: Action::Change { source, old, new, assigned }, returning })
    }

    /// Whether a run with many values for each parameter does what a run for each would do.
    pub fn takes_batches(&self) -> bool {
        let is_plain = |rows: &[_], on_conflict: &_| rows.len() == 1 && matches!(on_conflict, &OnConflict::Fail);
        let refers_to_itself =
            self.table.constraints.iter().any(|own| own.foreign_key().is_some_and(|key| key.parent == self.table.id));
        matches!(&self.action, Action::Insert { rows, on_conflict } if is_plain(rows, on_conflict)) && !refers_to_itself
    }

    /// `start` has one row, or for a batch, one for each row of values.
    pub async fn stage(&self, start: Rows<'_>, change: &mut Change) -> Tried<Staged> {
        let (mut staged, mut shown) = (Staged::default(), Vec::new());
        match &self.action {
            Action::Insert { rows, on_conflict } => {
                let mut new = concatenated(rows.iter().map(|row| start.evaluate(row)).collect::<Tried<_>>()?)?;
                // In a batch, a row would be numbered after the rows that follow it.
                let is_mixed = |(&own, how): (&ColumnId, &Generated)| {
                    matches!(how, Generated::AboveAll) && (1..start.len).contains(&new[own].null_count())
                };
                require(!self.table.generated.iter().any(is_mixed))?;
                let is_numbered = !self.table.generated.is_empty();
                if is_numbered || self.returning.is_some() || !matches!(on_conflict, OnConflict::Fail) {
                    new = change.admitted(&new).map_err(Stop::failed)?;
                }
                match on_conflict {
                    OnConflict::Fail | OnConflict::Replace => {}
                    OnConflict::Skip(keys) => {
                        let mut conflicts = change
                            .conflicts(|name| keys.as_ref().is_none_or(|keys| keys.iter().any(|own| own == name)))?;
                        new = Box::pin(conflicts.free_rows(&new)).await.map_err(Stop::failed)?;
                    }
                    OnConflict::Update(keys, upsert) => {
                        let updated;
                        (new, updated) = Box::pin(upsert.stage(keys, &new, &start, change)).await?;
                        shown.extend(updated);
                    }
                }
                if !new[0].is_empty() {
                    match on_conflict {
                        OnConflict::Replace => Box::pin(change.upsert(&new)).await,
                        _ => change.insert(&new).await,
                    }
                    .map_err(Stop::failed)?;
                    staged.new_keys =
                        if let [key] = self.table.primary_key[..] { Some(new[key].clone()) } else { None };
                }
                shown.push(new);
                staged.count = shown.iter().map(|rows| rows[0].len() as u64).sum();
            }
            Action::Change { source, old, new, assigned } => {
                let rows = source.rows(start.clone(), change.snapshot()).await?;
                let (old, mut new) = (rows.evaluate(old)?, rows.evaluate(new)?);
                match assigned {
                    _ if rows.len == 0 => Ok(()),
                    Some(assigned) => {
                        if self.returning.is_some() {
                            new = change.admitted(&new).map_err(Stop::failed)?;
                        }
                        change.update(&old, &new, assigned).await
                    }
                    None => change.delete(&old).await,
                }
                .map_err(Stop::failed)?;
                staged.count = rows.len as u64;
                shown.push(new);
            }
        }
        if let Some((numbers, outputs)) = &self.returning {
            let rows = start.others(staged.count as usize).with(numbers.iter().copied(), concatenated(shown)?);
            staged.returned = Some(outputs.of(&rows)?);
        }
        Ok(staged)
    }
}

/// The values of all the table's columns in each row of `VALUES`.
fn rows_of(plan: &LogicalPlan) -> Tried<Vec<Vec<Expr>>> {
    match plan {
        LogicalPlan::Values(values) => {
            let bare = |row: &Vec<Expr>| row.iter().map(|own| own.clone().unalias_nested().data).collect();
            Ok(values.values.iter().map(bare).collect())
        }
        LogicalPlan::Projection(Projection { expr, input, .. }) => {
            let picked = |row: Vec<Expr>| expr.iter().map(|own| in_terms_of(own, input.schema(), &row)).collect();
            rows_of(input)?.into_iter().map(picked).collect()
        }
        _ => Err(Stop::Declined),
    }
}

impl Upsert {
    /// Returns the rows of `new` that meet none, and any that it has updated.
    async fn stage(
        &self,
        keys: &[String],
        new: &[ArrayRef],
        start: &Rows<'_>,
        change: &mut Change,
    ) -> Tried<(Vec<ArrayRef>, Option<Vec<ArrayRef>>)> {
        let table = change.table();
        let wanted = [table.user_columns(), change.snapshot().catalog().entry_columns(table)].concat();
        let mut conflicts = change.conflicts(|name| keys.iter().any(|own| own == name))?;
        let [free, excluded, mut old] = conflicts.split(new, &wanted).await.map_err(Stop::failed)?;
        if excluded[0].is_empty() {
            return Ok((free, None));
        }
        let mut entries = old.split_off(new.len());
        let mut rows = start.others(excluded[0].len()).with(self.columns.iter().copied(), [old, excluded].concat());
        if let Some(condition) = &self.condition {
            let passing = rows.passing(condition)?;
            (rows, entries) = (rows.take(&passing)?, take_arrays(&entries, &passing, None)?);
        }
        if rows.len == 0 {
            return Ok((free, None));
        }
        let updated = change.admitted(&rows.evaluate(&self.new)?).map_err(Stop::failed)?;
        change.update(&entries, &updated, &self.assigned).await.map_err(Stop::failed)?;
        Ok((free, Some(updated)))
    }
}
