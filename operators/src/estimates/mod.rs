//! How many rows a plan is likely to give, and how many values its columns are likely to have.

mod read;
mod sampling;

use std::fmt;
use std::sync::{Arc, LazyLock};

use datafusion::common::JoinType;
use datafusion::physical_expr::utils::collect_columns;

pub use read::FETCH_COST;

use crate::expressions::Expression;

/// The share of rows that a condition is taken to pass, where nothing can be sampled.
pub(crate) const UNSAMPLED_SHARE: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Estimate {
    pub rows: f64,
    pub columns: Vec<Spread>,
}

/// What is known of a column's values. Counting them costs time, so it is done only for columns that matter.
#[derive(Clone)]
pub struct Spread {
    domain: Arc<LazyLock<f64, Box<dyn FnOnce() -> f64 + Send>>>,
    /// The rows of the table that it comes from.
    pub table_rows: f64,
    /// The fewest rows that it has passed through since.
    pub most: f64,
}

impl Spread {
    pub fn new(domain: impl FnOnce() -> f64 + Send + 'static, table_rows: f64, most: f64) -> Self {
        Self { domain: Arc::new(LazyLock::new(Box::new(domain))), table_rows, most }
    }

    /// How many values it has in its table.
    pub fn domain(&self) -> f64 {
        LazyLock::force(&self.domain).max(1.0)
    }

    /// How many of them are left in at most `rows` rows.
    pub(crate) fn present(&self, rows: f64) -> f64 {
        self.domain().min(self.most).min(rows).max(1.0)
    }
}

impl fmt::Debug for Spread {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Spread(of {} rows)", self.table_rows)
    }
}

impl Estimate {
    /// A column of which nothing is known is taken to have a value for each row.
    pub fn new(rows: f64, columns: Vec<Option<Spread>>) -> Self {
        let (rows, unknown) = (rows.max(1.0), Spread::new(move || rows, rows, rows));
        let capped =
            |own: Option<Spread>| own.map_or_else(|| unknown.clone(), |own| Spread { most: own.most.min(rows), ..own });
        Self { rows, columns: columns.into_iter().map(capped).collect() }
    }

    /// An expression of one column has no more values than that.
    pub fn spread_of(&self, expression: &Expression) -> Option<Spread> {
        match &collect_columns(expression).into_iter().collect::<Vec<_>>()[..] {
            [] => Some(Spread::new(|| 1.0, 1.0, 1.0)),
            [column] => self.columns.get(column.index()).cloned(),
            _ => None,
        }
    }

    /// The rows of a join of inputs with `rows`, on `keys`, with so many further `tests`.
    pub fn of_join(join_type: JoinType, rows: [f64; 2], keys: &[[&Spread; 2]], tests: usize) -> f64 {
        use JoinType::*;
        // The input with fewer values is taken to have its own among the other's.
        let values = |[left, right]: &[&Spread; 2]| {
            left.domain().min(right.domain()).max(left.present(rows[0])).max(right.present(rows[1]))
        };
        let combinations = |input: usize| {
            let most = keys.iter().map(|key| key[input].table_rows).fold(1.0, f64::max);
            keys.iter().map(|key| key[input].domain()).product::<f64>().min(most)
        };
        let values = keys.iter().map(values).fold(combinations(0).min(combinations(1)), f64::max);
        let passing = if tests > 0 { UNSAMPLED_SHARE } else { 1.0 };
        let pairs = rows[0] * rows[1] / values * passing;
        let matched = |kept: usize| {
            let partners = keys.iter().map(|key| key[1 - kept].present(rows[1 - kept])).product::<f64>();
            (rows[kept] * (partners.min(rows[1 - kept]) / values).min(1.0)).min(pairs)
        };
        let unmatched = |kept: usize| (rows[kept] - matched(kept)).max(rows[kept] * UNSAMPLED_SHARE);
        let joined = match join_type {
            Inner => pairs,
            Left => pairs.max(rows[0]),
            Right => pairs.max(rows[1]),
            Full => pairs.max(rows[0]).max(rows[1]),
            LeftSemi => matched(0),
            RightSemi => matched(1),
            LeftAnti => unmatched(0),
            RightAnti => unmatched(1),
            LeftMark => rows[0],
            RightMark => rows[1],
        };
        joined.clamp(1.0, 1e100)
    }
}
