//! Talks to a private PostgreSQL server.

use std::time::Duration;

use tokio_postgres::{Client, NoTls};

pub use crate::postgres_server::Postgres;

impl Postgres {
    pub async fn connect(&self) -> Client {
        let address = format!("host=127.0.0.1 port={} user=test dbname=postgres", self.port);
        for _ in 0..600 {
            if let Ok((client, connection)) = tokio_postgres::connect(&address, NoTls).await {
                tokio::spawn(connection);
                return client;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        panic!("PostgreSQL did not start");
    }

    /// A plain dump of its one database.
    pub fn dump(&self, to: &str, options: &[&str]) {
        assert!(self.client("pg_dump").args(["-f", to]).args(options).status().unwrap().success());
    }
}
