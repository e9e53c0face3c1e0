//! Which expressions may be evaluated on rows that the query would not have given them.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Operator::*;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr, Literal, NotExpr,
};
use merged_index_columns::key::widens_losslessly;

use crate::Expression;

/// Whether some row could make it raise an error, or give another result the next time.
pub fn can_fail(expression: &Expression, schema: &Schema) -> bool {
    expression.exists(|part| Ok(!is_safe(part, schema))).unwrap_or(true)
}

fn is_safe(part: &Expression, schema: &Schema) -> bool {
    if let Some(call) = part.downcast_ref::<BinaryExpr>() {
        return matches!(call.op(), And | Or | Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom);
    }
    if let Some(cast) = part.downcast_ref::<CastExpr>() {
        let always_fits = |from: &DataType| match (from, cast.cast_type()) {
            (from, DataType::Float64) => from.is_numeric(),
            (from, to) => widens_losslessly(from, to),
        };
        return cast.expr().data_type(schema).is_ok_and(|from| always_fits(&from));
    }
    if let Some(like) = part.downcast_ref::<LikeExpr>() {
        return like.pattern().is::<Literal>();
    }
    part.is::<Column>()
        || part.is::<Literal>()
        || part.is::<NotExpr>()
        || part.is::<IsNullExpr>()
        || part.is::<IsNotNullExpr>()
        || part.is::<InListExpr>()
        || part.is::<CaseExpr>()
}
