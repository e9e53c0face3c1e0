//! Compiles a statement's expressions by the session's own rules, with its parameters as columns.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    Cast, EmptyRelation, Expr, ExprSchemable, LogicalPlan, Operator, Projection, Volatility, cast, ident,
};
use datafusion::optimizer::{Optimizer, OptimizerContext};
use datafusion::physical_expr::create_physical_expr;
use merged_index_dialect::Declared;

use super::rows::{ColumnNumber, Formula, Stop, Tried, Work, require};
use super::slot::{Role, Slot, decimal_of};
use crate::sql::syntax::parameters::place_of;

/// So that evaluating one needs little of the caller's stack.
const MAX_DEPTH: usize = 24;

/// Where a column's value comes from, if no table has it.
#[derive(Clone, PartialEq)]
pub(super) enum Argument {
    Parameter(usize, Slot),
    /// The time at which the statement starts.
    Clock(DataType),
}

pub(super) struct Compiler<'a> {
    state: SessionState,
    /// Those of the first run, which show what kinds of value to expect.
    values: &'a [ScalarValue],
    pub fields: Vec<FieldRef>,
    pub arguments: Vec<(ColumnNumber, Argument)>,
    /// The parameters that no slot can take. They must be written into the statement, for another try.
    pub unfit: BTreeSet<usize>,
    /// The columns that formulas read.
    pub used: BTreeSet<ColumnNumber>,
    /// Whether each formula is evaluated once for each row, so that it may be volatile.
    pub runs_once: bool,
    known: HashMap<Expr, Formula>,
}

pub(super) fn column(number: ColumnNumber) -> Expr {
    ident(number.to_string())
}

pub(super) fn number_of(value: &Expr) -> Option<ColumnNumber> {
    value.try_as_col()?.name.parse().ok()
}

pub(super) fn numbers_in(value: &Expr) -> BTreeSet<ColumnNumber> {
    value.column_refs().iter().filter_map(|own| own.name.parse().ok()).collect()
}

/// `value` with one cast, and none where it is a column that has the type.
pub(super) fn stored_as(value: Expr, to: &DataType, fields: &[FieldRef]) -> Expr {
    match value {
        Expr::Cast(own) if own.field.data_type() == to => stored_as(*own.expr, to, fields),
        own if number_of(&own).is_some_and(|number| fields[number].data_type() == to) => own,
        other => cast(other, to.clone()),
    }
}

fn depth(value: &Expr) -> usize {
    let mut deepest = 0;
    let _ = value.apply_children(|child| {
        deepest = deepest.max(depth(child));
        Ok(TreeNodeRecursion::Continue)
    });
    deepest + 1
}

impl<'a> Compiler<'a> {
    pub fn new(state: SessionState, values: &'a [ScalarValue]) -> Self {
        let (fields, arguments, unfit, used, known) = Default::default();
        Self { state, values, fields, arguments, unfit, used, runs_once: false, known }
    }

    pub fn add_column(&mut self, field: &Field) -> ColumnNumber {
        let number = self.fields.len();
        self.fields.push(Arc::new(field.clone().with_name(number.to_string()).with_nullable(true)));
        number
    }

    pub fn is_argument(&self, number: ColumnNumber) -> bool {
        self.arguments.binary_search_by_key(&number, |own| own.0).is_ok()
    }

    fn add_argument(&mut self, argument: Argument, data_type: DataType) -> Expr {
        let number = self.add_column(&Field::new("", data_type, true));
        self.arguments.push((number, argument));
        column(number)
    }

    /// Of the columns that `values` name.
    pub fn schema_of<'e>(&self, values: impl IntoIterator<Item = &'e Expr>) -> Tried<Arc<DFSchema>> {
        let numbers: BTreeSet<_> = values.into_iter().flat_map(numbers_in).collect();
        let fields: Vec<_> = numbers.into_iter().map(|number| self.fields[number].clone()).collect();
        Ok(Arc::new(Schema::new(fields).try_into()?))
    }

    /// `value` with a column in place of each parameter that a slot can take.
    pub fn with_slots(&mut self, value: Expr) -> Tried<Expr> {
        require(depth(&value) <= MAX_DEPTH)?;
        let mut is_plain = true;
        let value = value.transform_up(|mut part| {
            is_plain &= self.fill_slots(&mut part).is_ok();
            Ok(Transformed::yes(part))
        })?;
        value.data.apply(|part| {
            if let Expr::Placeholder(own) = part {
                self.unfit.extend(place_of(&own.id));
                is_plain = false;
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        // One try finds all that are unfit.
        require(is_plain || !self.unfit.is_empty())?;
        Ok(if is_plain { value.data } else { Expr::default() })
    }

    /// Finds those parameters of `value` unfit that are in `name`.
    pub fn find_unfit(&mut self, value: &Expr, name: &str) {
        let _ = value.apply(|part| {
            if let Expr::Placeholder(own) = part {
                self.unfit.extend(place_of(&own.id).filter(|_| name.contains(&own.id)));
            }
            Ok(TreeNodeRecursion::Continue)
        });
    }

    fn fill_slots(&mut self, part: &mut Expr) -> Tried<()> {
        use Operator::*;
        match part {
            Expr::Cast(Cast { expr, field }) if field.metadata().is_empty() => {
                let slot = Slot { role: Role::Cast, data_type: field.data_type().clone() };
                if self.fill(expr, |_| Some(slot)) {
                    *part = std::mem::take(expr);
                }
            }
            Expr::BinaryExpr(binary) => {
                let operator = binary.op;
                for _ in 0..2 {
                    let (left, right) = (&mut *binary.left, &*binary.right);
                    match operator {
                        _ if !matches!(left, Expr::Placeholder(_)) => {}
                        Eq | NotEq | IsDistinctFrom | IsNotDistinctFrom => self.fill_compared(left, right, true),
                        Lt | LtEq | Gt | GtEq => self.fill_compared(left, right, false),
                        Plus | Minus | Multiply | Divide | Modulo | StringConcat => {
                            self.fill_operand(left, right, operator)
                        }
                        _ => {}
                    }
                    std::mem::swap(&mut binary.left, &mut binary.right);
                }
            }
            Expr::InList(own) => own.list.iter_mut().for_each(|item| self.fill_compared(item, &own.expr, true)),
            Expr::Between(own) => {
                [&mut own.low, &mut own.high].into_iter().for_each(|end| self.fill_compared(end, &own.expr, false))
            }
            Expr::ScalarFunction(call) if call.name() == "now" && call.args.is_empty() => {
                let data_type = part.get_type(&DFSchema::empty())?;
                *part = self.add_argument(Argument::Clock(data_type.clone()), data_type);
            }
            Expr::ScalarFunction(call) => require(
                call.func.as_async().is_none()
                    && match call.func.signature().volatility {
                        Volatility::Immutable => true,
                        Volatility::Stable => false,
                        Volatility::Volatile => self.runs_once,
                    },
            )?,
            Expr::ScalarSubquery(_)
            | Expr::InSubquery(_)
            | Expr::Exists(_)
            | Expr::SetComparison(_)
            | Expr::ScalarVariable(..)
            | Expr::OuterReferenceColumn(..) => return Err(Stop::Declined),
            _ => {}
        }
        Ok(())
    }

    /// Returns whether `part` was a parameter, and has got the slot that `slot_for` gives for its present value.
    fn fill(&mut self, part: &mut Expr, slot_for: impl FnOnce(&ScalarValue) -> Option<Slot>) -> bool {
        let filled = || {
            let Expr::Placeholder(own) = &*part else { return None };
            let place = place_of(&own.id)?;
            let value = self.values.get(place)?;
            let slot = slot_for(value)?;
            slot.fill(&value.to_array().ok()?).map(|_| (place, slot))
        };
        let Some((place, slot)) = filled() else { return false };
        *part = self.add_argument(Argument::Parameter(place, slot.clone()), slot.data_type);
        true
    }

    fn fill_compared(&mut self, part: &mut Expr, other: &Expr, is_equality: bool) {
        let Some(field) = number_of(other).filter(|&own| !self.is_argument(own)).map(|own| self.fields[own].clone())
        else {
            return self.fill_operand(part, other, Operator::Eq);
        };
        let declared = match Declared::of(&field) {
            None | Some(Declared::Varying(_) | Declared::Zoned) => None,
            Some(Declared::Json) => return,
            Some(_) if !is_equality => return,
            declared => declared,
        };
        self.fill(part, |_| Some(Slot { role: Role::Compared(declared), data_type: field.data_type().clone() }));
    }

    fn fill_operand(&mut self, part: &mut Expr, other: &Expr, operator: Operator) {
        if !matches!(part, Expr::Placeholder(_)) {
            return;
        }
        let Some(beside) = self.settled_type(other) else { return };
        let is_exact = beside.is_integer() || matches!(beside, DataType::Decimal128(..));
        let is_plain_sum = matches!(operator, Operator::Plus | Operator::Minus | Operator::Multiply);
        let slot_for = |value: &ScalarValue| {
            let data_type = match value {
                ScalarValue::Utf8(_) if operator == Operator::StringConcat && beside.is_string() => DataType::Utf8,
                _ if operator == Operator::StringConcat => return None,
                ScalarValue::Int64(_) if is_exact || beside == DataType::Float64 => DataType::Int64,
                ScalarValue::Float64(_) if beside == DataType::Float64 => DataType::Float64,
                ScalarValue::Float64(Some(own)) if is_exact && beside.is_decimal() && is_plain_sum => {
                    // A plan gives a product with a longer fraction 256 bits.
                    let scale_of = |kind: &DataType| if let DataType::Decimal128(_, own) = kind { *own } else { 19 };
                    Some(decimal_of(*own)?.data_type()).filter(|own| scale_of(own) + scale_of(&beside) <= 18)?
                }
                ScalarValue::Decimal128(..) if is_exact => value.data_type(),
                _ => return None,
            };
            Some(Slot { role: Role::Operand, data_type })
        };
        self.fill(part, slot_for);
    }

    /// The type of a column, or of arithmetic on one, if no literal in it could be read as another.
    fn settled_type(&self, value: &Expr) -> Option<DataType> {
        let is_open = |part: &Expr| {
            Ok(match part {
                Expr::Column(_) => number_of(part)
                    .is_none_or(|own| self.is_argument(own) && self.fields[own].data_type().is_floating()),
                Expr::BinaryExpr(own) => !own.op.is_numerical_operators(),
                other => !matches!(other, Expr::Literal(ScalarValue::Int64(_), _)),
            })
        };
        let reads_table = numbers_in(value).into_iter().any(|own| !self.is_argument(own));
        (reads_table && !value.exists(is_open).ok()?).then(|| value.get_type(&*self.schema_of([value]).ok()?).ok())?
    }

    pub fn formula(&mut self, value: Expr) -> Tried<Formula> {
        let value = self.with_slots(value)?;
        self.formula_of_slots(value)
    }

    pub fn formulas(&mut self, values: impl IntoIterator<Item = Expr>) -> Tried<Vec<Formula>> {
        values.into_iter().map(|value| self.formula(value)).collect()
    }

    /// `value` has no parameter left.
    pub fn formula_of_slots(&mut self, value: Expr) -> Tried<Formula> {
        if number_of(&value).is_some() {
            return self.formula_of_analyzed(value);
        }
        if let Some(known) = self.known.get(&value) {
            return Ok(known.clone());
        }
        let analyzed = self.analyzed_value(&value)?;
        let formula = self.formula_of_analyzed(analyzed)?;
        self.known.insert(value, formula.clone());
        Ok(formula)
    }

    pub fn analyzed_value(&self, value: &Expr) -> Tried<Expr> {
        let projection = Projection::try_new(vec![value.clone().alias("value")], self.input_of([value])?)?;
        match self.analyzed(LogicalPlan::Projection(projection))? {
            LogicalPlan::Projection(mut own) => Ok(own.expr.swap_remove(0).unalias_nested().data),
            _ => Err(Stop::Declined),
        }
    }

    pub fn input_of<'e>(&self, values: impl IntoIterator<Item = &'e Expr>) -> Tried<Arc<LogicalPlan>> {
        Ok(Arc::new(LogicalPlan::EmptyRelation(EmptyRelation {
            produce_one_row: true,
            schema: self.schema_of(values)?,
        })))
    }

    /// `node` is over `input_of` its expressions. It is declined if a rule needs a further node.
    pub fn analyzed(&self, node: LogicalPlan) -> Tried<LogicalPlan> {
        let options = self.state.config_options();
        let node = self.state.analyzer().execute_and_check(node, options, |_, _| {})?;
        // Some functions exist only to be simplified. Other rules would move parts out of the expression.
        let rules =
            self.state.optimizers().iter().filter(|rule| rule.name() == "simplify_expressions").take(1).cloned();
        let context = OptimizerContext::new_with_config_options(options.clone());
        let node = Optimizer::with_rules(rules.collect()).optimize(node, &context, |_, _| {})?;
        require(matches!(node.inputs()[..], [LogicalPlan::EmptyRelation(_)]))?;
        Ok(node)
    }

    pub fn formula_of_analyzed(&mut self, value: Expr) -> Tried<Formula> {
        let (inputs, value) = (numbers_in(&value), value.unalias_nested().data);
        self.used.extend(&inputs);
        if let Some(number) = number_of(&value) {
            return Ok(Formula { data_type: self.fields[number].data_type().clone(), work: Work::Column(number) });
        }
        if let Expr::Literal(constant, _) = &value {
            return Ok(Formula { data_type: constant.data_type(), work: Work::Constant(constant.to_array()?) });
        }
        let schema = self.schema_of([&value])?;
        let mut props = self.state.execution_props().clone();
        props.mark_start_execution(self.state.config_options().clone());
        let value = create_physical_expr(&value, &schema, &props, &Default::default())?;
        let (data_type, schema) = (value.data_type(schema.as_arrow())?, schema.inner().clone());
        Ok(Formula { data_type, work: Work::Computed { inputs: inputs.into_iter().collect(), schema, value } })
    }
}
