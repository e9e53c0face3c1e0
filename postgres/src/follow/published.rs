//! What the source's catalog says of the tables that its publications have.

use std::collections::BTreeMap;

use merged_index_dialect::text_literal;
use merged_index_storage::SourceTable;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::client::Client;
use super::fault::{Fault, Result, stop};

#[derive(Deserialize)]
pub struct Published {
    #[serde(flatten)]
    pub table: SourceTable,
    /// An estimate.
    pub rows: u64,
    /// Whether the source can publish its updates and deletes.
    pub has_identity: bool,
    /// For each of its parts, what follows FROM in a query of it.
    pub selections: Vec<String>,
}

#[derive(Deserialize)]
pub struct SourceType {
    pub oid: u32,
    pub schema: String,
    pub name: String,
    /// Of a domain, with its modifier.
    pub base: Option<(u32, i32)>,
    /// Of an array.
    pub item: Option<u32>,
    /// Of an enum.
    pub labels: Option<Vec<String>>,
}

pub type SourceTypes = BTreeMap<u32, SourceType>;

async fn objects<T: DeserializeOwned>(client: &mut Client, sql: &str) -> Result<Vec<T>> {
    let rows = client.query(&format!("SELECT to_jsonb(found) FROM ({sql}) found")).await?;
    let read = rows.iter().flatten().map(|row| serde_json::from_str(row)).collect::<Result<_, _>>();
    read.map_err(|cause| Fault::Lasting(format!("cannot read the source's catalog: {cause}")))
}

pub async fn types(client: &mut Client) -> Result<SourceTypes> {
    Ok(objects(client, include_str!("types.sql")).await?.into_iter().map(|own: SourceType| (own.oid, own)).collect())
}

pub async fn tables(client: &mut Client, publications: &[String]) -> Result<Vec<Published>> {
    let names = publications.iter().map(|name| text_literal(name)).collect::<Vec<_>>().join(", ");
    objects(client, &include_str!("tables.sql").replace(":publications", &names)).await
}

/// They must exist, and leave no change out.
pub async fn check_publications(client: &mut Client, publications: &[String]) -> Result<()> {
    let mut through_roots = Vec::new();
    for name in publications {
        let sql = format!(
            "SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate, to_jsonb(p) ->> 'pubviaroot' \
             FROM pg_publication p WHERE pubname = {}",
            text_literal(name)
        );
        let [is_whole, through_root] = client.row(&sql).await?;
        match &*is_whole {
            "t" => through_roots.push(through_root),
            "" => {
                return stop!(
                    "publication {name} does not exist: run CREATE PUBLICATION {name} FOR ALL TABLES at the source"
                );
            }
            _ => {
                return stop!(
                    "publication {name} leaves changes out: run ALTER PUBLICATION {name} \
                     SET (publish = 'insert, update, delete, truncate') at the source"
                );
            }
        }
    }
    through_roots.dedup();
    if through_roots.len() > 1 {
        stop!("give the publications one setting of publish_via_partition_root")
    } else {
        Ok(())
    }
}

/// The partitioned table at the top, of a partition that still exists.
pub async fn root_of(client: &mut Client, relation: u32) -> Result<Option<u32>> {
    let [root] = client.row(&format!("SELECT pg_partition_root({relation})::oid")).await?;
    Ok(root.parse().ok())
}
