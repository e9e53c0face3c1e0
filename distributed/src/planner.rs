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
use merged_index_operators::{Estimate, IndexRead, MergedIndexConfig};
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, provider_of};
use merged_index_storage::Snapshot;

use crate::exec::Task;
use crate::job_plan::{JobNode, JobPlanner};
use crate::read::Read;
use crate::table::ClusterTable;
use crate::wire::{encode_schema, malformed};

/// Wraps Ballista's planner, and runs after the joins have been merged and the snapshot pinned.
#[derive(Debug)]
pub struct ShipReads(pub Arc<dyn QueryPlanner + Send + Sync>);

#[async_trait]
impl QueryPlanner for ShipReads {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let is_job =
            plan.exists(|node| Ok(matches!(node, LogicalPlan::Extension(own) if own.node.as_any().is::<JobNode>())))?;
        let is_write = matches!(plan, LogicalPlan::Extension(_) | LogicalPlan::Dml(_)) && !is_job;
        if is_write || any_scan(plan, is_only_here)? {
            return JobPlanner.create_physical_plan(plan, session).await;
        }
        let (mut scans, mut tables) = (Vec::new(), Vec::new());
        plan.clone().transform_up_with_subqueries(|node| {
            scans.extend(if let LogicalPlan::TableScan(scan) = &node { Some(scan.clone()) } else { None });
            Ok(Transformed::no(node))
        })?;
        for scan in &scans {
            tables.push(shipped(scan, session).await?);
        }
        let mut tables = tables.into_iter();
        let plan = plan.clone().transform_up_with_subqueries(|node| {
            let shipped = if matches!(node, LogicalPlan::TableScan(_)) { tables.next().flatten() } else { None };
            Ok(shipped.map_or(Transformed::no(node), Transformed::yes))
        })?;
        // System tables and statements' results are in the client's memory.
        let is_files = |scan: &TableScan| provider_of::<ListingTable>(&*scan.source).is_some();
        let planner =
            if is_job || plan.transformed || any_scan(&plan.data, is_files)? { &*self.0 } else { &JobPlanner };
        planner.create_physical_plan(&plan.data, session).await
    }
}

async fn shipped(scan: &TableScan, session: &dyn Session) -> Result<Option<LogicalPlan>> {
    let (projection, props) = (scan.projection.as_ref(), session.execution_props());
    let (local, mut read, is_joined) =
        if let Some(JoinProvider { request, snapshot, is_joined }) = provider_of(&*scan.source) {
            (request.plan(snapshot, projection, props)?, Read::of_join(snapshot, request, projection)?, *is_joined)
        } else if let Some(table) = provider_of::<MergedIndexTableProvider>(&*scan.source)
            && let Some(snapshot) = table.snapshot()
        {
            let request = table.read(projection, &scan.filters);
            let local = IndexRead::of_table(snapshot, &request, Some(scan.projected_schema.inner().clone()), props)?;
            let read = Read::of_scan(snapshot, local.placement(), &request)?;
            (local, read, table.is_joined())
        } else {
            return Ok(None);
        };
    read.is_accelerated = MergedIndexConfig::accelerates(session.config_options());
    let ranges = local.split(session.config().target_partitions());
    let local = if is_joined { local.sampled(true).await } else { local }.into_plan(1, None)?;
    let description = displayable(&*local).one_line().to_string().trim_end().to_owned();
    let Estimate { rows, columns } = Estimate::of_read(&local).ok_or_else(|| malformed("no read"))?;
    let spreads = columns.iter().filter(|_| is_joined).map(|own| [own.domain(), own.table_rows, own.most]).collect();
    let task = Task { read, schema: encode_schema(&local.schema())?, description, rows, spreads };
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
