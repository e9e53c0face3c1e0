//! On the client, sends the jobs of a load or of an index build to the cluster.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::dataframe::DataFrame;
use datafusion::datasource::listing::ListingTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Extension, LogicalPlan, col};
use futures::future::BoxFuture;
use merged_index_provider::{MergedIndexTableProvider, provider_of};
use merged_index_storage::{self as storage, Job, Workers};

use crate::job_exec::parts_in;
use crate::job_plan::JobNode;
use crate::wire::malformed;

struct Executors {
    state: SessionState,
    rows: Option<LogicalPlan>,
}

/// `None` for rows that are in the client: values, its memory and its own files.
pub fn workers_for(state: SessionState, rows: Option<&LogicalPlan>) -> Option<Box<dyn Workers>> {
    let mut are_shared = Vec::new();
    let look = |node: &LogicalPlan| {
        if let LogicalPlan::TableScan(scan) = node {
            let source = &*scan.source;
            are_shared.push(
                provider_of::<ListingTable>(source).is_some()
                    || provider_of::<MergedIndexTableProvider>(source).is_some(),
            );
        }
        Ok(TreeNodeRecursion::Continue)
    };
    let is_shared = rows.is_none_or(|rows| rows.apply_with_subqueries(look).is_ok())
        && (rows.is_none() || !are_shared.is_empty() && !are_shared.contains(&false));
    is_shared.then(|| Box::new(Executors { state, rows: rows.cloned() }) as _)
}

impl Executors {
    async fn outcomes(&self, node: JobNode) -> Result<Vec<Vec<u8>>> {
        let plan = LogicalPlan::Extension(Extension { node: Arc::new(node) });
        // The sort is a last stage. Ballista does again what a lost executor held for a stage, but not for the client.
        let rows = DataFrame::new(self.state.clone(), plan).sort_by(vec![col("number")])?.collect().await?;
        let parts: Vec<_> = rows.iter().flat_map(parts_in).collect();
        // Ballista passes on one try of each task. No commit rests on that unchecked.
        if parts.is_empty() || (0..).zip(&parts).any(|(place, part)| (part.0, part.1) != (place, parts.len() as u64)) {
            return Err(malformed("a part of a job is missing, or was done twice"));
        }
        Ok(parts.into_iter().map(|(.., outcome)| outcome.to_vec()).collect())
    }

    fn submit(&self, node: JobNode) -> BoxFuture<'_, storage::Result<Vec<Vec<u8>>>> {
        Box::pin(async { self.outcomes(node).await.map_err(storage::Error::of_workers) })
    }
}

impl Workers for Executors {
    fn parts(&self) -> usize {
        self.state.config().target_partitions()
    }

    fn run(&self, job: Job, parts: Vec<Vec<u8>>) -> BoxFuture<'_, storage::Result<Vec<Vec<u8>>>> {
        self.submit(JobNode { job: job.into(), parts: parts.into(), rows: None })
    }

    fn load(&self, job: Job) -> BoxFuture<'_, storage::Result<Vec<Vec<u8>>>> {
        self.submit(JobNode { job: job.into(), parts: Arc::new([]), rows: self.rows.clone() })
    }
}
