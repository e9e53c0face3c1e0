//! Makes all the tables of a statement read one snapshot.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, TableScan};
use merged_index_provider::{MergedIndexTableProvider, WriteTarget, provider_of};
use merged_index_storage::{Connection, Snapshot};

use crate::writes::bind_write;

pub(crate) fn pin_snapshot(plan: LogicalPlan, session: &dyn Session) -> Result<Transformed<LogicalPlan>> {
    // A caller that plans one query in parts gives the snapshot that they share.
    let mut snapshots =
        Vec::from_iter(session.config().get_extension::<(Arc<Connection>, Snapshot)>().as_deref().cloned());
    let mut snapshot_of = |connection: &Arc<Connection>| {
        let place = snapshots.iter().position(|(known, _)| Arc::ptr_eq(known, connection)).unwrap_or_else(|| {
            snapshots.push((connection.clone(), connection.snapshot()));
            snapshots.len() - 1
        });
        snapshots[place].1.clone()
    };
    plan.transform_down_with_subqueries(|node| {
        let pinned = match &node {
            LogicalPlan::TableScan(scan) => match provider_of::<MergedIndexTableProvider>(&*scan.source) {
                Some(table) if table.snapshot().is_none() => {
                    let source = provider_as_source(Arc::new(table.pinned_to(&snapshot_of(table.connection()))?));
                    Some(LogicalPlan::TableScan(TableScan { source, ..scan.clone() }))
                }
                _ => None,
            },
            LogicalPlan::Dml(statement) => match provider_of::<WriteTarget>(&*statement.target) {
                Some(WriteTarget(write)) if write.planned_on.is_none() => {
                    Some(bind_write(statement, write, snapshot_of(&write.connection), session)?)
                }
                _ => None,
            },
            _ => None,
        };
        Ok(pinned.map_or(Transformed::no(node), Transformed::yes))
    })
}
