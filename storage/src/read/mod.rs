//! Reading an index through all its layers: runs, the delta and a transaction's own writes.

mod ancestry;
mod collector;
mod estimate;
mod key_rows;
mod layer;
mod levels;
mod lookup;
mod matching;
mod overlay;
mod scan;
mod selection;
mod snapshot;

pub use estimate::IndexSummary;
pub(crate) use layer::{Layer, Page};
pub use lookup::Found;
pub(crate) use matching::{KeyOf, whole};
pub(crate) use scan::{Purpose, Reader};
pub use scan::{Scan, ScanMetrics, Window};
pub(crate) use selection::Want;
pub use selection::{BlockFilter, SelectedMember, Selection};
pub use snapshot::Snapshot;
pub(crate) use snapshot::{Source, Version};
