//! Keeps the host's catalog and ours in step. It is shown our tables, and we borrow its own.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::catalog::{MemoryCatalogProvider, MemorySchemaProvider, SchemaProvider};
use datafusion::common::{ResolvedTableReference, Result, TableReference};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion_merged_index::{Session, bindings};
use merged_index_storage::Catalog;
use parking_lot::Mutex;

use crate::lifetime::Lifetime;
use crate::relation::Relation;

pub struct SharedCatalog {
    session: Session,
    /// Where the stored tables are: a catalog's name and a schema's.
    home: (String, String),
    borrowed: Mutex<HashSet<ResolvedTableReference>>,
    /// The stored tables that the host has seen. `None` if the session's views may have changed.
    shown: Mutex<Option<Arc<Catalog>>>,
}

impl SharedCatalog {
    pub fn new(session: Session) -> Self {
        let names = session.context().copied_config().options().catalog.clone();
        let home = (names.default_catalog, names.default_schema);
        Self { session, home, borrowed: Mutex::default(), shown: Mutex::default() }
    }

    pub fn resolve(&self, name: TableReference) -> ResolvedTableReference {
        let state = self.session.context().state_ref();
        let names = state.read().config_options().catalog.clone();
        name.resolve(&names.default_catalog, &names.default_schema)
    }

    fn schema(&self, catalog: &str, schema: &str) -> Option<Arc<dyn SchemaProvider>> {
        self.session.context().catalog(catalog)?.schema(schema)
    }

    pub fn is_at_home(&self, name: &ResolvedTableReference) -> bool {
        (&*name.catalog, &*name.schema) == (&self.home.0, &self.home.1)
    }

    pub fn owns(&self, name: &ResolvedTableReference) -> bool {
        self.schema(&name.catalog, &name.schema).is_some_and(|schema| schema.table_exist(&name.table))
            && !self.borrowed.lock().contains(name)
    }

    pub fn borrow(&self, name: ResolvedTableReference, plan: LogicalPlan) -> Result<()> {
        let context = self.session.context();
        let catalog = context.catalog(&name.catalog).unwrap_or_else(|| {
            let catalog = Arc::new(MemoryCatalogProvider::new());
            context.register_catalog(&*name.catalog, catalog.clone());
            catalog
        });
        if catalog.schema(&name.schema).is_none() {
            catalog.register_schema(&name.schema, Arc::new(MemorySchemaProvider::new()))?;
        }
        self.borrowed.lock().insert(name.clone());
        context.register_table(name, Arc::new(ViewTable::new(plan, None))).map(drop)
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
        let Some(schema) = self.schema(&self.home.0, &self.home.1) else { return Ok(tables) };
        for table in schema.table_names() {
            let name = self.resolve(TableReference::full(&*self.home.0, &*self.home.1, &*table));
            if let (true, Some(provider)) = (self.owns(&name), schema.table(&table).await?) {
                let table_type = provider.table_type();
                let plan = LogicalPlanBuilder::scan(TableReference::bare(table), provider_as_source(provider), None)?;
                tables.insert(quoted(name), Relation::new(&self.session, plan.build()?, table_type, lifetime));
            }
        }
        Ok(tables)
    }
}

pub fn quoted(name: ResolvedTableReference) -> String {
    [name.catalog, name.schema, name.table].map(|part| format!("\"{}\"", part.replace('"', "\"\""))).join(".")
}
