//! Keeps the host's catalog and ours in step. It is shown our tables, and we borrow its own.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::catalog::{MemoryCatalogProvider, MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::{ResolvedTableReference, Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion_merged_index::{Session, bindings};
use merged_index_storage::Catalog;
use parking_lot::Mutex;

use crate::lifetime::Lifetime;
use crate::relation::Relation;

pub struct SharedCatalog {
    session: Session,
    /// Where the stored tables are: a catalog's name and a schema's.
    home: (String, String),
    /// The schemas beside that one whose new tables are ours too.
    other_schemas: Mutex<HashSet<String>>,
    borrowed: Mutex<HashSet<ResolvedTableReference>>,
    /// The stored tables that the host has seen. `None` if the session's views may have changed.
    shown: Mutex<Option<Arc<Catalog>>>,
}

impl SharedCatalog {
    pub fn new(session: Session) -> Self {
        let names = session.context().copied_config().options().catalog.clone();
        let home = (names.default_catalog, names.default_schema);
        Self { session, home, other_schemas: Mutex::default(), borrowed: Mutex::default(), shown: Mutex::default() }
    }

    pub fn resolve(&self, name: TableReference) -> ResolvedTableReference {
        let state = self.session.context().state_ref();
        let names = state.read().config_options().catalog.clone();
        name.resolve(&names.default_catalog, &names.default_schema)
    }

    fn schema(&self, catalog: &str, schema: &str) -> Option<Arc<dyn SchemaProvider>> {
        self.session.context().catalog(catalog)?.schema(schema)
    }

    pub fn name(&self) -> &str {
        &self.home.0
    }

    pub fn has_schema_of(&self, name: &ResolvedTableReference) -> bool {
        let is_other =
            || self.other_schemas.lock().contains(&*name.schema) || self.stored_schemas().contains(&*name.schema);
        *name.catalog == self.home.0 && (*name.schema == self.home.1 || is_other())
    }

    pub fn stored_schemas(&self) -> BTreeSet<String> {
        bindings::connection(&self.session).snapshot().catalog().objects().schemas.clone()
    }

    /// A schema that is no longer among `names` loses its tables.
    pub fn set_other_schemas(&self, mut names: HashSet<String>) -> Result<()> {
        names.remove(&self.home.1);
        let mut current = self.other_schemas.lock();
        for schema in current.difference(&names).filter_map(|name| self.schema(&self.home.0, name)) {
            for table in schema.table_names() {
                schema.deregister_table(&table)?;
            }
        }
        for name in &names {
            self.ensure_schema(&self.home.0, name)?;
        }
        *current = names;
        self.mark_changed();
        Ok(())
    }

    fn ensure_schema(&self, catalog: &str, schema: &str) -> Result<()> {
        let context = self.session.context();
        let provider = context.catalog(catalog).unwrap_or_else(|| {
            let provider = Arc::new(MemoryCatalogProvider::new());
            context.register_catalog(catalog, provider.clone());
            provider
        });
        if provider.schema(schema).is_none() {
            provider.register_schema(schema, Arc::new(MemorySchemaProvider::new()))?;
        }
        Ok(())
    }

    pub fn is_stored(&self, name: &ResolvedTableReference) -> bool {
        let snapshot = bindings::connection(&self.session).snapshot();
        let own = if *name.schema == self.home.1 {
            name.table.to_string()
        } else {
            format!("{}.{}", name.schema, name.table)
        };
        *name.catalog == self.home.0 && snapshot.catalog().find_table(&own).is_some()
    }

    pub fn owns(&self, name: &ResolvedTableReference) -> bool {
        self.schema(&name.catalog, &name.schema).is_some_and(|schema| schema.table_exist(&name.table))
            && !self.borrowed.lock().contains(name)
    }

    pub fn borrow(&self, name: ResolvedTableReference, table: Arc<dyn TableProvider>) -> Result<()> {
        self.ensure_schema(&name.catalog, &name.schema)?;
        self.borrowed.lock().insert(name.clone());
        self.session.context().register_table(name, table).map(drop)
    }

    pub fn give_back(&self) {
        let mut borrowed = self.borrowed.lock();
        for name in borrowed.drain() {
            // It fails only where a stored table has the name, and so nothing was borrowed.
            let _ = self.session.context().deregister_table(name);
        }
    }

    pub fn mark_changed(&self) {
        *self.shown.lock() = None;
    }

    /// Whether the host must be shown the tables again. The caller then does so.
    pub fn take_change(&self) -> bool {
        let stored = bindings::connection(&self.session).snapshot().catalog().clone();
        self.shown.lock().replace(stored.clone()).is_none_or(|shown| !Arc::ptr_eq(&shown, &stored))
    }

    /// The stored tables, and the session's views and temporary tables, by their quoted names.
    pub async fn tables(&self, lifetime: &Arc<Lifetime>) -> Result<BTreeMap<String, Relation>> {
        let mut tables = BTreeMap::new();
        bindings::show_schemas(&self.session)?;
        let mut schemas = self.stored_schemas();
        schemas.extend(self.other_schemas.lock().iter().chain([&self.home.1]).cloned());
        for schema_name in schemas {
            let Some(schema) = self.schema(&self.home.0, &schema_name) else { continue };
            for table in schema.table_names() {
                let name = self.resolve(TableReference::full(&*self.home.0, &*schema_name, &*table));
                if let (true, Some(provider)) = (self.owns(&name), schema.table(&table).await?) {
                    let table_type = provider.table_type();
                    let plan =
                        LogicalPlanBuilder::scan(TableReference::bare(table), provider_as_source(provider), None)?;
                    tables.insert(quoted(name), Relation::new(&self.session, plan.build()?, table_type, lifetime));
                }
            }
        }
        Ok(tables)
    }
}

pub fn quoted(name: ResolvedTableReference) -> String {
    [name.catalog, name.schema, name.table].map(|part| format!("\"{}\"", part.replace('"', "\"\""))).join(".")
}
