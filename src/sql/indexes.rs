//! Statements about indexes.

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::ObjectName;
use merged_index_operators::external;
use merged_index_optimizer_rules::explain_joins;
use merged_index_storage::IndexDefinition;

use super::index_syntax::CreateIndex;
use crate::Session;

impl Session {
    pub(super) async fn create_index(&self, index: CreateIndex) -> Result<()> {
        let mut writer = self.connection.writer().await.map_err(external)?;
        let transaction = writer.transaction();
        let (name, catalog) = (self.name_of(&index.name), transaction.snapshot().catalog());
        if !(index.if_not_exists && catalog.find_index(&name).is_some()) {
            let definition = IndexDefinition { name, members: self.members_of(&index.members, catalog)? };
            transaction
                .create_index(&definition, &self.sort_memory(), self.workers(None).as_deref())
                .await
                .map_err(external)?;
        }
        writer.finish().await.map_err(external)
    }

    pub(super) async fn drop_indexes(&self, names: &[ObjectName], if_exists: bool) -> Result<()> {
        let mut writer = self.connection.writer().await.map_err(external)?;
        let transaction = writer.transaction();
        for name in names {
            let name = self.stored_name(name)?;
            if !if_exists || transaction.snapshot().catalog().find_index(&name).is_some() {
                transaction.drop_index(&name, &self.sort_memory()).await.map_err(external)?;
            }
        }
        writer.finish().await.map_err(external)
    }

    pub(super) async fn explain_merged(&self, query: host::Statement) -> Result<DataFrame> {
        let state = self.context.state();
        let verdicts = explain_joins(state.optimize(&self.plan(query).await?)?, &state)?;
        let mut rows: Vec<_> = verdicts
            .into_iter()
            .map(|verdict| [Some(verdict.join), verdict.index, Some(verdict.reason), verdict.advice])
            .collect();
        if rows.is_empty() {
            rows.push([None, None, Some("the optimized query has no join".into()), None]);
        }
        self.text_result(["join", "index", "reason", "advice"], rows)
    }
}
