//! A function that is described by a few values, and takes its arguments uncoerced.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, PrimitiveArray, StringArray};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, internal_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature, TypeSignature, Volatility,
};
use merged_index_operators::external;
use merged_index_storage::cast_or_fail;

use crate::declared::Declared;

/// The values of one call's arguments, each with one for every row.
pub(super) struct Arguments<'a> {
    pub values: &'a [ArrayRef],
    pub fields: &'a [FieldRef],
    pub rows: usize,
}

impl Arguments<'_> {
    pub(super) fn texts(&self, place: usize) -> Result<StringArray> {
        crate::text_values::texts_of(&self.values[place]).map_err(external)
    }

    pub(super) fn numbers<T: ArrowPrimitiveType>(&self, place: usize) -> Result<PrimitiveArray<T>> {
        Ok(cast_or_fail(&self.values[place], &T::DATA_TYPE).map_err(external)?.as_primitive().clone())
    }
}

#[derive(Clone)]
pub(super) enum Returns {
    Plain(DataType),
    Text(Declared),
    /// Text of the declared type that the last argument describes.
    Described,
}

type Kernel = Arc<dyn Fn(Arguments) -> Result<ArrayRef> + Send + Sync>;

pub(super) struct Function {
    name: &'static str,
    counts: RangeInclusive<usize>,
    returns: Returns,
    kernel: Kernel,
    pub signature: Signature,
}

pub(super) fn function(
    name: &'static str,
    counts: RangeInclusive<usize>,
    returns: Returns,
    kernel: impl Fn(Arguments) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Function {
    let signature = Signature::one_of(vec![TypeSignature::Nullary, TypeSignature::VariadicAny], Volatility::Immutable);
    Function { name, counts, returns, kernel: Arc::new(kernel), signature }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the type of {} comes from its fields", self.name)
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        if !self.counts.contains(&call.arg_fields.len()) {
            return plan_err!("{} does not take {} arguments", self.name, call.arg_fields.len());
        }
        let (data_type, declared) = match &self.returns {
            Returns::Plain(data_type) => (data_type.clone(), None),
            Returns::Text(declared) => (DataType::Utf8, Some(declared.clone())),
            Returns::Described => {
                let text = call.scalar_arguments.last().copied().flatten().and_then(|own| own.try_as_str().flatten());
                (DataType::Utf8, text.and_then(Declared::parse))
            }
        };
        Ok(Arc::new(Declared::set(declared.as_ref(), Field::new(self.name, data_type, true))))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let is_constant = self.signature.volatility == Volatility::Immutable
            && call.args.iter().all(|own| matches!(own, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { call.number_rows };
        let values = call.args.iter().map(|own| own.to_array(rows)).collect::<Result<Vec<_>>>()?;
        let result = (self.kernel)(Arguments { values: &values, fields: &call.arg_fields, rows })?;
        Ok(if is_constant { ScalarValue::try_from_array(&result, 0)?.into() } else { result.into() })
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
