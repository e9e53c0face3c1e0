//! Short names for DataFusion's physical plans, and for its rules on them.

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub(crate) type Plan = Arc<dyn datafusion::physical_plan::ExecutionPlan>;
pub(crate) type Physical = Arc<dyn PhysicalOptimizerRule + Send + Sync>;
