//! Finds the tables and the columns that an index's declaration names.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Ident;
use merged_index_operators::external;
use merged_index_storage::{Catalog, MemberDefinition, Table};

use crate::error::refuse;
use crate::runner::Runner;
use crate::sql::syntax::{IndexMember, Key};

/// The tables so far, each after the name that qualifies its columns.
type Scope = [(String, Arc<Table>)];

pub(super) fn members_of(
    runner: &Runner,
    declared: &[IndexMember],
    catalog: &Catalog,
) -> Result<Vec<MemberDefinition>> {
    let names = |names: &[Ident]| names.iter().map(|name| runner.name_of(name)).collect::<Vec<_>>();
    let (mut scope, mut members) = (Vec::new(), Vec::<MemberDefinition>::new());
    for member in declared {
        let table = runner.stored_name(&member.table)?;
        if catalog.find_table(&table).is_none() && runner.exists(&table)? {
            return refuse!(
                "{table} is a view or an outside table, and only stored tables can be indexed: copy it with CREATE TABLE … AS"
            );
        }
        let qualifier = member
            .alias
            .as_ref()
            .map_or_else(|| catalog.objects().split(&table).1.to_owned(), |alias| runner.name_of(alias));
        scope.push((qualifier, catalog.table(&table).map_err(external)?.clone()));
        let (key, partner) = match &member.key {
            Key::Listed(key) => (names(key), None),
            Key::Implied | Key::Unsupported => (Vec::new(), None),
            Key::Using(key) => (names(key), Some((last_with(&scope, &names(key))?, names(key)))),
            Key::On(pairs) => equated(&scope, pairs.iter().map(|pair| pair.each_ref().map(|column| names(column))))?,
        };
        if let ([first], Some((_, columns))) = (&mut members[..], &partner) {
            first.key.clone_from(columns);
        }
        members.push(MemberDefinition { table, key, include: member.include.as_deref().map(names), partner });
    }
    Ok(members)
}

/// The last of the earlier tables that has all of `columns`.
fn last_with(scope: &Scope, columns: &[String]) -> Result<usize> {
    let has_all = |(_, table): &(_, Arc<Table>)| columns.iter().all(|name| table.column(name).is_ok());
    match scope[..scope.len() - 1].iter().rposition(has_all) {
        Some(earlier) => Ok(earlier),
        None => refuse!("no table before {} has all of ({})", scope[scope.len() - 1].0, columns.join(", ")),
    }
}

type Partner = Option<(usize, Vec<String>)>;

/// The last table's columns, and those of one earlier table that they are equal to.
fn equated(scope: &Scope, pairs: impl Iterator<Item = [Vec<String>; 2]>) -> Result<(Vec<String>, Partner)> {
    let (own, mut key, mut partner) = (scope.len() - 1, Vec::new(), Partner::None);
    for [left, right] in pairs {
        let mut pair = [find(scope, &left)?, find(scope, &right)?];
        pair.sort();
        let [(earlier, equal), (later, column)] = pair;
        let (first, columns) = partner.get_or_insert((earlier, Vec::new()));
        if later != own || earlier == own || earlier != *first {
            return refuse!(
                "cannot place {table} by {} = {}: each JOIN must make its table's columns equal to those of one earlier \
                 table. Keep the equalities of {table} with one table, and put the others in the queries",
                left.join("."),
                right.join("."),
                table = scope[own].0,
            );
        }
        key.push(column);
        columns.push(equal);
    }
    Ok((key, partner))
}

/// The table of a column, which may have qualifiers before it.
fn find(scope: &Scope, column: &[String]) -> Result<(usize, String)> {
    let (name, qualifier) = (&column[column.len() - 1], column.iter().nth_back(1));
    let has_it =
        |&table: &usize| qualifier.is_none_or(|own| *own == scope[table].0) && scope[table].1.column(name).is_ok();
    match (0..scope.len()).filter(has_it).collect::<Vec<_>>()[..] {
        [table] => Ok((table, name.clone())),
        [] => {
            refuse!("there is no column {} in {} or the tables before it", column.join("."), scope[scope.len() - 1].0)
        }
        _ => refuse!("column {} is ambiguous: put its table's name, or an alias, before it", column.join(".")),
    }
}
