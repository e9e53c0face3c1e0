//! Spells out what an INSERT or a SET leaves to the table, and refuses values for the columns that it generates.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    Assignment, AssignmentTarget, Expr, Ident, Insert, ObjectName, ObjectNamePart, SetExpr, Value,
};
use merged_index_dialect::{parse_expression, parse_query};
use merged_index_storage::{ColumnId, Generated, Table};

use crate::error::refuse;
use crate::runner::Runner;

pub(super) fn complete_insert(runner: &Runner, insert: &mut Insert, table: Option<&Table>) -> Result<()> {
    if let Some(table) = table.filter(|_| insert.columns.is_empty()) {
        if insert.source.is_none() && insert.assignments.is_empty() {
            insert.source = Some(parse_query("VALUES (DEFAULT)")?);
        }
        // The columns after those that have values take their defaults.
        if let Some(SetExpr::Values(values)) = insert.source.as_ref().map(|source| &*source.body)
            && let Some(given) =
                values.rows.first().map(|row| row.len()).filter(|&given| given < table.schema.fields().len())
        {
            insert.columns =
                (0..given).map(|column| Ident::with_quote('"', table.column_name(column)).into()).collect();
        }
    }
    let column = |place: usize| match insert.columns.get(place) {
        Some(listed) => table?.column(&runner.name_of(listed.0.last()?.as_ident()?)).ok(),
        None => Some(place).filter(|_| insert.columns.is_empty()),
    };
    let Some(SetExpr::Values(values)) = insert.source.as_mut().map(|source| &mut *source.body) else {
        let mut given = table.iter().flat_map(|table| table.user_columns()).filter_map(column);
        return given.try_for_each(|column| check_writable(runner, table, column));
    };
    for (place, value) in values.rows.iter_mut().flat_map(|row| row.iter_mut().enumerate()) {
        if is_named_parameter(value) {
            // DataFusion takes a bare one for a numbered one.
            *value = Expr::Nested(Box::new(value.clone()));
        }
        if is_default(value) || table.is_some_and(|table| !table.generated.is_empty()) {
            complete_value(runner, value, table, column(place))?;
        }
    }
    Ok(())
}

/// Afterwards each sets one column.
pub(super) fn complete_assignments(
    runner: &Runner,
    assignments: &mut Vec<Assignment>,
    table: Option<&Table>,
) -> Result<()> {
    *assignments = std::mem::take(assignments).into_iter().map(one_by_one).collect::<Result<Vec<_>>>()?.concat();
    for assignment in assignments {
        if let AssignmentTarget::ColumnName(ObjectName(parts)) = &mut assignment.target
            && let Some(ObjectNamePart::Identifier(column)) = parts.last_mut()
        {
            // DataFusion folds the case of every name but these.
            column.value = runner.name_of(column);
            complete_value(
                runner,
                &mut assignment.value,
                table,
                table.and_then(|table| table.column(&column.value).ok()),
            )?;
        }
    }
    Ok(())
}

fn complete_value(runner: &Runner, value: &mut Expr, table: Option<&Table>, column: Option<ColumnId>) -> Result<()> {
    match table {
        Some(table) if is_default(value) => {
            *value =
                parse_expression(column.and_then(|column| table.defaults.get(&column)).map_or("NULL", String::as_str))?;
            Ok(())
        }
        _ => column.map_or(Ok(()), |column| check_writable(runner, table, column)),
    }
}

fn check_writable(runner: &Runner, table: Option<&Table>, column: ColumnId) -> Result<()> {
    let Some((table, how)) = table.and_then(|table| Some((table, table.generated.get(&column)?))) else {
        return Ok(());
    };
    let name = || format!("column {} of table {}", table.column_name(column), table.name);
    match how {
        Generated::Stored(_) => refuse!("{} is generated from the others, and takes no value but DEFAULT", name()),
        Generated::Always if !runner.local.overrides_identity => {
            refuse!("{} is GENERATED ALWAYS: leave it out, or INSERT with OVERRIDING SYSTEM VALUE", name())
        }
        _ => Ok(()),
    }
}

fn one_by_one(assignment: Assignment) -> Result<Vec<Assignment>> {
    let AssignmentTarget::Tuple(columns) = &assignment.target else { return Ok(vec![assignment]) };
    let values = match &assignment.value {
        Expr::Tuple(values) => values.clone(),
        Expr::Nested(value) => vec![Expr::clone(value)],
        Expr::Subquery(query)
            if query.body.as_select().is_some_and(|select| select.projection.len() == columns.len()) =>
        {
            let names = (0..columns.len()).map(|place| format!("c{place}")).collect::<Vec<_>>().join(", ");
            let value = |place| parse_expression(&format!("(SELECT c{place} FROM ({query}) AS assigned ({names}))"));
            (0..columns.len()).map(value).collect::<Result<_>>()?
        }
        _ => Vec::new(),
    };
    if values.len() != columns.len() {
        return refuse!("SET {assignment} needs one value for each column");
    }
    let single =
        |(column, value): (&ObjectName, _)| Assignment { target: AssignmentTarget::ColumnName(column.clone()), value };
    Ok(columns.iter().zip(values).map(single).collect())
}

fn is_default(value: &Expr) -> bool {
    matches!(value, Expr::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("default"))
}

fn is_named_parameter(value: &Expr) -> bool {
    let Expr::Value(value) = value else { return false };
    matches!(&value.value, Value::Placeholder(name) if name.contains(char::is_alphabetic))
}
