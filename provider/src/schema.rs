//! Shows a database's tables and views in a schema, beside whatever the user keeps there.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::TableType;
use merged_index_operators::external;
use merged_index_storage::{Catalog, Connection, Error, Table, View};

use crate::table::MergedIndexTableProvider;

/// Makes of what is stored what one session sees.
#[async_trait]
pub trait Presenter: Debug + Send + Sync {
    fn table(&self, table: &Arc<Table>) -> Result<MergedIndexTableProvider>;

    async fn view(&self, name: &str, view: &View) -> Result<Arc<dyn TableProvider>>;
}

#[derive(Debug)]
pub struct MergedIndexSchemaProvider {
    pub connection: Arc<Connection>,
    /// `None` for the database's default one.
    pub stored_schema: Option<String>,
    pub users: Arc<dyn SchemaProvider>,
    pub presenter: Arc<dyn Presenter>,
}

impl MergedIndexSchemaProvider {
    pub fn check_names(&self) -> Result<()> {
        match self.users.table_names().into_iter().find(|name| self.is_stored(name)) {
            Some(name) => refuse(format!(
                "the name {name} is in use: both the session and the database have a table of that name"
            )),
            None => Ok(()),
        }
    }

    /// The name in the database, unless that is in another schema.
    fn full_name(&self, name: &str, catalog: &Catalog) -> Option<String> {
        let full = self.stored_schema.as_ref().map_or_else(|| name.to_owned(), |schema| format!("{schema}.{name}"));
        (catalog.objects().split(&full).0 == self.stored_schema.as_deref()).then_some(full)
    }

    /// The session's own tables hide views, and the tables of any schema but the default one.
    fn stored_table(&self, name: &str) -> Option<Arc<Table>> {
        let snapshot = self.connection.snapshot();
        let table = snapshot.catalog().find_table(&self.full_name(name, snapshot.catalog())?)?;
        (self.stored_schema.is_none() || !self.users.table_exist(name)).then(|| table.clone())
    }

    fn stored_view(&self, name: &str) -> Option<(String, View)> {
        let snapshot = self.connection.snapshot();
        let full = self.full_name(name, snapshot.catalog())?;
        let view = snapshot.catalog().objects().views.get(&full)?;
        (!self.users.table_exist(name)).then(|| (full, view.clone()))
    }

    fn is_stored(&self, name: &str) -> bool {
        self.stored_table(name).is_some()
    }
}

#[async_trait]
impl SchemaProvider for MergedIndexSchemaProvider {
    fn owner_name(&self) -> Option<&str> {
        self.users.owner_name()
    }

    fn table_names(&self) -> Vec<String> {
        let snapshot = self.connection.snapshot();
        let (tables, objects) = (snapshot.catalog().tables(), snapshot.catalog().objects());
        let stored = tables.iter().map(|table| &table.name).chain(objects.views.keys()).map(|name| objects.split(name));
        let stored = stored.filter(|(schema, _)| *schema == self.stored_schema.as_deref());
        let mut names: Vec<_> = stored.map(|(_, name)| name.to_owned()).chain(self.users.table_names()).collect();
        names.sort();
        names.dedup();
        names
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(table) = self.stored_table(name) {
            return Ok(Some(Arc::new(self.presenter.table(&table)?)));
        }
        match self.stored_view(name) {
            Some((name, view)) => self.presenter.view(&name, &view).await.map(Some),
            None => self.users.table(name).await,
        }
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        match (self.is_stored(name), self.stored_view(name)) {
            (true, _) => Ok(Some(TableType::Base)),
            (_, Some(_)) => Ok(Some(TableType::View)),
            _ => self.users.table_type(name).await,
        }
    }

    fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<Option<Arc<dyn TableProvider>>> {
        if self.stored_schema.is_none() && self.is_stored(&name) {
            return refuse(format!("the name {name} is in use: table {name} already exists in the database"));
        }
        self.users.register_table(name, table)
    }

    /// `CREATE OR REPLACE VIEW` comes here too, and must not take a table's rows with it.
    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if self.is_stored(name) {
            return refuse(format!(
                "table {name} is stored in the database, and cannot be replaced or dropped this way: run DROP TABLE {name} first (in Rust, through Session::sql)"
            ));
        }
        self.users.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.is_stored(name) || self.stored_view(name).is_some() || self.users.table_exist(name)
    }
}

fn refuse<T>(message: String) -> Result<T> {
    Err(external(Error::invalid(message)))
}
