//! A join concatenates the batches that it holds, which adds up their text columns' lists of buffers, and each batch
//! of its output has the whole list. Through a chain of joins the lists multiply (no upstream report). So they are
//! cut back wherever a join's output is held or sorted.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::StreamExt;
use merged_index_vectors::{Expression, with_few_buffers};

use crate::physical_plans::Plan;
use crate::scope::is_physical_mended;

/// It runs on a finished plan.
pub fn bound_view_buffers(plan: Plan, options: &ConfigOptions) -> Result<Plan> {
    if is_physical_mended(&plan, options)? { Ok(visit(plan)?.0) } else { Ok(plan) }
}

/// And whether the node is one of DataFusion's joins, or has one beneath it.
#[recursive::recursive]
fn visit(node: Plan) -> Result<(Plan, bool)> {
    let is_join = node.is::<HashJoinExec>()
        || node.is::<NestedLoopJoinExec>()
        || node.is::<CrossJoinExec>()
        || node.is::<SortMergeJoinExec>();
    let (mut inputs, mut has_join) = (Vec::new(), is_join);
    for (place, input) in node.children().into_iter().enumerate() {
        let (input, is_joined) = visit(input.clone())?;
        let is_view = |kind: &DataType| matches!(kind, DataType::Utf8View | DataType::BinaryView);
        let has_views = input.schema().fields().iter().any(|field| is_view(field.data_type()));
        let is_held = (is_join || node.is::<SortExec>()) && place == 0;
        inputs.push(if is_held && is_joined && has_views { Arc::new(FewBuffersExec(input)) } else { input });
        has_join |= is_joined;
    }
    Ok((replace_children_if_necessary(node, inputs)?, has_join))
}

#[derive(Debug)]
struct FewBuffersExec(Plan);

impl DisplayAs for FewBuffersExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format == DisplayFormatType::TreeRender { Ok(()) } else { f.write_str(self.name()) }
    }
}

impl ExecutionPlan for FewBuffersExec {
    fn name(&self) -> &str {
        "FewBuffersExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.0]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self(children.swap_remove(0))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Expression) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(&self, inputs: &[Arc<Statistics>], _: &StatisticsArgs) -> Result<Arc<Statistics>> {
        Ok(inputs[0].clone())
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let cut_back = |batch: Result<RecordBatch>| {
            let (schema, columns, rows) = batch?.into_parts();
            let (columns, options) =
                (columns.iter().map(with_few_buffers), RecordBatchOptions::new().with_row_count(Some(rows)));
            Ok(RecordBatch::try_new_with_options(schema, columns.collect(), &options)?)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), self.0.execute(partition, context)?.map(cut_back))))
    }
}
