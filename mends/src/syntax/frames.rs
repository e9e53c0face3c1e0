//! A window's default frame takes in the row's peers. The SQL planner leaves them out if it believes the
//! first key to be unique, as it wrongly does under grouping sets and `unnest`, and of a UNIQUE column with
//! NULLs (no upstream report). The frames are then spelled out.

use datafusion::common::Dependency;
use datafusion::logical_expr::{self as logical, LogicalPlan, WindowFrame};
use datafusion::sql::sqlparser::ast::{self, Expr, WindowSpec, WindowType};

use crate::claims::with_true_dependencies;
use crate::plans::{any_node, node_has};
use crate::walks::{Node, change_expressions};

pub(super) fn with_default_frame(expression: &mut Expr) -> Option<&mut WindowSpec> {
    let Expr::Function(ast::Function { over: Some(WindowType::WindowSpec(window)), .. }) = expression else {
        return None;
    };
    (window.window_frame.is_none() && !window.order_by.is_empty()).then_some(window)
}

pub(super) fn may_leave_out_peers(plan: LogicalPlan) -> bool {
    let is_suspect = |node: &LogicalPlan| {
        let LogicalPlan::Window(window) = node else { return false };
        let rows = window.input.schema();
        let is_unique = |place: usize| {
            rows.functional_dependencies()
                .iter()
                .any(|key| key.source_indices == [place] && key.mode == Dependency::Single)
        };
        node_has(node, |part| {
            let logical::Expr::WindowFunction(call) = part else { return false };
            let first = call.params.order_by.first().and_then(|key| rows.maybe_index_of_column(key.expr.try_as_col()?));
            call.params.window_frame == WindowFrame::new(Some(true)) && first.is_some_and(|first| !is_unique(first))
        })
    };
    with_true_dependencies(plan).map_or(true, |plan| any_node(&plan, is_suspect))
}

pub(super) fn spell_out_frames(node: &mut impl Node) {
    change_expressions(node, |expression| {
        if let Some(window) = with_default_frame(expression) {
            window.window_frame = Some(ast::WindowFrame::default());
        }
    });
}
