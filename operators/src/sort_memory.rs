//! Counts what a write sorts against DataFusion's memory pool.

use std::sync::Arc;

use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};
use merged_index_storage::{Database, Reservation, SortMemory};

struct FromPool(MemoryReservation);

impl Reservation for FromPool {
    fn try_resize(&self, bytes: usize) -> bool {
        self.0.try_resize(bytes).is_ok()
    }
}

/// The limit is the database's setting, or half of a smaller pool, which leaves room for the write's query.
pub fn sort_memory(database: &Database, pool: &Arc<dyn MemoryPool>) -> SortMemory {
    let limit = match pool.memory_limit() {
        MemoryLimit::Finite(pool) => database.options().sort_bytes.min(pool / 2),
        MemoryLimit::Infinite | MemoryLimit::Unknown => database.options().sort_bytes,
    };
    let consumer = MemoryConsumer::new("MergedIndexSort").with_can_spill(true);
    SortMemory::new(limit).reserved_from(Arc::new(FromPool(consumer.register(pool))))
}
