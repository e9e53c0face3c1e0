//! Lets a file's name stand for a table. DataFusion's `enable_url_table` takes any missing table for
//! a path, and so reads and writes a folder that happens to have its name.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::common::Result;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::prelude::SessionContext;
use merged_index_import::looks_like_path;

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
