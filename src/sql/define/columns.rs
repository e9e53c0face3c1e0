//! From a column's declaration to its field, its default and its sequence.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{CreateMemoryTable, DdlStatement, LogicalPlan};
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, ColumnDef, Ident, Query};
use merged_index_dialect::{ColumnType, Declared, SequenceHolder, column_type, parse_expression, text_literal};
use merged_index_storage::{ColumnId, Generated, Objects, Operands, Snapshot, Table, Transaction};

use super::catalog::table_of;
use super::sequences::create_owned_sequence;
use super::stored_sql::{columns_in, with_columns};
use crate::error::{invalid, refuse};
use crate::runner::Runner;
use crate::sql::plan::planned;
use crate::sql::syntax::constraints::{ConstraintKind, ConstraintSpec};
use crate::sql::syntax::objects::SequenceOptions;
use crate::sql::syntax::standard;
use crate::sql::syntax::tables::ColumnSpec;

pub(super) fn type_of(runner: &Runner, column: &ColumnSpec, objects: &Objects) -> Result<ColumnType> {
    let spelled = column.data_type.as_ref().ok_or_else(|| invalid(format!("column {} needs a type", column.name)))?;
    if let Some(collation) = column.collation.as_ref().filter(|own| !orders_by_bytes(&own.to_string())) {
        return refuse!("column {} cannot have COLLATE {collation}: text compares by its bytes", column.name);
    }
    column_type(spelled, objects, runner.local.origin)
}

pub(super) async fn plan_table(
    runner: &Runner,
    columns: Vec<(Ident, &ColumnType)>,
    query: Option<Box<Query>>,
) -> Result<CreateMemoryTable> {
    let column = |(name, own): (_, &ColumnType)| ColumnDef { name, data_type: own.plain.clone(), options: Vec::new() };
    // DataFusion looks up every name, and would read a file that has the table's.
    let table =
        CreateTableBuilder::new(Ident::new("new_table").into()).columns(columns.into_iter().map(column).collect());
    match planned(runner, standard(ast::Statement::CreateTable(table.query(query).build()))).await? {
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(plan)) => Ok(plan),
        other => internal_err!("CREATE TABLE was planned as {}", other.display()),
    }
}

/// A nullable one.
pub(super) async fn field_of(runner: &Runner, name: &Ident, own: &ColumnType) -> Result<Field> {
    Ok(typed(plan_table(runner, vec![(name.clone(), own)], None).await?.input.schema().field(0), own))
}

/// Gives a column of a table that is not yet stored so its NOT NULL, its default and the way that it is
/// generated. Returns its domains' checks.
pub(super) fn define_column(
    table: &mut Table,
    column: ColumnId,
    (spec, own): (&ColumnSpec, &ColumnType),
    objects: &Objects,
) -> Result<Vec<ConstraintSpec>> {
    let is_numbered = sequence_options(spec, own).is_some();
    if spec.default.is_some() && (is_numbered || spec.generated.is_some()) {
        return refuse!("column {} is generated, and so cannot have a DEFAULT", spec.name);
    }
    let not_null = spec.not_null || is_numbered || own.domains.iter().any(|domain| domain.not_null);
    edit_field(table, column, |field| field.with_nullable(!not_null));
    let of_domain =
        own.domains.iter().find_map(|domain| domain.default.as_deref()).map(parse_expression).transpose()?;
    table.defaults.extend(spec.default.as_ref().or(of_domain.as_ref()).map(|own| (column, default_text(own, objects))));
    table.generated.extend(spec.generated.as_ref().map(|(how, _)| (column, how.clone())));
    domain_checks(table.column_name(column), own)
}

/// Once the column is stored, gives it its sequence if it has one, and checks its SQL.
pub(super) async fn complete_column(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &str,
    column: ColumnId,
    (spec, own): (&ColumnSpec, &ColumnType),
) -> Result<()> {
    if let Some(options) = sequence_options(spec, own) {
        number_column(runner, transaction, table, column, &options).await?;
    }
    check_column(transaction.snapshot(), &*table_of(transaction, table)?, column)
}

/// Makes a new sequence the column's default.
pub(super) async fn number_column(
    runner: &Runner,
    transaction: &mut Transaction,
    table: &str,
    column: ColumnId,
    options: &SequenceOptions,
) -> Result<()> {
    let mut table = Table::clone(&*table_of(transaction, table)?);
    let name = create_owned_sequence(runner, transaction, &table, column, options).await?;
    table.defaults.insert(column, format!("nextval({})", text_literal(&name)));
    transaction.amend_table(table).await.map_err(merged_index_operators::external)
}

pub(in crate::sql) fn orders_by_bytes(collation: &str) -> bool {
    let name = collation.rsplit('.').next().unwrap_or_default().trim_matches('"').to_lowercase();
    ["c", "posix", "binary", "default", "ucs_basic"].contains(&&*name)
}

pub(super) fn sequence_options(spec: &ColumnSpec, own: &ColumnType) -> Option<SequenceOptions> {
    match &spec.generated {
        Some((Generated::Stored(_), _)) => None,
        Some((_, options)) => Some(options.clone()),
        None => own.is_serial.then(SequenceOptions::default),
    }
}

/// A nullable field like `planned`, with what else its type means.
pub(super) fn typed(planned: &Field, own: &ColumnType) -> Field {
    let data_type = match (&own.exact, planned.data_type()) {
        (Some(exact), _) => exact.clone(),
        (_, DataType::Timestamp(unit, _)) if own.declared == Some(Declared::Zoned) => {
            DataType::Timestamp(*unit, Some("+00:00".into()))
        }
        (_, other) => other.clone(),
    };
    Declared::set(own.declared.as_ref(), planned.clone().with_data_type(data_type).with_nullable(true))
}

pub(super) fn edit_field(table: &mut Table, column: ColumnId, edit: impl FnOnce(Field) -> Field) {
    let mut fields = table.schema.fields().to_vec();
    fields[column] = Arc::new(edit(Field::clone(&fields[column])));
    table.schema = Arc::new(Schema::new(fields));
}

pub(super) fn domain_checks(column: &str, own: &ColumnType) -> Result<Vec<ConstraintSpec>> {
    let check = |(_, condition): &(String, String)| {
        let condition = with_columns(condition, |name| if name == "value" { column.to_owned() } else { name })?;
        Ok(ConstraintSpec::new(None, ConstraintKind::Check(Box::new(parse_expression(&condition)?))))
    };
    own.domains.iter().flat_map(|domain| &domain.checks).map(check).collect()
}

/// A plain call of `nextval` gets the one spelling that storage knows.
pub(super) fn default_text(default: &ast::Expr, objects: &Objects) -> String {
    let text = default.to_string();
    let call = text.strip_prefix("nextval('").or_else(|| text.strip_prefix("NEXTVAL('"));
    let name = call.and_then(|rest| rest.strip_suffix("')").or_else(|| rest.strip_suffix("'::REGCLASS)")));
    match name.filter(|name| !name.contains('\'')) {
        Some(name) => format!("nextval({})", text_literal(&SequenceHolder::name_in(name, objects))),
        None => text,
    }
}

/// Shows that a column's default, or what generates it, can be evaluated and fits.
pub(super) fn check_column(snapshot: &Snapshot, table: &Table, column: ColumnId) -> Result<()> {
    let (field, interpreter) = (table.schema.field(column), snapshot.interpreter().map_err(invalid)?);
    if let Some(Generated::Stored(sql)) = table.generated.get(&column) {
        if columns_in(sql, table)?.iter().any(|own| matches!(table.generated.get(own), Some(Generated::Stored(_)))) {
            return refuse!("column {} is generated from a column that is generated too", field.name());
        }
        check_sql(snapshot, table, sql, Some(field.data_type()))?;
    }
    let Some(sql) = table.defaults.get(&column) else { return Ok(()) };
    if let Some(sequence) = table.sequence_of(column) {
        return snapshot.catalog().objects().sequence(&sequence).map(drop).map_err(invalid);
    }
    let rows = usize::from(!sql.contains("nextval"));
    let operands = Operands { schema: &Arc::new(Schema::empty()), columns: &[], rows };
    interpreter
        .evaluate(sql, None, operands, snapshot)
        .map_err(|cause| invalid(cause.to_string().replacen("use", "use DEFAULT", 1)))?;
    let value = snapshot.default_values(table, column, rows).and_then(|value| interpreter.conform(field, &value));
    value.map(drop).map_err(|cause| invalid(format!("column {} cannot hold its DEFAULT {sql}: {cause}", field.name())))
}

/// Returns its type.
pub(super) fn check_sql(snapshot: &Snapshot, table: &Table, sql: &str, to: Option<&DataType>) -> Result<DataType> {
    let none = datafusion::arrow::array::RecordBatch::new_empty(table.schema.clone());
    Ok(snapshot.evaluate(sql, to, table, none.columns()).map_err(invalid)?.data_type().clone())
}
