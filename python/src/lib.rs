//! The native half of the Python package.
//!
//! The process holds two copies of DataFusion: the wheel's, called the host here, and ours. Ours
//! runs whatever reads or writes the database, and the host sees each such query as one table.

mod arrow_input;
mod catalog;
mod classes;
mod codec;
mod connection;
mod databases;
mod errors;
mod host_table;
mod lifetime;
mod link;
mod opaque;
mod outcome;
mod parameters;
mod relation;
mod relation_methods;
mod routing;
mod runtime;
mod tuples;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        codec::Codec, connection::Connection, link::Link, outcome::Outcome, relation::Relation, routing::Route,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
