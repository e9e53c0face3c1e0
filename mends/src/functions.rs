//! What the scalar functions of the mends have in common.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use merged_index_vectors::EXACT;

/// A function that takes its arguments as they are, uncoerced.
pub trait Function: Debug + Eq + Hash + Send + Sync + Sized + 'static {
    fn name(&self) -> &str;

    fn data_type(&self, arguments: &[FieldRef]) -> Result<DataType> {
        Ok(arguments[0].data_type().clone())
    }

    /// Whether the result is NULL just where an argument is. If not, it may be NULL anywhere.
    fn is_strict(&self) -> bool {
        true
    }

    /// Whether it gives the exact result of what it is named for, so that narrow arithmetic may stand in for it.
    fn is_exact(&self) -> bool {
        false
    }

    fn invoke(&self, arguments: &[ColumnarValue], result: &DataType) -> Result<ColumnarValue>;

    fn into_udf(self) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(Udf(self)))
    }

    fn call(self, arguments: Vec<Expr>) -> Expr {
        Expr::ScalarFunction(ScalarFunction::new_udf(self.into_udf(), arguments))
    }

    /// The function and its arguments, if the expression is a call of it.
    fn called_by(expression: &Expr) -> Option<(&Self, &[Expr])> {
        let Expr::ScalarFunction(call) = expression else { return None };
        Some((Self::inside(&call.func)?, &call.args))
    }

    fn inside(function: &ScalarUDF) -> Option<&Self> {
        function.inner().downcast_ref::<Udf<Self>>().map(|udf| &udf.0)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Udf<F>(F);

impl<F: Function> ScalarUDFImpl for Udf<F> {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> = LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the type of {} comes from its fields", self.name())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let is_nullable = !self.0.is_strict() || call.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), self.0.data_type(call.arg_fields)?, is_nullable)))
    }

    fn is_strict(&self) -> bool {
        self.0.is_strict()
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.is_exact().then(|| &*EXACT)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.0.invoke(&call.args, call.return_field.data_type())
    }
}

/// Runs `kernel` on the arguments as arrays of one length. Scalars give a scalar.
pub fn on_arrays(
    arguments: &[ColumnarValue],
    kernel: impl FnOnce(&[ArrayRef]) -> Result<ArrayRef>,
) -> Result<ColumnarValue> {
    let result = kernel(&ColumnarValue::values_to_arrays(arguments)?)?;
    if arguments.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_))) {
        return ScalarValue::try_from_array(&result, 0).map(ColumnarValue::Scalar);
    }
    Ok(ColumnarValue::Array(result))
}
