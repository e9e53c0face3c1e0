//! An expression that is evaluated on narrow forms where its parts allow, and by DataFusion where they do not.

mod compile;
mod like;
mod plain;
mod prefixes;
mod safety;

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, BooleanArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{and_kleene, or_kleene};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::logical_expr::Operator;

use like::Like;
use plain::Plain;
pub use safety::can_fail;

use crate::Expression;
use crate::integers::{Bounds, Integers, Operation};
use crate::key_set::KeySet;
use crate::masks::bits_of_codes;
use crate::rows::Rows;
use crate::vector::{Form, Vector};

#[cfg(test)]
mod tests;

#[derive(Debug)]
pub struct Formula {
    kind: DataType,
    shape: Shape,
    /// `None` for a part that is no expression of the query's.
    plain: Option<Plain>,
}

#[derive(Debug)]
enum Shape {
    Column(usize),
    Constant(Option<i64>),
    /// `operand * factor + offset`.
    Scaled {
        operand: Box<Formula>,
        factor: i64,
        offset: i64,
        limits: Bounds,
    },
    Arithmetic {
        operands: Box<[Formula; 2]>,
        operation: Operation,
        limits: Bounds,
    },
    /// Conditions with their results, and the result if none holds.
    Case(Vec<[Formula; 2]>, Box<Formula>),
    Between(Box<Formula>, Bounds),
    Among(Box<Formula>, KeySet),
    Compared(Box<[Formula; 2]>, Operator),
    Like(usize, Box<Like>),
    IsNull(Box<Formula>),
    Not(Box<Formula>),
    And(Box<[Formula; 2]>),
    Or(Box<[Formula; 2]>),
    Plain,
}

impl Formula {
    pub fn of_each(expressions: &[Expression], schema: &Schema, is_narrow: bool) -> Result<Vec<Self>> {
        expressions.iter().map(|expression| Self::new(expression, schema, is_narrow)).collect()
    }

    /// With no rows, none is evaluated: an expression of constants could fail even then.
    pub fn project(formulas: &[Self], rows: &Rows) -> Result<Rows> {
        let evaluate = |formula: &Self| match formula.shape {
            Shape::Column(column) => Ok(rows.columns[column].clone()),
            _ if rows.is_empty() => Ok(datafusion::arrow::array::new_empty_array(&formula.kind).into()),
            _ => formula.evaluate(rows),
        };
        Ok(Rows::new(formulas.iter().map(evaluate).collect::<Result<_>>()?, rows.len()))
    }

    pub fn evaluate(&self, rows: &Rows) -> Result<Vector> {
        // A narrow way that fails may have tried rows that DataFusion would not, so DataFusion has the last word.
        match (self.narrow(rows), &self.plain) {
            (Some(result), _) => Ok(result),
            (None, Some(plain)) => plain.evaluate(rows, &self.kind),
            (None, None) => datafusion::common::internal_err!("a part of an expression was evaluated alone"),
        }
    }

    /// The rows for which it is true. NULL is not.
    pub fn passing(&self, rows: &Rows) -> Result<BooleanBuffer> {
        passing(&self.evaluate(rows)?)
    }

    pub(crate) fn kind(&self) -> &DataType {
        &self.kind
    }

    fn narrow(&self, rows: &Rows) -> Option<Vector> {
        let test = |operand: &Self| verdicts(&operand.evaluate(rows).ok()?).ok();
        let of_integers = |operand: &Self, test: &dyn Fn(&Integers) -> BooleanBuffer| {
            operand.integers(rows).map(|values| BooleanArray::new(test(&values), values.nulls))
        };
        let result = match &self.shape {
            Shape::Plain => return None,
            Shape::Column(column) => return Some(rows.columns[*column].clone()),
            Shape::Constant(_) | Shape::Scaled { .. } | Shape::Arithmetic { .. } | Shape::Case(..) => {
                return Some(Vector::new(&self.kind, Form::Integers(self.integers(rows)?)));
            }
            Shape::Between(operand, bounds) => of_integers(operand, &|values| values.between(*bounds))?,
            Shape::Among(operand, set) => of_integers(operand, &|values| set.may_have(values))?,
            Shape::Compared(operands, operator) => {
                let (left, right) = (operands[0].integers(rows)?, operands[1].integers(rows)?);
                let nulls = datafusion::arrow::buffer::NullBuffer::union(left.nulls.as_ref(), right.nulls.as_ref());
                BooleanArray::new(left.compared(*operator, &right)?, nulls)
            }
            Shape::Like(column, like) => return like.test(&rows.columns[*column]),
            Shape::IsNull(operand) => match operand.evaluate(rows).ok()?.nulls() {
                Some(nulls) => (!nulls.inner()).into(),
                None => BooleanBuffer::new_unset(rows.len()).into(),
            },
            Shape::Not(operand) => test(operand).map(|own| BooleanArray::new(!own.values(), own.nulls().cloned()))?,
            Shape::And(operands) => and_kleene(&test(&operands[0])?, &test(&operands[1])?).ok()?,
            Shape::Or(operands) => or_kleene(&test(&operands[0])?, &test(&operands[1])?).ok()?,
        };
        Some(Vector::new(&self.kind, Form::Plain(Arc::new(result))))
    }

    fn integers(&self, rows: &Rows) -> Option<Integers> {
        match &self.shape {
            Shape::Constant(value) => Some(Integers::repeated(*value, rows.len())),
            Shape::Scaled { operand, factor, offset, limits } => {
                operand.integers(rows)?.scaled(*factor, *offset, *limits)
            }
            Shape::Arithmetic { operands, operation, limits } => {
                operands[0].integers(rows)?.with(*operation, &operands[1].integers(rows)?, *limits)
            }
            Shape::Case(branches, otherwise) => {
                branches.iter().rev().try_fold(otherwise.integers(rows)?, |later, [condition, result]| {
                    Some(result.integers(rows)?.or_else(&condition.passing(rows).ok()?, &later))
                })
            }
            _ => self.evaluate(rows).ok()?.integers(),
        }
    }

    fn operands(&self) -> Vec<&Self> {
        use Shape::*;
        match &self.shape {
            Column(_) | Constant(_) | Like(..) | Plain => Vec::new(),
            Scaled { operand, .. } | Between(operand, _) | Among(operand, _) | IsNull(operand) | Not(operand) => {
                vec![operand]
            }
            Arithmetic { operands, .. } | Compared(operands, _) | And(operands) | Or(operands) => {
                operands.iter().collect()
            }
            Case(branches, otherwise) => branches.iter().flatten().chain([&**otherwise]).collect(),
        }
    }

    /// How many of its parts are not on integers.
    pub(crate) fn plain_parts(&self) -> usize {
        let own = usize::from(matches!(self.shape, Shape::Plain | Shape::Like(..)));
        own + self.operands().into_iter().map(Self::plain_parts).sum::<usize>()
    }

    /// Whether evaluating a row costs less than picking it.
    pub(crate) fn is_cheap(&self, rows: &Rows) -> bool {
        let is_coded = |column: usize| match rows.columns[column].source() {
            (source, None) => matches!(source.form(), Form::Coded(codes, entries) if entries.len() * 8 <= codes.len()),
            _ => false,
        };
        match &self.shape {
            Shape::Column(column) => rows.columns[*column].source().1.is_none(),
            Shape::Plain | Shape::Like(..) => self.plain.as_ref().and_then(Plain::only_input).is_some_and(is_coded),
            _ => self.operands().into_iter().all(|operand| operand.is_cheap(rows)),
        }
    }
}

fn verdicts(results: &Vector) -> Result<BooleanArray> {
    if let Form::Coded(codes, entries) = results.form()
        && let Some(entries) = entries.as_boolean_opt().filter(|entries| entries.len() <= codes.len())
    {
        return Ok(BooleanArray::new(bits_of_codes(entries.values(), codes), results.nulls()));
    }
    Ok(as_boolean_array(&results.to_array()?)?.clone())
}

pub(crate) fn passing(results: &Vector) -> Result<BooleanBuffer> {
    if results.kind().is_null() {
        return Ok(BooleanBuffer::new_unset(results.len()));
    }
    let verdicts = verdicts(results)?;
    Ok(verdicts.nulls().map_or_else(|| verdicts.values().clone(), |nulls| verdicts.values() & nulls.inner()))
}
