//! The paper's three structures, and the columns that each may hold.

use datafusion::common::JoinType;
use datafusion_merged_index::{Layout, Store};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Merged,
    TwoIndexes,
    View,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Include {
    All,
    Covering,
    Keys,
}

/// The paper's variables, but for memory.
#[derive(Clone, Copy)]
pub struct Design {
    pub store: Store,
    pub layout: Layout,
    /// The percentage of items that have a stock row.
    pub stocked: u32,
    pub join: JoinType,
    pub include: Include,
}

impl Design {
    pub const USUAL: Self = Self {
        store: Store::Fjall,
        layout: Layout::Columns,
        stocked: 100,
        join: JoinType::Inner,
        include: Include::All,
    };
}
