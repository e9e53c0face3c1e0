//! Reading an index through all its layers: runs, the delta and a transaction's own writes.

mod ancestry;
mod collector;
mod estimate;
mod evaluation;
mod key_rows;
mod layer;
mod levels;
mod lookup;
mod matching;
mod overlay;
mod scan;
mod sequences;
mod snapshot;

pub use estimate::IndexSummary;
pub(crate) use layer::Layer;
pub use lookup::Found;
pub(crate) use matching::{KeyOf, whole};
pub use scan::{Scan, Window};
pub(crate) use snapshot::PointLayer;
pub use snapshot::{Interpreter, Operands, Snapshot};
