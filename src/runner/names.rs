//! From the names in a statement to those in the database, and back.

use datafusion::common::{Result, TableReference};
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Objects, Table};

use super::Runner;
use crate::error::invalid;

pub(crate) const SYSTEM_SCHEMA: &str = "merged_index";

impl Runner {
    pub(crate) fn normalizes_names(&self) -> bool {
        self.context.state_ref().read().config_options().sql_parser.enable_ident_normalization
    }

    pub(crate) fn name_of(&self, identifier: &Ident) -> String {
        IdentNormalizer::new(self.normalizes_names()).normalize(identifier.clone())
    }

    pub(crate) fn reference_of(&self, name: &ObjectName) -> Result<TableReference> {
        object_name_to_table_reference(name.clone(), self.normalizes_names())
    }

    /// The name in the database, if `name` is in one of its schemas, and the session does not hide it.
    pub(crate) fn name_in_database(&self, name: &ObjectName) -> Result<Option<String>> {
        let defaults = self.context.state_ref().read().config_options().catalog.clone();
        let (reference, snapshot) = (self.reference_of(name)?, self.connection.snapshot());
        let objects = snapshot.catalog().objects();
        let name = self.resolve(reference, (&defaults.default_catalog, &defaults.default_schema), objects);
        Ok(name.filter(|name| objects.split(name).0.is_none() || !self.presenter.session_has(name)))
    }

    /// As a stored view reads it, whatever the session's settings.
    pub(crate) fn name_from_home(&self, name: &ObjectName, objects: &Objects) -> Option<String> {
        self.resolve(object_name_to_table_reference(name.clone(), true).ok()?, (&self.home.0, &self.home.1), objects)
    }

    fn resolve(&self, reference: TableReference, defaults: (&str, &str), objects: &Objects) -> Option<String> {
        let resolved = reference.resolve(defaults.0, defaults.1);
        let schema = Some(&*resolved.schema).filter(|schema| *schema != self.home.1);
        let name = schema.map_or_else(|| resolved.table.to_string(), |schema| format!("{schema}.{}", resolved.table));
        (*resolved.catalog == self.home.0 && objects.split(&name).0 == schema).then_some(name)
    }

    pub(crate) fn stored_name(&self, name: &ObjectName) -> Result<String> {
        self.name_in_database(name)?
            .ok_or_else(|| invalid(format!("{name} is not in the database, whose default schema is {}", self.home.1)))
    }

    pub(crate) fn is_stored(&self, name: &ObjectName) -> bool {
        self.stored_name(name).is_ok_and(|name| self.connection.snapshot().catalog().find_table(&name).is_some())
    }

    pub(crate) fn reference_in_session(&self, name: &str) -> TableReference {
        let snapshot = self.connection.snapshot();
        let (schema, name) = snapshot.catalog().objects().split(name);
        TableReference::full(&*self.home.0, schema.unwrap_or(&self.home.1), name)
    }

    /// Whether the session can name such a table or view.
    pub(crate) fn is_known(&self, name: &ObjectName) -> bool {
        self.reference_of(name).and_then(|name| self.context.table_exist(name)).unwrap_or_default()
    }

    /// Whether the database, or the session beside it, has a table or view of this name.
    pub(crate) fn exists(&self, name: &str) -> Result<bool> {
        self.context.table_exist(self.reference_in_session(name))
    }
}

pub(crate) fn named_columns(runner: &Runner, table: &Table, names: &[Ident]) -> Result<Vec<ColumnId>> {
    names.iter().map(|name| table.column(&runner.name_of(name)).map_err(external)).collect()
}
