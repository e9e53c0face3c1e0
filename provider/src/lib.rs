//! The table providers and the catalog of `datafusion-merged-index`.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod defaults;
mod join;
mod schema;
mod table;
mod write_target;

use datafusion::catalog::TableProvider;
use datafusion::datasource::DefaultTableSource;
use datafusion::logical_expr::TableSource;

pub use defaults::needs_database;
pub use join::JoinProvider;
pub use schema::{MergedIndexSchemaProvider, Presenter};
pub use table::{MergedIndexTableProvider, is_self_contained};
pub use write_target::WriteTarget;

/// The provider behind a table of a logical plan, if it is a `T`.
pub fn provider_of<T: TableProvider>(source: &dyn TableSource) -> Option<&T> {
    source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
}
