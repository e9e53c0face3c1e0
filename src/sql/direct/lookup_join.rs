//! Joins a statement's tables by looking up the rows of each from those before it.

use std::collections::BTreeSet;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array};
use datafusion::arrow::compute::{cast, take, take_arrays};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use merged_index_storage::{ColumnId, Found, MemberRows, ROW_ID, Snapshot, TableId, encode_keys};

use super::access::{Access, MAX_ROWS, Pair, best_key, concatenated};
use super::compiler::{Compiler, column, number_of, numbers_in};
use super::rows::{ColumnNumber, Formula, Rows, Stop, Tried, Work, is_plain_key, require};
use super::shape::Joined;

/// A table with no key to go by is read whole only if it has no more rows than this.
const FEW_ROWS: u64 = 256;
const MAX_TABLES: usize = 8;

pub(super) struct LookupJoin {
    /// The values of an `IN` list, each of which starts a row.
    list: Option<(ColumnNumber, Vec<Formula>)>,
    /// Those that need no table.
    conditions: Vec<Formula>,
    steps: Vec<Step>,
    /// For the first two steps, whose own searches then serve only a key with a NULL.
    pair: Option<Pair>,
    pub tables: Vec<TableId>,
}

struct Step {
    access: Access,
    /// Each with the type of its column.
    key: Vec<(Formula, DataType)>,
    columns: Vec<ColumnNumber>,
    /// What else a partner must satisfy, if rows without one are kept.
    on: Option<Vec<Formula>>,
    conditions: Vec<Formula>,
}

/// A condition that gives a value for a column.
struct Term {
    condition: usize,
    column: ColumnId,
    /// Several, for `IN`.
    values: Vec<Expr>,
}

impl Joined {
    pub(super) fn column_at(&self, number: ColumnNumber) -> ColumnId {
        Some(number - self.columns.start).filter(|&own| own < self.table.schema.fields().len()).unwrap_or(ROW_ID)
    }

    /// `known` are the columns of the tables before it.
    fn terms(&self, conditions: &[Expr], known: &BTreeSet<ColumnNumber>, compiler: &Compiler) -> Vec<Term> {
        let type_of = |number: ColumnNumber| compiler.fields[number].data_type();
        let fits = |value: &Expr, to: &DataType| match (value, number_of(value)) {
            (Expr::Literal(own, _), _) => own.data_type() == *to,
            (_, Some(own)) if known.contains(&own) || compiler.is_argument(own) => {
                type_of(own) == to || type_of(own).is_signed_integer() && to.is_signed_integer()
            }
            _ => false,
        };
        let term = |condition: usize, own: &Expr, values: &[Expr]| {
            let own = number_of(own).filter(|own| self.columns.contains(own) && is_plain_key(type_of(*own)))?;
            let is_usable = !values.is_empty() && values.iter().all(|value| fits(value, type_of(own)));
            is_usable.then(|| Term { condition, column: self.column_at(own), values: values.to_vec() })
        };
        let one = std::slice::from_ref::<Expr>;
        let terms = conditions.iter().enumerate().filter_map(|(place, condition)| match condition {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
                term(place, left, one(right)).or_else(|| term(place, right, one(left)))
            }
            Expr::InList(own) if !own.negated && known.is_empty() => term(place, &own.expr, &own.list),
            _ => None,
        });
        let (mut terms, lists): (Vec<_>, Vec<_>) = terms.partition(|term| term.values.len() == 1);
        terms.extend(lists.into_iter().take(1));
        terms
    }
}

/// A comparison of a column with constants, as the rules for literals leave it, if it can then be a key.
fn with_constants_read(condition: Expr, compiler: &Compiler) -> Tried<Expr> {
    let is_constant = |value: &Expr| !value.any_column_refs();
    let is_comparison = |condition: &Expr, is_value: &dyn Fn(&Expr) -> bool| match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => number_of(left).is_some() && is_value(right),
        _ => false,
    };
    if !is_comparison(&condition, &is_constant) {
        // Others keep their literals out of keys, which would take them as they are written.
        let has_literal = match &condition {
            Expr::BinaryExpr(own) if own.op == Operator::Eq => is_constant(&own.left),
            Expr::InList(own) => own.list.iter().any(is_constant),
            _ => false,
        };
        return Ok(if has_literal { condition.is_true() } else { condition });
    }
    let read = compiler.analyzed_value(&condition)?;
    Ok(if is_comparison(&read, &|value| value.as_literal().is_some()) { read } else { condition.is_true() })
}

impl LookupJoin {
    /// It must be compiled last, when it is known which columns are used.
    pub fn new(
        mut tables: Vec<Joined>,
        conditions: Vec<Expr>,
        snapshot: &Snapshot,
        compiler: &mut Compiler,
    ) -> Tried<Self> {
        require(tables.len() <= MAX_TABLES)?;
        let mut prepared = |conditions: Vec<Expr>| {
            let prepare = |own: Expr| with_constants_read(compiler.with_slots(own)?, compiler);
            conditions.into_iter().map(prepare).collect::<Tried<Vec<_>>>()
        };
        let mut conditions = prepared(conditions)?;
        for on in tables.iter_mut().filter_map(|joined| joined.on.as_mut()) {
            *on = prepared(std::mem::take(on))?;
        }
        let (catalog, ids) = (snapshot.catalog(), tables.iter().map(|own| own.table.id).collect());
        let (mut known, mut list, mut order) = (BTreeSet::new(), None, Vec::new());
        let first = take_ready(&mut conditions, &known, compiler)?;
        while !tables.is_empty() {
            let choice = |(place, joined): (usize, &Joined)| {
                let is_ready = |own| known.contains(&own) || joined.columns.contains(&own) || compiler.is_argument(own);
                if joined
                    .on
                    .as_ref()
                    .is_some_and(|on| known.is_empty() || !on.iter().flat_map(numbers_in).all(is_ready))
                {
                    return None;
                }
                let terms = joined.terms(joined.on.as_ref().unwrap_or(&conditions), &known, compiler);
                let key = best_key(catalog, &joined.table, &|column| terms.iter().any(|term| term.column == column));
                let merit = (!key.is_empty() && joined.table.has_key(&key), key.len(), usize::MAX - place);
                Some((merit, place, key, terms))
            };
            let best = tables.iter().enumerate().filter_map(choice).max_by_key(|own| own.0);
            let (_, place, key, terms) = best.ok_or(Stop::Declined)?;
            let mut joined = tables.remove(place);
            require(!key.is_empty() || snapshot.row_count(&joined.table) <= FEW_ROWS)?;

            let (mut values, mut spent) = (Vec::new(), BTreeSet::new());
            for term in key.iter().filter_map(|&own| terms.iter().find(|term| term.column == own)) {
                let (mut value, data_type) = (term.values[0].clone(), joined.table.data_type(term.column));
                if term.values.len() > 1 {
                    let items = term.values.iter().map(|own| compiler.formula_of_analyzed(own.clone()));
                    let items = items.collect::<Tried<Vec<_>>>()?;
                    let number = compiler.add_column(joined.table.schema.field(term.column));
                    (list, value) = (Some((number, items)), column(number));
                }
                values.push((compiler.formula_of_analyzed(value)?, data_type.clone()));
                spent.insert(term.condition);
            }
            let own = joined.on.as_mut().unwrap_or(&mut conditions);
            spent.into_iter().rev().for_each(|place| _ = own.remove(place));
            known.extend(joined.columns.clone());
            let on = joined.on.as_mut().map(|on| take_ready(on, &known, compiler)).transpose()?;
            order.push((joined, key, values, on, take_ready(&mut conditions, &known, compiler)?));
        }
        require(conditions.is_empty())?;

        let used = |joined: &Joined| compiler.used.range(joined.columns.clone()).copied().collect::<Vec<_>>();
        let read = |joined: &Joined| used(joined).into_iter().map(|own| joined.column_at(own)).collect::<Vec<_>>();
        let mut pair = None;
        if let [(first, key, ..), (second, other_key, values, ..), ..] = &order[..]
            && let Some(placements) = Pair::placements(catalog, [(&first.table, key), (&second.table, other_key)])
        {
            let is_own = |((value, _), own): (&(Formula, _), &ColumnId)| matches!(value.work, Work::Column(number) if number == first.columns.start + own);
            if list.is_none() && !key.is_empty() && values.iter().zip(key).all(is_own) {
                pair = Some(Pair::new(&placements, [first, second].map(|own| (&own.table, read(own)))));
            }
        }
        let mut steps = Vec::new();
        for (joined, key, values, on, conditions) in order {
            let access = Access::new(catalog, &joined.table, &key, read(&joined))?;
            steps.push(Step { access, key: values, columns: used(&joined), on, conditions });
        }
        Ok(Self { list, conditions: first, steps, pair, tables: ids })
    }

    /// `start` is one row.
    pub async fn rows<'a>(&self, mut start: Rows<'a>, snapshot: &Snapshot) -> Tried<Rows<'a>> {
        if let Some((number, items)) = &self.list {
            let items = items.iter().map(|item| Ok(vec![item.evaluate(&start)?]));
            let values = concatenated(items.collect::<Tried<_>>()?)?;
            let (keys, mut seen) = (encode_keys(&values)?, BTreeSet::new());
            let firsts = (0..values[0].len() as u32).filter(|&row| seen.insert(keys.value(row as usize)));
            let values = take(&values[0], &UInt32Array::from(firsts.collect::<Vec<_>>()), None)?;
            start = start.others(values.len()).with([*number], vec![values]);
        }
        let mut rows = start.filter(&self.conditions)?;
        let mut steps = &self.steps[..];
        if let (Some(pair), [first, second, rest @ ..]) = (&self.pair, steps)
            && let key = first.keys_of(&rows)?
            && rows.len == 1
            && key.iter().all(|own| own.null_count() == 0)
        {
            for (step, own) in [first, second].into_iter().zip(pair.find(snapshot, &key).await?) {
                let found = for_each_of(rows.len, own)?;
                rows = step.join(rows, found)?.filter(&step.conditions)?;
            }
            steps = rest;
        }
        for step in steps {
            let found = step.access.find(snapshot, &step.keys_of(&rows)?, rows.len).await?;
            rows = step.join(rows, found)?.filter(&step.conditions)?;
        }
        Ok(rows)
    }

    /// All that its rows were made from, to compare two reads by.
    pub fn columns_of(&self, rows: &Rows) -> Tried<Vec<ArrayRef>> {
        let count = Ok(std::sync::Arc::new(UInt32Array::from(vec![rows.len as u32])) as ArrayRef);
        self.steps.iter().flat_map(|step| &step.columns).map(|&own| rows.column(own)).chain([count]).collect()
    }
}

/// Compiles and removes the conditions that need only `known`.
fn take_ready(
    conditions: &mut Vec<Expr>,
    known: &BTreeSet<ColumnNumber>,
    compiler: &mut Compiler,
) -> Tried<Vec<Formula>> {
    let is_ready =
        |own: &mut Expr| numbers_in(own).into_iter().all(|own| known.contains(&own) || compiler.is_argument(own));
    let ready: Vec<_> = conditions.extract_if(.., is_ready).collect();
    ready.into_iter().map(|own| compiler.formula_of_slots(own)).collect()
}

/// As if each of `count` probes had found all of `rows`.
fn for_each_of(count: usize, rows: MemberRows) -> Tried<Found> {
    let each = rows.row_count();
    require(count * each <= MAX_ROWS)?;
    let probes: Vec<_> = (0..count as u32).flat_map(|probe| std::iter::repeat_n(probe, each)).collect();
    let columns = match count {
        1 => rows.columns,
        _ => take_arrays(
            &rows.columns,
            &UInt32Array::from_iter_values((0..count * each).map(|own| (own % each) as u32)),
            None,
        )?,
    };
    Ok(Found { probes: probes.into(), columns })
}

impl Step {
    fn keys_of(&self, rows: &Rows) -> Tried<Vec<ArrayRef>> {
        let key = |(value, to): &(Formula, DataType)| {
            // An integer that does not fit becomes NULL, and so finds nothing.
            value.evaluate(rows).and_then(|own| Ok(if own.data_type() == to { own } else { cast(&own, to)? }))
        };
        self.key.iter().map(key).collect()
    }

    fn join<'a>(&self, rows: Rows<'a>, Found { probes, columns }: Found) -> Tried<Rows<'a>> {
        let numbers = || self.columns.iter().copied();
        let Some(on) = &self.on else { return Ok(rows.take(&probes)?.with(numbers(), columns)) };
        let mut partners = UInt32Array::from_iter_values(0..probes.len() as u32);
        if !on.is_empty() {
            let mut pairs = rows.clone().take(&probes)?.with(numbers(), columns.clone());
            for condition in on {
                let passing = pairs.passing(condition)?;
                partners =
                    UInt32Array::from_iter_values(passing.values().iter().map(|&own| partners.value(own as usize)));
                pairs = pairs.take(&passing)?;
            }
        }
        let (mut partners, mut left, mut right) =
            (partners.values().iter().copied().peekable(), Vec::new(), Vec::new());
        for row in 0..rows.len as u32 {
            right.extend(std::iter::from_fn(|| partners.next_if(|&own| probes.value(own as usize) == row)).map(Some));
            if right.len() == left.len() {
                right.push(None);
            }
            left.resize(right.len(), row);
        }
        Ok(rows.take(&left.into())?.with(numbers(), take_arrays(&columns, &UInt32Array::from(right), None)?))
    }
}
