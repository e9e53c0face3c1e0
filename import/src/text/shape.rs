//! The type of a column whose cells may be JSON arrays and objects.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use indexmap::IndexMap;
use merged_index_storage::limits::MAX_TYPE_DEPTH;

use super::evidence::{Context, Evidence};
use crate::cell::Cell;
use crate::json::value::{items, members};
use crate::{Options, Result};

/// The most keys, at all its levels, that a column's objects may have and be structs.
const MAX_KEYS: usize = 1000;
/// Past this many keys, objects that have under a tenth of them are taken for maps, and kept as text.
const SPARSE_KEYS: usize = 100;

#[derive(Clone, Default)]
pub struct Shape {
    pub scalars: Evidence,
    /// The cells that are not NULL.
    pub count: u64,
    objects: u64,
    item: Option<Box<Shape>>,
    members: IndexMap<String, Shape>,
    keys: usize,
    is_overgrown: bool,
}

impl Shape {
    pub fn note(&mut self, cell: &Cell, line: u64, context: &Context) -> Result<()> {
        let mut keys = self.keys;
        self.note_at(1, cell, line, context, &mut keys)?;
        self.keys = keys;
        if keys > MAX_KEYS {
            self.give_up();
        }
        Ok(())
    }

    /// Of one column of some rows, which start on `lines`.
    pub fn of(cells: &[Cell], lines: &[u64], context: &Context) -> Result<Self> {
        let mut shape = Self::default();
        for (cell, &line) in cells.iter().zip(lines) {
            match cell {
                Cell::Field(text) if context.null.is_none() && shape.scalars.note_if_usual(text) => shape.count += 1,
                _ => shape.note(cell, line, context).map_err(|cause| format!("line {line}: {cause}"))?,
            }
        }
        Ok(shape)
    }

    fn give_up(&mut self) {
        (self.is_overgrown, self.item, self.members) = (true, None, IndexMap::new());
    }

    fn note_at(&mut self, depth: usize, cell: &Cell, line: u64, context: &Context, keys: &mut usize) -> Result<()> {
        if cell.is_null(context.null) {
            return Ok(());
        }
        self.count += 1;
        match cell {
            Cell::Nested(_) if self.is_overgrown || depth >= MAX_TYPE_DEPTH => self.give_up(),
            Cell::Nested(array) if array.starts_with('[') => {
                let shape = self.item.get_or_insert_default();
                items(array)?.iter().try_for_each(|item| shape.note_at(depth + 1, item, line, context, keys))?;
            }
            Cell::Nested(object) => {
                self.objects += 1;
                for (key, value) in members(object)? {
                    if !self.members.contains_key(&*key) {
                        *keys += 1;
                        if *keys > MAX_KEYS {
                            break;
                        }
                        self.members.insert(key.to_string(), Self::default());
                    }
                    self.members[&*key].note_at(depth + 1, &value, line, context, keys)?;
                }
            }
            scalar => self.scalars.note(scalar, line, context),
        }
        Ok(())
    }

    pub fn merge(&mut self, later: Self) {
        self.scalars.merge(later.scalars);
        (self.count, self.objects) = (self.count + later.count, self.objects + later.objects);
        later.item.into_iter().for_each(|item| self.item.get_or_insert_default().merge(*item));
        later.members.into_iter().for_each(|(key, member)| self.members.entry(key).or_default().merge(member));
        self.keys =
            self.members.values().chain(self.item.as_deref()).map(|part| part.keys).sum::<usize>() + self.members.len();
        if self.is_overgrown || later.is_overgrown || self.keys > MAX_KEYS {
            self.give_up();
        }
    }

    pub fn inferred_type(&self, options: &Options, notes: &mut Vec<String>) -> Result<DataType> {
        match self.nested_type(notes) {
            Some(DataType::Utf8) => Ok(DataType::Utf8View),
            Some(nested) => Ok(nested),
            None => self.scalars.inferred_type(options, notes),
        }
    }

    /// `None` if it has no arrays or objects.
    fn nested_type(&self, notes: &mut Vec<String>) -> Option<DataType> {
        let filled: u64 = self.members.values().map(|member| member.count).sum();
        let is_sparse = self.members.len() > SPARSE_KEYS && filled * 10 < self.objects * self.members.len() as u64;
        let mut as_text = |why: &str| {
            notes.push(format!("{why}, and so are kept as JSON text"));
            Some(DataType::Utf8)
        };
        match (&self.item, self.objects > 0) {
            _ if self.is_overgrown || is_sparse => as_text("its objects have too many different keys or levels"),
            (None, false) => None,
            (Some(_), true) => as_text("some of its values mix arrays with objects"),
            _ if self.scalars.has_values() => as_text("some of its values mix arrays or objects with others"),
            (Some(item), false) => Some(DataType::List(Arc::new(Field::new_list_field(item.inner_type(notes), true)))),
            (None, true) if self.members.is_empty() => Some(DataType::Utf8),
            (None, true) => {
                let fields = self.members.iter().map(|(key, member)| Field::new(key, member.inner_type(notes), true));
                Some(DataType::Struct(fields.collect()))
            }
        }
    }

    /// Inside an array or an object, a string is never taken for a date.
    fn inner_type(&self, notes: &mut Vec<String>) -> DataType {
        self.nested_type(notes).unwrap_or_else(|| match self.scalars.inferred_type(&Options::default(), notes) {
            Ok(plain @ (DataType::Boolean | DataType::Int64 | DataType::Float64)) => plain,
            _ => DataType::Utf8,
        })
    }
}
