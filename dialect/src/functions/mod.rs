//! The functions that the dialect adds. Each is a row in a table.

mod declared;
mod function;
mod json;
mod sequences;
mod text;
mod time;

use std::sync::{Arc, LazyLock};

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, ScalarUDF};

pub use sequences::SequenceHolder;
pub(crate) use time::{chrono_pattern, is_postgres_pattern};

pub(crate) fn all_functions() -> &'static [Arc<ScalarUDF>] {
    static ALL: LazyLock<Vec<Arc<ScalarUDF>>> = LazyLock::new(|| {
        let all = [declared::functions(), json::functions(), text::functions(), time::functions()];
        all.into_iter().flatten().map(|own| Arc::new(own.into())).collect()
    });
    &ALL
}

/// One of the dialect's or of the mends', for a plan that is sent to another process.
pub fn scalar_function(name: &str) -> Option<Arc<ScalarUDF>> {
    all_functions().iter().find(|own| own.name() == name).cloned().or_else(|| merged_index_mends::scalar_function(name))
}

pub(crate) fn call(name: &str, arguments: Vec<Expr>) -> Result<Expr> {
    Ok(scalar_function(name).ok_or_else(|| internal_datafusion_err!("there is no function {name}"))?.call(arguments))
}
