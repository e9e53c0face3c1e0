//! One table's part in a read: its filters, the columns that the index lacks, and its output.

mod domain;
mod hint;
mod pruning;
mod rows;

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::physical_expr::expressions::Column;
use merged_index_storage::{Catalog, ColumnId, KeyRanges, Placement, SelectedMember, Table};
use merged_index_vectors::{Formula, Sieve};

pub(crate) use crate::expressions::Expression;
use domain::KeyColumn;
pub use domain::{key_prefix, stored_values};
pub(crate) use hint::Hint;

use crate::config::MergedIndexConfig;
use crate::expressions::{compile, position_or_push};
use crate::table_read::{TableRead, column_field};

/// A chunk's rows pass through three layouts, which all start with the `kept` columns: as read,
/// with the columns that only filters use; cut to `kept`; and with the `fetched` columns.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    pub placement: Placement,
    pub table: Arc<Table>,
    read: Vec<ColumnId>,
    pub read_schema: SchemaRef,
    kept: usize,
    /// Over the columns as read.
    pub early_filters: Vec<Expression>,
    pub is_narrow: bool,
    work: Arc<Work>,
    pub fetched: Vec<ColumnId>,
    /// Where the columns that find a row in its table are, among the kept ones.
    address: Vec<usize>,
    full_schema: SchemaRef,
    pub late_filters: Vec<Expression>,
    outputs: Vec<Expression>,
    pub schema: SchemaRef,
    /// For each key column, the values that the filters leave possible.
    pub domains: Vec<KeyRanges>,
}

/// A side's expressions, as they are evaluated.
#[derive(Debug)]
struct Work {
    early: Sieve,
    late: Sieve,
    outputs: Vec<Formula>,
}

impl Side {
    pub fn new(catalog: &Catalog, placement: Placement, request: &TableRead, props: &ExecutionProps) -> Result<Self> {
        let table = &request.table;
        let is_held = |column: &ColumnId| placement.member().holds(table, *column);
        let (mut early, mut late) = (Vec::new(), Vec::new());
        for filter in &request.filters {
            let needs_fetch =
                |part: &Expr| !request.columns_in([part]).is_ok_and(|columns| columns.iter().all(is_held));
            let (after, before): (Vec<_>, Vec<_>) =
                split_conjunction(filter).into_iter().cloned().partition(|part| !late.is_empty() || needs_fetch(part));
            early.extend(conjunction(before));
            late.extend(conjunction(after));
        }

        let (mut read, fetched): (Vec<_>, Vec<_>) =
            request.columns_in(request.columns.iter().chain(&late))?.into_iter().partition(is_held);
        let address = if fetched.is_empty() { Vec::new() } else { catalog.address_columns(table) };
        let address = address.into_iter().map(|column| position_or_push(&mut read, column)).collect();
        let kept = read.len();
        let full_schema = schema_of(table, read.iter().chain(&fetched));
        request.columns_in(&early)?.into_iter().for_each(|column| _ = position_or_push(&mut read, column));
        let read_schema = schema_of(table, read.iter());

        let early_filters = compile(&early, &read_schema, props)?;
        let outputs = compile(&request.columns, &full_schema, props)?;
        let fields = outputs.iter().map(|output| output.return_field(&full_schema)).collect::<Result<Vec<_>>>()?;
        let (late_filters, is_narrow) = (compile(&late, &full_schema, props)?, MergedIndexConfig::is_narrow(props));
        let work = Work {
            early: Sieve::new(&early_filters, &read_schema, is_narrow)?,
            late: Sieve::new(&late_filters, &full_schema, is_narrow)?,
            outputs: Formula::of_each(&outputs, &full_schema, is_narrow)?,
        };
        let mut side = Self {
            work: Arc::new(work),
            is_narrow,
            late_filters,
            schema: Arc::new(Schema::new(fields)),
            table: table.clone(),
            domains: Vec::new(),
            placement,
            read,
            read_schema,
            kept,
            early_filters,
            fetched,
            address,
            full_schema,
            outputs,
        };
        side.domains = side.domains_by(|column| {
            side.early_filters.iter().fold(KeyRanges::all(), |domain, filter| domain.intersect(&column.domain(filter)))
        });
        Ok(side)
    }

    /// The values of each key column that `narrow` leaves.
    fn domains_by(&self, narrow: impl Fn(&KeyColumn) -> KeyRanges) -> Vec<KeyRanges> {
        let index = &self.placement.index;
        let mut domains = vec![KeyRanges::all(); index.key_types.len()];
        for (place, column) in index.key_columns(self.placement.member, &self.table) {
            let Some(position) = self.read.iter().position(|&read| read == column) else { continue };
            let (data_type, key_type) = (self.table.data_type(column), &index.key_types[place]);
            domains[place] = narrow(&KeyColumn { position, data_type, key_type });
        }
        domains
    }

    /// Its own domains, as `hints` narrow them. It seeks no more than `most_seeks` keys of a join's.
    pub fn domains_under(&self, hints: &[Hint], most_seeks: usize) -> Vec<KeyRanges> {
        let is_first_level = |column: &KeyColumn| {
            self.placement
                .member()
                .columns_at(&self.table, 0)
                .is_some_and(|key| key.contains(&self.read[column.position]))
        };
        let hinted = self.domains_by(|column| {
            let domains = hints.iter().map(|hint| hint.domain(column, most_seeks, is_first_level(column)));
            domains.fold(KeyRanges::all(), |all, own| all.intersect(&own))
        });
        hinted.iter().zip(&self.domains).map(|(hinted, own)| hinted.intersect(own)).collect()
    }

    /// The levels below the first whose keys `domains` narrow, each with its own.
    pub fn narrowed_levels<'a>(&'a self, domains: &'a [KeyRanges]) -> impl Iterator<Item = (usize, &'a [KeyRanges])> {
        let lower = self.placement.member().levels(&self.table).filter(|(level, _)| *level > 0);
        let own = lower.map(|(level, _)| (level, &domains[self.placement.index.level(level)]));
        own.filter(|(_, domains)| !domains.iter().all(KeyRanges::is_all))
    }

    pub fn selected(&self, hints: &[Hint]) -> SelectedMember {
        let mut selected = SelectedMember::new(&self.placement, &self.table, self.read.clone());
        let filters: Vec<_> = self.early_filters.iter().chain(hints.iter().filter_map(Hint::filter)).cloned().collect();
        let keys: Vec<_> = hints.iter().filter_map(Hint::keys).map(|(column, keys)| (column, keys.clone())).collect();
        if !filters.is_empty() || !keys.is_empty() {
            selected.filter =
                Some(Arc::new(pruning::Pruner::new(filters, keys, self.read_schema.clone(), self.read.clone())));
        }
        selected
    }

    pub fn has_filters(&self) -> bool {
        !self.early_filters.is_empty() || !self.late_filters.is_empty()
    }

    /// Whether rows cost more than passing them on.
    pub fn has_work(&self) -> bool {
        self.has_filters()
            || !self.fetched.is_empty()
            || self.outputs.iter().any(|output| output.downcast_ref::<Column>().is_none())
    }

    /// The table's column that an output is a plain copy of.
    pub fn output_column(&self, output: usize) -> Option<ColumnId> {
        self.column_at(self.outputs[output].downcast_ref::<Column>()?.index())
    }

    /// The table's column whose order an output has.
    pub fn output_order(&self, output: usize) -> Option<ColumnId> {
        self.column_at(domain::widened_column(&self.outputs[output], &self.full_schema)?)
    }

    /// An output that is a kept column, which a hint can test before any fetch, and the place of that column.
    pub fn kept_output(&self, output: usize) -> Option<(&Expression, usize)> {
        let position = domain::widened_column(&self.outputs[output], &self.full_schema)?;
        (position < self.kept).then(|| (&self.outputs[output], position))
    }

    /// The table's column, of those that are read.
    pub fn read_column(&self, position: usize) -> ColumnId {
        self.read[position]
    }

    fn column_at(&self, position: usize) -> Option<ColumnId> {
        self.read[..self.kept].iter().chain(&self.fetched).nth(position).copied()
    }

    /// `filter` is over its kept columns.
    pub fn hint(&self, filter: Expression) -> Result<Hint> {
        Hint::of_filter(filter, &self.read_schema, self.is_narrow)
    }
}

fn schema_of<'a>(table: &Table, columns: impl Iterator<Item = &'a ColumnId>) -> SchemaRef {
    Arc::new(Schema::new(columns.map(|&column| column_field(table, column)).collect::<Vec<_>>()))
}
