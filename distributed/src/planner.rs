//! On the client, turns each read of the database into a table that can be sent to the scheduler.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::provider_as_source;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{LogicalPlan, TableScan, TableScanBuilder};
use datafusion::physical_plan::{ExecutionPlan, displayable};
use merged_index_operators::IndexRead;
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, provider_of};
use merged_index_storage::Snapshot;

use crate::exec::Task;
use crate::job_plan::{JobNode, JobPlanner};
use crate::read::{Read, encode_schema};
use crate::table::ClusterTable;

/// Wraps Ballista's planner, and runs after the joins have been merged and the snapshot pinned.
#[derive(Debug)]
pub struct ShipReads(pub Arc<dyn QueryPlanner + Send + Sync>);

#[async_trait]
impl QueryPlanner for ShipReads {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let ship = |node: LogicalPlan| {
            let shipped = if let LogicalPlan::TableScan(scan) = &node { shipped(scan, session)? } else { None };
            Ok(shipped.map_or(Transformed::no(node), Transformed::yes))
        };
        let is_job =
            plan.exists(|node| Ok(matches!(node, LogicalPlan::Extension(own) if own.node.as_any().is::<JobNode>())))?;
        let is_write = matches!(plan, LogicalPlan::Extension(_) | LogicalPlan::Dml(_)) && !is_job;
        if is_write || any_scan(plan, is_only_here)? {
            return JobPlanner.create_physical_plan(plan, session).await;
        }
        let plan = plan.clone().transform_up_with_subqueries(ship)?;
        // System tables and statements' results are in the client's memory.
        let is_files = |scan: &TableScan| provider_of::<ListingTable>(&*scan.source).is_some();
        let planner =
            if is_job || plan.transformed || any_scan(&plan.data, is_files)? { &*self.0 } else { &JobPlanner };
        planner.create_physical_plan(&plan.data, session).await
    }
}

fn shipped(scan: &TableScan, session: &dyn Session) -> Result<Option<LogicalPlan>> {
    let (projection, props) = (scan.projection.as_ref(), session.execution_props());
    let (local, read) = if let Some(JoinProvider { request, snapshot }) = provider_of(&*scan.source) {
        (request.plan(snapshot, projection, props)?, Read::of_join(snapshot, request, projection)?)
    } else if let Some(table) = provider_of::<MergedIndexTableProvider>(&*scan.source)
        && let Some(snapshot) = table.snapshot()
    {
        let request = table.read(projection, &scan.filters);
        let local = IndexRead::of_table(snapshot, &request, Some(scan.projected_schema.inner().clone()), props)?;
        let read = Read::of_scan(snapshot, local.place(), &request)?;
        (local, read)
    } else {
        return Ok(None);
    };
    let (ranges, rows) = (local.split(session.config().target_partitions()), local.estimated_rows() as usize);
    let local = local.into_plan(1, None)?;
    let description = displayable(&*local).one_line().to_string().trim_end().to_owned();
    let task = Task {
        read,
        schema: encode_schema(&local.schema())?,
        description,
        rows_per_range: rows.div_ceil(ranges.len()),
    };
    let source = provider_as_source(Arc::new(ClusterTable::new(task, ranges)?));
    Ok(Some(LogicalPlan::TableScan(TableScanBuilder::new(scan.table_name.clone(), source).build()?)))
}

fn snapshot_of(scan: &TableScan) -> Option<&Snapshot> {
    let of_join = provider_of::<JoinProvider>(&*scan.source).map(|join| &join.snapshot);
    of_join.or_else(|| provider_of::<MergedIndexTableProvider>(&*scan.source)?.snapshot())
}

/// Executors do not see a writer's changes since its last checkpoint.
fn is_only_here(scan: &TableScan) -> bool {
    snapshot_of(scan).is_some_and(|snapshot| !snapshot.is_checkpointed())
}

fn any_scan(plan: &LogicalPlan, test: impl Fn(&TableScan) -> bool) -> Result<bool> {
    let look = |node: &LogicalPlan| {
        let is_found = matches!(node, LogicalPlan::TableScan(scan) if test(scan));
        Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    Ok(plan.apply_with_subqueries(look)? == TreeNodeRecursion::Stop)
}
