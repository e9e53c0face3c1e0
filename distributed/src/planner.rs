//! On the client, turns each read of the database into a table that can be sent to the scheduler.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::provider_as_source;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{LogicalPlan, TableScan, TableScanBuilder};
use datafusion::physical_plan::{ExecutionPlan, displayable};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use merged_index_operators::IndexRead;
use merged_index_provider::{JoinProvider, MergedIndexTableProvider, provider_of};

use crate::exec::Task;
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
        let plan = plan.clone().transform_up_with_subqueries(ship)?;
        // System tables and statements' results are in the client's memory, and a write is refused there.
        if matches!(plan.data, LogicalPlan::Extension(_) | LogicalPlan::Dml(_))
            || !(plan.transformed || reads_files(&plan.data)?)
        {
            return DefaultPhysicalPlanner::default().create_physical_plan(&plan.data, session).await;
        }
        self.0.create_physical_plan(&plan.data, session).await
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

fn reads_files(plan: &LogicalPlan) -> Result<bool> {
    let look = |node: &LogicalPlan| {
        let is_files =
            matches!(node, LogicalPlan::TableScan(scan) if provider_of::<ListingTable>(&*scan.source).is_some());
        Ok(if is_files { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    Ok(plan.apply_with_subqueries(look)? == TreeNodeRecursion::Stop)
}
