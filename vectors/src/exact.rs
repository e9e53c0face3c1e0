//! How the functions of the mends are told from a user's functions of the same names.

use std::sync::LazyLock;

use datafusion::logical_expr::{DocSection, Documentation};

/// A function that has this very value for its documentation gives the exact result of what it is named for.
pub static EXACT: LazyLock<Documentation> = LazyLock::new(|| {
    Documentation::builder(DocSection::default(), "The exact result, or an error if that does not fit.", "").build()
});

pub(crate) fn is_exact(documentation: Option<&Documentation>) -> bool {
    documentation.is_some_and(|documentation| std::ptr::eq(documentation, &*EXACT))
}
