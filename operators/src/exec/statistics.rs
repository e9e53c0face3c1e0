//! What a read tells the optimizer of its output.

use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Statistics};

use super::IndexExec;
use crate::estimates::Estimate;
use crate::index_read::IndexRead;

/// What a value of no fixed width is taken to need.
const VARIABLE_WIDTH: usize = 32;

impl<const JOINS: bool> IndexExec<JOINS> {
    pub(super) fn estimated_rows(&self) -> f64 {
        let groups = self.grouping.as_ref().and_then(|_| self.statistics().num_rows.get_value().copied());
        let most = self.fetch.map_or(f64::MAX, |fetch| fetch as f64 * self.parts.len() as f64);
        groups.map_or_else(|| self.read.estimated_rows(), |groups| groups as f64).min(most)
    }

    pub(crate) fn estimate(&self) -> Estimate {
        let spread = |column: usize| self.read.spread(self.read_column(column)?);
        Estimate::new(
            self.estimated_rows(),
            (0..self.properties.eq_properties.schema().fields().len()).map(spread).collect(),
        )
    }
}

impl IndexRead {
    /// Only the row count of a whole table is exact.
    pub(super) fn statistics(&self) -> Statistics {
        let is_whole_table = self.sides.len() == 1 && !self.sides[0].has_filters() && self.ranges.is_all();
        let rows = self.estimated_rows().ceil() as usize;
        let width: usize = self
            .schema
            .fields()
            .iter()
            .map(|field| field.data_type().primitive_width().unwrap_or(VARIABLE_WIDTH))
            .sum();
        Statistics {
            num_rows: if is_whole_table {
                Precision::Exact(self.snapshot.row_count(&self.sides[0].table) as usize)
            } else {
                Precision::Inexact(rows.max(1))
            },
            total_byte_size: Precision::Inexact(rows.max(1).saturating_mul(width.max(1))),
            column_statistics: (0..self.schema.fields().len())
                .map(|column| self.column_statistics(column, rows.max(1)).unwrap_or_default())
                .collect(),
        }
    }

    /// How many values an integer column has, from which DataFusion estimates the size of a join.
    /// Its bounds miss later writes, and are not told: DataFusion would take equal ones for a constant.
    fn column_statistics(&self, column: usize, rows: usize) -> Option<ColumnStatistics> {
        let (side, output) = self.root.origin(column)?;
        let side = &self.sides[side];
        let column = side.output_column(output).filter(|column| side.table.data_type(*column).is_integer())?;
        let (least, greatest) = self.snapshot.span(&side.placement, column)?;
        let is_key = side.placement.member().levels(&side.table).last().is_some_and(|(_, key)| key == [column]);
        let span = greatest.abs_diff(least).saturating_add(1);
        let values = if is_key { self.snapshot.key_count(&side.placement)? as usize } else { rows.min(span as usize) };
        Some(ColumnStatistics { distinct_count: Precision::Inexact(values), ..ColumnStatistics::default() })
    }
}
