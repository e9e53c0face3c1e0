//! The stack of a thread that plans statements.

/// DataFusion recurses over a statement. This holds the deepest that the limits let through.
pub(crate) const STACK_BYTES: usize = 256 << 20;
