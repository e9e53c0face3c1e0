//! Shows a database's tables in a schema, beside whatever the user keeps there.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;
use merged_index_operators::external;
use merged_index_storage::{Connection, Error};

use crate::table::MergedIndexTableProvider;

#[derive(Debug)]
pub struct MergedIndexSchemaProvider {
    connection: Arc<Connection>,
    users: Arc<dyn SchemaProvider>,
}

impl MergedIndexSchemaProvider {
    pub fn new(connection: Arc<Connection>, users: Arc<dyn SchemaProvider>) -> Result<Self> {
        let provider = Self { connection, users };
        match provider.stored_names().into_iter().find(|name| provider.users.table_exist(name)) {
            Some(name) => refuse(format!(
                "the name {name} is in use: both the session and the database have a table of that name"
            )),
            None => Ok(provider),
        }
    }

    fn stored_names(&self) -> Vec<String> {
        self.connection.snapshot().catalog().tables().iter().map(|table| table.name.clone()).collect()
    }

    fn is_stored(&self, name: &str) -> bool {
        self.connection.snapshot().catalog().find_table(name).is_some()
    }
}

#[async_trait]
impl SchemaProvider for MergedIndexSchemaProvider {
    fn owner_name(&self) -> Option<&str> {
        self.users.owner_name()
    }

    fn table_names(&self) -> Vec<String> {
        let mut names = [self.stored_names(), self.users.table_names()].concat();
        names.sort();
        names.dedup();
        names
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let stored = self.connection.snapshot().catalog().find_table(name).cloned();
        match stored {
            Some(table) => Ok(Some(Arc::new(MergedIndexTableProvider::new(self.connection.clone(), table)?))),
            None => self.users.table(name).await,
        }
    }

    fn register_table(&self, name: String, table: Arc<dyn TableProvider>) -> Result<Option<Arc<dyn TableProvider>>> {
        if self.is_stored(&name) {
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
        self.is_stored(name) || self.users.table_exist(name)
    }
}

fn refuse<T>(message: String) -> Result<T> {
    Err(external(Error::invalid(message)))
}
