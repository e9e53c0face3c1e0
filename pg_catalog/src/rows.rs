//! What the steps of the interpreter hand each other.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::HashMap;
use std::rc::Rc;

use regex::Regex;
use sqlparser::ast::{Function, OrderByExpr, TableAlias};

use crate::error::{Error, Result};
use crate::{Description, Value};

/// Of all that one query forms, so that none runs for long.
const MAX_ROWS: usize = 20_000_000;
/// Of one step.
pub const MAX_HELD_ROWS: usize = 500_000;

pub type Row = Rc<[Value]>;

#[derive(Clone, Default)]
pub struct Name {
    pub table: String,
    pub column: String,
    /// The place of its table in FROM, since tables are joined in another order.
    pub origin: usize,
}

#[derive(Clone, Default)]
pub struct Rows {
    pub names: Vec<Name>,
    pub rows: Vec<Row>,
}

impl Rows {
    pub fn new(columns: impl IntoIterator<Item = impl Into<String>>, rows: Vec<Row>) -> Self {
        Self { names: columns.into_iter().map(|own| Name { column: own.into(), ..Name::default() }).collect(), rows }
    }
}

pub fn place_in(names: &[Name], table: Option<&str>, column: &str) -> Option<usize> {
    names.iter().position(|own| own.column == column && table.is_none_or(|table| own.table == table))
}

/// The row for which an expression is evaluated.
#[derive(Clone, Copy, Default)]
pub struct Scope<'a> {
    pub names: &'a [Name],
    pub row: &'a [Value],
    /// The rows that aggregates see.
    pub group: &'a [Row],
    /// The values of window functions and of functions that return sets.
    pub computed: &'a [(&'a Function, Value)],
    pub outer: Option<&'a Scope<'a>>,
}

impl<'a> Scope<'a> {
    pub fn new(names: &'a [Name], row: &'a [Value], outer: Option<&'a Scope<'a>>) -> Self {
        Self { names, row, outer, ..Self::default() }
    }

    pub fn column(&self, table: Option<&str>, column: &str) -> Option<Value> {
        let own = place_in(self.names, table, column).map(|place| self.row.get(place).cloned().unwrap_or_default());
        own.or_else(|| self.outer?.column(table, column))
    }
}

/// One run of one query.
pub struct Run<'a> {
    pub description: &'a Description,
    pub parameters: &'a [Value],
    /// The catalog's tables that have been read, and those of WITH. The last of a name counts.
    pub tables: RefCell<Vec<(String, Rows)>>,
    pub patterns: RefCell<HashMap<String, Regex>>,
    rows_formed: Cell<usize>,
}

impl<'a> Run<'a> {
    pub fn new(description: &'a Description, parameters: &'a [Value]) -> Self {
        let (tables, patterns, rows_formed) = Default::default();
        Self { description, parameters, tables, patterns, rows_formed }
    }

    /// Counts `more` rows of work, in a step that now holds `held`.
    pub fn charge(&self, more: usize, held: usize) -> Result<()> {
        self.rows_formed.set(self.rows_formed.get().saturating_add(more));
        if self.rows_formed.get() <= MAX_ROWS && held <= MAX_HELD_ROWS {
            return Ok(());
        }
        Err(Error("54000", format!("a query of pg_catalog may hold {MAX_HELD_ROWS} rows, and look at {MAX_ROWS}")))
    }
}

/// Each item comes after the values by which it is sorted.
pub fn sorted<T>(items: Vec<(Vec<Value>, T)>, order: &[OrderByExpr]) -> Vec<T> {
    let compare = |(how, (a, b)): (&OrderByExpr, (&Value, &Value))| {
        let is_descending = how.options.asc == Some(false);
        let (ordering, is_reversed) = match a.compare(b) {
            Some(ordering) => (ordering, is_descending),
            None => (a.is_null().cmp(&b.is_null()), how.options.nulls_first.unwrap_or(is_descending)),
        };
        if is_reversed { ordering.reverse() } else { ordering }
    };
    // Text beside numbers has no one order, at which the library's sort may panic.
    let mut done: Vec<(Vec<Value>, T)> = Vec::with_capacity(items.len());
    for item in items {
        let is_after = |own: &[Value]| {
            order.iter().zip(item.0.iter().zip(own)).map(compare).find(|own| own.is_ne()) != Some(Ordering::Less)
        };
        done.insert(done.partition_point(|own| is_after(&own.0)), item);
    }
    done.into_iter().map(|own| own.1).collect()
}

pub fn renamed(mut rows: Rows, table: &str, alias: Option<&TableAlias>) -> Rows {
    let table = alias.map_or(table, |alias| &alias.name.value);
    rows.names.iter_mut().for_each(|own| (own.table, own.origin) = (table.into(), 0));
    let columns = alias.into_iter().flat_map(|alias| &alias.columns);
    rows.names.iter_mut().zip(columns).for_each(|(own, new)| own.column = new.name.value.clone());
    rows
}
