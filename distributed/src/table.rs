//! A read as the scheduler plans it, which needs no access to the database.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{BinaryArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use merged_index_storage::KeyRange;

use crate::exec::{KeyRangeExec, Task};
use crate::wire::{decode_schema, malformed};

pub struct ClusterTable {
    pub task: Arc<Task>,
    pub ranges: Vec<KeyRange>,
    schema: SchemaRef,
}

impl ClusterTable {
    pub fn new(task: Task, ranges: Vec<KeyRange>) -> Result<Self> {
        Ok(Self { schema: decode_schema(&task.schema)?, task: Arc::new(task), ranges })
    }
}

#[async_trait]
impl TableProvider for ClusterTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    /// Ballista gives each task its own share of a memory source, but would give it all of a leaf
    /// of ours. So the ranges are such a source, one in each partition.
    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = Arc::new(Schema::new(vec![Field::new("key_range", DataType::Binary, false)]));
        let partition = |range: &KeyRange| {
            let range = BinaryArray::from_iter_values([postcard::to_stdvec(range).map_err(malformed)?]);
            Ok(vec![RecordBatch::try_new(schema.clone(), vec![Arc::new(range)])?])
        };
        let ranges = self.ranges.iter().map(partition).collect::<Result<Vec<_>>>()?;
        let read =
            Arc::new(KeyRangeExec::new(self.task.clone(), MemorySourceConfig::try_new_exec(&ranges, schema, None)?)?);
        let Some(projection) = projection else { return Ok(read) };
        let columns = projection.iter().map(|&place| {
            let name = self.schema.field(place).name();
            (Arc::new(Column::new(name, place)) as _, name.clone())
        });
        Ok(Arc::new(ProjectionExec::try_new(columns.collect::<Vec<(Arc<dyn PhysicalExpr>, _)>>(), read)?))
    }
}

impl fmt::Debug for ClusterTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.task.description)
    }
}
