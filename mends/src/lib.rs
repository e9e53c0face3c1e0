//! Mends for the wrong answers of DataFusion 55, made from outside it.
//!
//! Each file mends one kind, and opens with the fault and its upstream report. `tests/cases/mends` has
//! cases for each, and a test that plain DataFusion still fails them tells us when a mend can go.
//!
//! This crate is internal, and makes no promise of a stable interface. Depend on
//! `datafusion-merged-index`.

mod aggregates;
mod analysis;
mod builtins;
mod claims;
mod filters;
mod from_items;
mod functions;
mod grouping_sets;
mod join_chains;
mod memory_writes;
mod merge_joins;
mod namesakes;
mod numbers;
mod patterns;
mod physical_plans;
mod plans;
mod prepare;
mod repeated_keys;
mod repeats;
mod rows;
mod rules;
mod scope;
mod set_operations;
mod shared_expressions;
mod shipping;
mod simplifier;
mod subqueries;
mod syntax;
mod using_keys;
mod view_buffers;
mod walks;
mod windows;

pub use claims::UnorderedExec;
pub use numbers::exact_decimal;
pub use plans::{any_node, map_named, node_has, unaliased, visible_columns};
pub use rules::{optimize_projections, with_mends};
pub use scope::mend_every_plan;
pub use shipping::{aggregate_function, scalar_function};
pub use syntax::{plan_statement, with_final_columns};
pub use view_buffers::bound_view_buffers;
pub use walks::{Node, any_expression, any_relation, change_expressions, each_expression, walk_mut};
