//! What `EXPLAIN ANALYZE` shows of a read.

use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};
use merged_index_storage::ScanMetrics;

#[derive(Default)]
pub(crate) struct ReadMetrics {
    blocks_read: Count,
    blocks_skipped: Count,
    delta_rows: Count,
    requests: Count,
    key_bytes: Count,
    member_bytes: [Count; 3],
}

impl ReadMetrics {
    pub fn new(metrics: &ExecutionPlanMetricsSet, partition: usize) -> Self {
        let counter = |name: &'static str| MetricBuilder::new(metrics).counter(name, partition);
        Self {
            blocks_read: counter("blocks_read"),
            blocks_skipped: counter("blocks_skipped"),
            delta_rows: counter("delta_rows"),
            requests: counter("requests"),
            key_bytes: counter("key_bytes_read"),
            member_bytes: ["first_member_bytes_read", "second_member_bytes_read", "other_members_bytes_read"]
                .map(counter),
        }
    }

    pub fn record(&self, scan: ScanMetrics) {
        self.blocks_read.add(scan.blocks_read);
        self.blocks_skipped.add(scan.blocks_skipped);
        self.delta_rows.add(scan.delta_rows);
        self.requests.add(scan.requests);
        self.key_bytes.add(scan.key_bytes);
        self.member_bytes.iter().zip(scan.member_bytes).for_each(|(count, bytes)| count.add(bytes));
    }
}
