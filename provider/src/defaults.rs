//! Column defaults, as the expressions that DataFusion puts into an INSERT.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use merged_index_operators::external;
use merged_index_storage::{ColumnId, Connection, Table, cast_or_fail};

static BUILT_INS: LazyLock<SessionState> = LazyLock::new(|| SessionStateBuilder::new().with_default_features().build());
/// A DOUBLE would lose digits of a decimal column's literal.
static EXACT: LazyLock<SessionState> = LazyLock::new(|| {
    let mut state = BUILT_INS.clone();
    state.config_mut().options_mut().sql_parser.parse_float_as_decimal = true;
    state
});

/// In DataFusion's own terms if it is that simple, since such a plan can be sent to other processes.
pub(crate) fn default_of(connection: &Arc<Connection>, table: &Arc<Table>, column: ColumnId, sql: &str) -> Expr {
    let (schema, state) = (DFSchema::empty(), if table.data_type(column).is_decimal() { &EXACT } else { &BUILT_INS });
    let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
    let is_simple = table.sequence_of(column).is_none() && !sql.contains("::") && !sql.contains("to_char");
    let parsed = is_simple.then(|| simplifier.coerce(state.create_logical_expr(sql, &schema)?, &schema));
    parsed.and_then(Result::ok).unwrap_or_else(|| {
        ScalarUDF::from(ColumnDefault { connection: connection.clone(), table: table.clone(), column }).call(Vec::new())
    })
}

/// Whether only the process that has the database open can evaluate it.
pub fn needs_database(expression: &Expr) -> bool {
    let is_ours =
        |part: &Expr| Ok(matches!(part, Expr::ScalarFunction(call) if [NAME, "nextval"].contains(&call.name())));
    expression.exists(is_ours).unwrap_or(true)
}

const NAME: &str = "column_default";

#[derive(Debug)]
struct ColumnDefault {
    connection: Arc<Connection>,
    table: Arc<Table>,
    column: ColumnId,
}

impl ScalarUDFImpl for ColumnDefault {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        static NONE: LazyLock<Signature> = LazyLock::new(|| Signature::nullary(Volatility::Volatile));
        &NONE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.table.data_type(self.column).clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let values =
            self.connection.snapshot().default_values(&self.table, self.column, call.number_rows).map_err(external)?;
        if let Some(sequence) = self.table.sequence_of(self.column).filter(|_| !values.is_empty()) {
            let last = cast_or_fail(&values.slice(values.len() - 1, 1), &DataType::Int64).map_err(external)?;
            self.connection.note_last_value(&sequence, last.as_primitive::<Int64Type>().value(0));
        }
        Ok(values.into())
    }
}

impl PartialEq for ColumnDefault {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.table, &other.table) && self.column == other.column
    }
}

impl Eq for ColumnDefault {}

impl Hash for ColumnDefault {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.table.id, self.column).hash(state);
    }
}
