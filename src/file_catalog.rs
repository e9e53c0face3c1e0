//! Lets a file's name stand for a table. DataFusion's `enable_url_table` takes any missing table for
//! a path, and so reads and writes a folder that happens to have its name.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{CatalogProvider, DynamicFileCatalog, SchemaProvider, TableProvider, UrlTableFactory};
use datafusion::common::Result;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::prelude::SessionContext;
use merged_index_import::looks_like_path;
use parking_lot::Mutex;

/// Call it before a database is installed in the context.
pub fn enable_file_tables(context: &SessionContext) {
    let files = DynamicListTableFactory::default();
    files.session_store().with_state(context.state_weak_ref());
    let catalogs = context.state_ref().read().catalog_list().clone();
    context.register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, Arc::new(OnlyPaths(files)))));
}

#[derive(Debug)]
struct OnlyPaths(DynamicListTableFactory);

#[async_trait]
impl UrlTableFactory for OnlyPaths {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if looks_like_path(name) { self.0.try_new(name).await } else { Ok(None) }
    }
}

/// A catalog that takes files for tables cannot drop a schema, so this hides one until it is registered again.
#[derive(Debug)]
pub(crate) struct WithoutSchema {
    inner: Arc<dyn CatalogProvider>,
    hidden: Mutex<Option<String>>,
}

impl WithoutSchema {
    pub fn new(inner: Arc<dyn CatalogProvider>, name: &str) -> Self {
        Self { inner, hidden: Mutex::new(Some(name.into())) }
    }

    fn shows(&self, name: &str) -> bool {
        self.hidden.lock().as_deref() != Some(name)
    }
}

impl CatalogProvider for WithoutSchema {
    fn schema_names(&self) -> Vec<String> {
        self.inner.schema_names().into_iter().filter(|name| self.shows(name)).collect()
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        self.inner.schema(name).filter(|_| self.shows(name))
    }

    fn register_schema(&self, name: &str, schema: Arc<dyn SchemaProvider>) -> Result<Option<Arc<dyn SchemaProvider>>> {
        self.hidden.lock().take_if(|hidden| hidden == name);
        self.inner.register_schema(name, schema)
    }
}
