//! A join as the planner asks for it.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{DFSchemaRef, JoinType};
use datafusion::logical_expr::{Cast, Expr, TryCast};
use merged_index_storage::{ColumnId, Index, Placement, Table, widens_losslessly};

use crate::table_read::{TableRead, column_named};
use crate::tree::Kind;

#[derive(Clone, Debug)]
pub struct JoinRequest {
    /// Left and right. All their tables are in one index.
    pub inputs: [JoinInput; 2],
    /// For each input, the one among its [tables](JoinInput::tables) whose key is compared.
    pub anchors: [usize; 2],
    pub join_type: JoinType,
    /// Where the columns that are joined on end in the index's key. They start with their level.
    pub prefix: usize,
    /// Only where no outer join pads an anchor.
    pub nulls_match: bool,
    /// The left input's column that a `NOT IN` tests. Only for an anti join with a table, with no filter.
    pub null_aware: Option<usize>,
    /// With its schema: the left input's columns, then the right's.
    pub filter: Option<(Expr, DFSchemaRef)>,
    /// Of the whole output, laid out as DataFusion lays out a join of this type.
    pub schema: SchemaRef,
}

/// The expressions are over the relation's unqualified columns.
#[derive(Clone, Debug)]
pub struct JoinInput {
    pub relation: Relation,
    /// Each sees only the rows that passed those before it.
    pub filters: Vec<Expr>,
    pub columns: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub enum Relation {
    Member(Placement, Arc<Table>),
    /// Its columns have unique names.
    Join(Arc<JoinRequest>),
}

impl JoinRequest {
    pub fn index(&self) -> &Arc<Index> {
        match &self.inputs[0].relation {
            Relation::Member(placement, _) => &placement.index,
            Relation::Join(join) => join.index(),
        }
    }

    /// From left to right, each with what is asked of it.
    pub fn tables(&self) -> Vec<(&Placement, TableRead)> {
        self.inputs.iter().flat_map(JoinInput::tables).collect()
    }

    /// The input of a column of the output, and its column there. `None` for a mark.
    pub(super) fn source(&self, column: usize) -> Option<(usize, usize)> {
        let ((kind, mirrored), left_width) = (Kind::of(self.join_type), self.inputs[0].columns.len());
        match (kind.outputs_pairs(), usize::from(mirrored)) {
            (true, _) => Some(if column < left_width { (0, column) } else { (1, column - left_width) }),
            (false, kept) => (column < self.inputs[kept].columns.len()).then_some((kept, column)),
        }
    }

    /// The table's number, and its column, that a column of the output has the values of.
    pub fn origin(&self, column: usize) -> Option<(usize, ColumnId)> {
        let (input, column) = self.source(column)?;
        let (table, column) = self.inputs[input].origin(&self.inputs[input].columns[column])?;
        Some((table + input * self.inputs[0].table_count(), column))
    }
}

impl JoinInput {
    pub fn of_member(placement: Placement, TableRead { table, filters, columns }: TableRead) -> Self {
        Self { relation: Relation::Member(placement, table), filters, columns }
    }

    pub fn tables(&self) -> Vec<(&Placement, TableRead)> {
        match &self.relation {
            Relation::Member(place, table) => {
                vec![(
                    place,
                    TableRead { table: table.clone(), filters: self.filters.clone(), columns: self.columns.clone() },
                )]
            }
            Relation::Join(join) => join.tables(),
        }
    }

    pub fn table_count(&self) -> usize {
        match &self.relation {
            Relation::Member(..) => 1,
            Relation::Join(join) => join.inputs.iter().map(Self::table_count).sum(),
        }
    }

    /// Whether an outer join can put NULLs in the place of a row of one of its tables.
    pub fn may_pad(&self, table: usize) -> bool {
        let Relation::Join(join) = &self.relation else { return false };
        let ((kind, mirrored), on_left) = (Kind::of(join.join_type), join.inputs[0].table_count());
        let input = usize::from(table >= on_left);
        kind.pads(input ^ usize::from(mirrored)) || join.inputs[input].may_pad(table - input * on_left)
    }

    /// The table's number, and its column, that `expression` is, but for casts that keep all values apart.
    pub fn origin(&self, expression: &Expr) -> Option<(usize, ColumnId)> {
        self.typed_origin(expression).map(|(origin, _)| origin)
    }

    fn typed_origin<'a>(&'a self, expression: &'a Expr) -> Option<((usize, ColumnId), &'a DataType)> {
        match (expression, &self.relation) {
            (Expr::Alias(alias), _) => self.typed_origin(&alias.expr),
            (Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }), _) => {
                let (origin, from) = self.typed_origin(expr)?;
                widens_losslessly(from, field.data_type()).then(|| (origin, field.data_type()))
            }
            (Expr::Column(column), Relation::Member(_, table)) => {
                column_named(table, &column.name).ok().map(|column| ((0, column), table.data_type(column)))
            }
            (Expr::Column(column), Relation::Join(join)) => {
                let (column, field) = join.schema.fields().find(&column.name)?;
                Some((join.origin(column)?, field.data_type()))
            }
            _ => None,
        }
    }
}
