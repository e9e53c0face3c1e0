//! How much memory the sorts of one statement may hold.

use std::sync::Arc;

/// A write may always hold this much, so that a full pool slows it and does not stop it.
const FLOOR_BYTES: usize = 1 << 20;
/// Each range that is being written holds blocks and a stripe. A write gets one for this much of its limit.
const BYTES_PER_WRITER: usize = 32 << 20;

/// A share of a memory pool. It is given back when it is dropped.
pub trait Reservation: Send + Sync {
    /// Returns false, and stays as it was, if the pool has too little.
    fn try_resize(&self, bytes: usize) -> bool;
}

#[derive(Clone)]
pub struct SortMemory {
    pub(super) limit: usize,
    /// What other sorts hold of the same reservation.
    taken: usize,
    reservation: Option<Arc<dyn Reservation>>,
}

impl SortMemory {
    pub fn new(limit: usize) -> Self {
        Self { limit, taken: 0, reservation: None }
    }

    /// What the sorts hold is reserved as they go, and they spill when that is refused.
    pub fn reserved_from(self, reservation: Arc<dyn Reservation>) -> Self {
        Self { reservation: Some(reservation), ..self }
    }

    /// For one of `sorts` that follow each other, when the earlier ones still hold `taken`.
    pub(crate) fn beside(&self, taken: usize, sorts: usize) -> Self {
        Self { limit: self.limit / sorts, taken, reservation: self.reservation.clone() }
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    /// How many key ranges may be written at once.
    pub(crate) fn writers(&self) -> usize {
        (self.limit / BYTES_PER_WRITER).max(1)
    }

    /// Whether the sorts may now hold `bytes` in all.
    pub(crate) fn allows(&self, bytes: usize) -> bool {
        bytes <= self.limit
            && (self.reservation.iter().all(|pool| pool.try_resize(self.taken + bytes)) || bytes <= FLOOR_BYTES)
    }
}
