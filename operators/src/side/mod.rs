//! One table's part in a read: its filters, the columns that the index lacks, and its output.

mod domain;
mod hint;
mod pruning;
mod rows;
mod short_strings;

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use merged_index_storage::{Catalog, ColumnId, KeyRanges, Placement, SelectedMember, Table};

pub use domain::{key_prefix, stored_values};
pub(crate) use hint::Hint;
use short_strings::quickened;

pub(crate) use crate::expressions::Expression;
use crate::expressions::{compile, position_or_push};
use crate::table_read::{TableRead, column_field};

/// A chunk's rows pass through three layouts, which all start with the `kept` columns: as read,
/// with the columns that only filters use; cut to `kept`; and with the `fetched` columns.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    pub place: Placement,
    pub table: Arc<Table>,
    read: Vec<ColumnId>,
    read_schema: SchemaRef,
    kept: usize,
    /// Over the columns as read.
    pub early_filters: Vec<Expression>,
    /// The same, as they are evaluated.
    early_tests: Vec<Expression>,
    /// Whether testing a row costs less than copying it.
    has_cheap_tests: bool,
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

impl Side {
    pub fn new(catalog: &Catalog, place: Placement, request: &TableRead, props: &ExecutionProps) -> Result<Self> {
        let table = &request.table;
        let is_held = |column: &ColumnId| place.member().holds(table, *column);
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
        let mut side = Self {
            early_tests: early_filters.iter().map(|filter| quickened(filter, &read_schema)).collect::<Result<_>>()?,
            has_cheap_tests: matches!(&early_filters[..], [filter] if is_cheap(filter, &read_schema)),
            late_filters: compile(&late, &full_schema, props)?,
            schema: Arc::new(Schema::new(fields)),
            table: table.clone(),
            domains: Vec::new(),
            place,
            read,
            read_schema,
            kept,
            early_filters,
            fetched,
            address,
            full_schema,
            outputs,
        };
        side.domains = side.domains_under(&side.early_filters);
        Ok(side)
    }

    /// The values of each key column that can pass `filters`, which are over the columns as read.
    pub fn domains_under(&self, filters: &[Expression]) -> Vec<KeyRanges> {
        let index = &self.place.index;
        let mut domains = vec![KeyRanges::all(); index.key_types.len()];
        for (place, column) in index.key_columns(self.place.member, &self.table) {
            let Some(position) = self.read.iter().position(|&read| read == column) else { continue };
            let (data_type, key_type) = (self.table.data_type(column), &index.key_types[place]);
            let column = domain::KeyColumn { position, data_type, key_type };
            domains[place] =
                filters.iter().fold(KeyRanges::all(), |domain, filter| domain.intersect(&column.domain(filter)));
        }
        domains
    }

    /// The levels below the first whose keys `domains` narrow, each with its own.
    pub fn narrowed_levels<'a>(&'a self, domains: &'a [KeyRanges]) -> impl Iterator<Item = (usize, &'a [KeyRanges])> {
        let lower = self.place.member().levels(&self.table).filter(|(level, _)| *level > 0);
        let own = lower.map(|(level, _)| (level, &domains[self.place.index.level(level)]));
        own.filter(|(_, domains)| !domains.iter().all(KeyRanges::is_all))
    }

    pub fn selected(&self, hints: &[Hint]) -> SelectedMember {
        let mut selected = SelectedMember::new(&self.place, &self.table, self.read.clone());
        let filters: Vec<_> =
            self.early_filters.iter().cloned().chain(hints.iter().map(|hint| hint.filter.clone())).collect();
        if !filters.is_empty() {
            selected.filter =
                Some(Arc::new(pruning::Pruner::new(filters, self.read_schema.clone(), self.read.clone())));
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

    /// An output that is a kept column, which a hint can test before any fetch.
    pub fn kept_output(&self, output: usize) -> Option<&Expression> {
        let position = domain::widened_column(&self.outputs[output], &self.full_schema)?;
        (position < self.kept).then(|| &self.outputs[output])
    }

    fn column_at(&self, position: usize) -> Option<ColumnId> {
        self.read[..self.kept].iter().chain(&self.fetched).nth(position).copied()
    }
}

/// Comparisons of numbers and dates.
fn is_cheap(filter: &Expression, schema: &Schema) -> bool {
    match filter.downcast_ref::<BinaryExpr>() {
        Some(call) => {
            !call.op().is_numerical_operators() && filter.children().iter().all(|part| is_cheap(part, schema))
        }
        None => {
            (filter.is::<Column>() || filter.is::<Literal>())
                && filter.data_type(schema).is_ok_and(|kind| kind.is_primitive())
        }
    }
}

fn schema_of<'a>(table: &Table, columns: impl Iterator<Item = &'a ColumnId>) -> SchemaRef {
    Arc::new(Schema::new(columns.map(|&column| column_field(table, column)).collect::<Vec<_>>()))
}
