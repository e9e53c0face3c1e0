//! Finds and changes names in the SQL that a database stores.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Ident};
use merged_index_dialect::{parse_expression, quoted};
use merged_index_mends::change_expressions;
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Table};

/// `sql` with the name that `rename` gives each column.
pub(super) fn with_columns(sql: &str, mut rename: impl FnMut(String) -> String) -> Result<String> {
    let mut expression = parse_expression(sql)?;
    change_expressions(&mut expression, |part| {
        let name = match &*part {
            Expr::Identifier(name) => Some(name),
            Expr::CompoundIdentifier(parts) => parts.last(),
            _ => None,
        };
        if let Some(name) = name {
            let name = if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() };
            // It is written as it stands.
            *part = Expr::Identifier(Ident::new(quoted(&rename(name))));
        }
    });
    Ok(expression.to_string())
}

/// The columns that `sql` names, each once.
pub(super) fn columns_in(sql: &str, table: &Table) -> Result<Vec<ColumnId>> {
    let mut names = Vec::new();
    with_columns(sql, |name| {
        names.extend((!names.contains(&name)).then(|| name.clone()));
        name
    })?;
    names.iter().map(|name| table.column(name).map_err(external)).collect()
}
