//! MERGE as a join of its source with its target, in which each row picks its clause.

use datafusion::arrow::datatypes::FieldRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{DFSchema, JoinType, Result, ScalarValue, TableReference};
use datafusion::logical_expr::dml::{MergeIntoAction, MergeIntoClause, MergeIntoClauseKind, MergeIntoOp};
use datafusion::logical_expr::{Case, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, col, lit};
use merged_index_operators::{MergeAction, WriteKind};
use merged_index_provider::MergedIndexTableProvider;
use merged_index_storage::ROW_ID;

use super::queries::{columns_of, numbered, scan_with_row_id};

const HAS_SOURCE: &str = "__merge_source";
const CLAUSE: &str = "__merge_clause";

pub(super) fn merged_rows(
    merge: &MergeIntoOp,
    name: &TableReference,
    table: &MergedIndexTableProvider,
    source: LogicalPlan,
) -> Result<(WriteKind, LogicalPlan)> {
    use MergeIntoClauseKind::*;
    let target = scan_with_row_id(name.clone(), table)?;
    let old = columns_of(&target);
    let identity = table.table().identity()[0];
    let has_target = old[if identity == ROW_ID { old.len() - 1 } else { identity }].clone().is_not_null();
    let has = |kinds: &[MergeIntoClauseKind]| merge.clauses.iter().any(|clause| kinds.contains(&clause.kind));
    let join_type = match (has(&[NotMatched, NotMatchedByTarget]), has(&[NotMatchedBySource])) {
        (false, false) => JoinType::Inner,
        (true, false) => JoinType::Left,
        (false, true) => JoinType::Right,
        (true, true) => JoinType::Full,
    };
    let joined =
        with_column(source, lit(true).alias(HAS_SOURCE))?.join_on(target, join_type, [merge.on.clone()])?.build()?;

    let applies = |clause: &MergeIntoClause| {
        let rows = match clause.kind {
            Matched => has_target.clone().and(col(HAS_SOURCE).is_not_null()),
            NotMatched | NotMatchedByTarget => !has_target.clone(),
            NotMatchedBySource => col(HAS_SOURCE).is_null(),
        };
        // Not AND, which might evaluate the predicate on rows that it is not meant for.
        clause.predicate.clone().map_or(rows.clone(), |predicate| first_of(vec![(rows, predicate)], Some(lit(false))))
    };
    let clause = first_of(
        merge.clauses.iter().zip(0u32..).map(|(clause, number)| (applies(clause), lit(number))).collect(),
        None,
    );
    let rows = with_column(joined, clause.alias(CLAUSE))?.filter(col(CLAUSE).is_not_null())?.build()?;

    let numbered_clauses =
        || merge.clauses.iter().zip(0u32..).map(|(clause, number)| (col(CLAUSE).eq(lit(number)), &clause.action));
    let (mut columns, mut assigned) = (old.clone(), Vec::new());
    for (column, field) in table.table().schema.fields().iter().enumerate() {
        let mut values = Vec::new();
        for (is_chosen, action) in numbered_clauses() {
            if let Some(value) = value_of(action, column, field, table, rows.schema())? {
                assigned.extend(matches!(action, MergeIntoAction::Update(_)).then_some(column));
                values.push((is_chosen, value));
            }
        }
        columns.push(if values.is_empty() { old[column].clone() } else { first_of(values, Some(old[column].clone())) });
    }
    let code = |action: &MergeIntoAction| match action {
        MergeIntoAction::Insert { .. } => MergeAction::Insert,
        MergeIntoAction::Update(_) => MergeAction::Update,
        MergeIntoAction::Delete => MergeAction::Delete,
    };
    columns.push(first_of(
        numbered_clauses().map(|(is_chosen, action)| (is_chosen, lit(code(action) as i8))).collect(),
        None,
    ));
    Ok((WriteKind::Merge(assigned), numbered(rows, columns)?))
}

/// What `action` gives a column, if it does not leave it as it is.
fn value_of(
    action: &MergeIntoAction,
    column: usize,
    field: &FieldRef,
    table: &MergedIndexTableProvider,
    schema: &DFSchema,
) -> Result<Option<Expr>> {
    let value = match action {
        MergeIntoAction::Delete => None,
        MergeIntoAction::Update(assignments) => {
            assignments.iter().find(|(name, _)| name == field.name()).map(|(_, value)| value.clone())
        }
        MergeIntoAction::Insert { columns, values } => {
            let place =
                if columns.is_empty() { Some(column) } else { columns.iter().position(|name| name == field.name()) };
            let given = place.and_then(|place| values.get(place)).or_else(|| table.get_column_default(field.name()));
            Some(given.cloned().unwrap_or_else(|| lit(ScalarValue::Null)))
        }
    };
    value.map(|value| value.cast_to(field.data_type(), schema)).transpose()
}

fn with_column(plan: LogicalPlan, column: Expr) -> Result<LogicalPlanBuilder> {
    let columns = [columns_of(&plan), vec![column]].concat();
    LogicalPlanBuilder::from(plan).project(columns)
}

fn first_of(branches: Vec<(Expr, Expr)>, otherwise: Option<Expr>) -> Expr {
    Expr::Case(Case::new(
        None,
        branches.into_iter().map(|(when, then)| (Box::new(when), Box::new(then))).collect(),
        otherwise.map(Box::new),
    ))
}
