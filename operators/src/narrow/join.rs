//! A hash join of any type. It holds its left input, and gives the right one's rows in their order.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::JoinType::*;
use datafusion::common::{DataFusionError, JoinSide, NullEquality, Result, SharedResult};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, Stream, TryFutureExt};
use merged_index_vectors::{Formula, JoinTable, Matches, Rows, Sieve, Vector, mask_of};
use tokio::task::coop::consume_budget;

use super::held::{Held, RowsOf, Terms};
use crate::Plan;
use crate::batches::{RowStream, coalesced};
use crate::key_filter::KeyFilter;

type SharedHeld = Shared<BoxFuture<'static, SharedResult<Arc<Held>>>>;
/// The left input of a run that has begun, and which partitions have joined that run.
type Run = (SharedHeld, Vec<bool>);

#[derive(Clone)]
pub(super) struct HashJoin {
    terms: Arc<Terms>,
    run: Arc<Mutex<Option<Run>>>,
}

impl HashJoin {
    pub fn takes(join: &HashJoinExec) -> bool {
        let (left, right) = (join.left.schema(), join.right.schema());
        let is_plain = |(first, second): &(_, _)| {
            let kinds = [(first, &left), (second, &right)]
                .map(|(key, of): (&crate::expressions::Expression, _)| key.data_type(of).ok());
            kinds[0] == kinds[1] && kinds[0].as_ref().is_some_and(JoinTable::takes)
        };
        !join.null_aware && join.null_equality == NullEquality::NullEqualsNothing && join.on.iter().all(is_plain)
    }

    pub fn new(join: &HashJoinExec, key_filters: Vec<Option<Arc<KeyFilter>>>, rows_of: RowsOf) -> Result<Option<Self>> {
        if !Self::takes(join) || join.mode != PartitionMode::CollectLeft {
            return Ok(None);
        }
        let ((left, right), right_schema): ((Vec<_>, Vec<_>), _) =
            (join.on.iter().cloned().unzip(), join.right.schema());
        let filter = join.filter.as_ref().map(|filter| {
            let columns =
                filter.column_indices().iter().map(|own| (usize::from(own.side == JoinSide::Right), own.index));
            Sieve::new(std::slice::from_ref(filter.expression()), filter.schema(), true)
                .map(|sieve| (sieve, columns.collect()))
        });
        let terms = Terms {
            rows_of,
            join_type: join.join_type,
            keys: [Formula::of_each(&left, &join.left.schema(), true)?, Formula::of_each(&right, &right_schema, true)?],
            filter: filter.transpose()?,
            projection: join.projection.clone(),
            right_schema,
            key_filters,
        };
        Ok(Some(Self { terms: Arc::new(terms), run: Arc::default() }))
    }

    pub fn unstarted(&self) -> Self {
        Self { terms: self.terms.clone(), run: Arc::default() }
    }

    /// A partition that is run again starts another run, so nothing is kept from one to the next.
    fn held(
        &self,
        inputs: &[Plan],
        partition: usize,
        context: &Arc<TaskContext>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> SharedHeld {
        let partitions = inputs[1].output_partitioning().partition_count();
        let mut run = self.run.lock().unwrap_or_else(PoisonError::into_inner);
        let (held, mut has_joined) =
            run.take().filter(|(_, has_joined)| has_joined.get(partition) == Some(&false)).unwrap_or_else(|| {
                let held =
                    Held::collect(self.terms.clone(), inputs[0].clone(), partitions, context.clone(), metrics.clone());
                (held.map_ok(Arc::new).map_err(Arc::new).boxed().shared(), vec![false; partitions])
            });
        has_joined.iter_mut().skip(partition).take(1).for_each(|own| *own = true);
        *run = has_joined.contains(&false).then(|| (held.clone(), has_joined));
        held
    }

    pub fn rows(
        &self,
        inputs: &[Plan],
        partition: usize,
        context: &Arc<TaskContext>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> RowStream {
        let (held, terms) = (self.held(inputs, partition, context, metrics), self.terms.clone());
        let (right, context) = (inputs[1].clone(), context.clone());
        Box::pin(try_stream! {
            let (held, size) = (held.await.map_err(DataFusionError::Shared)?, context.session_config().batch_size());
            // The right input starts only now, so that its reads find the key filters filled.
            if !held.rows.is_empty() || matches!(terms.join_type, Right | Full | RightAnti | RightMark) {
                for await rows in coalesced((terms.rows_of)(&right, partition, &context)?, size) {
                    for await joined in terms.probe(&held, &rows?, size) {
                        yield terms.output(joined?);
                    }
                }
            }
            if let Some(rest) = terms.marks_held().then(|| held.finish(!terms.forms_pairs())).flatten() {
                let rest = terms.settled(&held.rows, rest);
                for start in (0..rest.len()).step_by(size) {
                    let mut rows = rest.slice(start, size.min(rest.len() - start));
                    if matches!(terms.join_type, Left | Full) {
                        rows.columns.extend(Rows::of_nulls(&terms.right_schema, rows.len()).columns);
                    }
                    yield terms.output(rows);
                    consume_budget().await;
                }
            }
        })
    }
}

impl Terms {
    pub fn marks_held(&self) -> bool {
        matches!(self.join_type, Left | Full | LeftSemi | LeftAnti | LeftMark)
    }

    fn outputs_pairs(&self) -> bool {
        matches!(self.join_type, Inner | Left | Right | Full)
    }

    fn forms_pairs(&self) -> bool {
        self.outputs_pairs() || self.filter.is_some()
    }

    fn probe<'a>(
        &'a self,
        held: &'a Held,
        rows: &Rows,
        size: usize,
    ) -> impl Stream<Item = Result<Rows>> + Send + use<'a> {
        let rows = rows.clone();
        try_stream! {
            let mut probe = held.table.probe(&Formula::project(&self.keys[1], &rows)?.columns)?;
            let marks_right = matches!(self.join_type, Right | Full | RightSemi | RightAnti | RightMark);
            let found = (marks_right && self.filter.is_none()).then(|| probe.found());
            let mut is_matched = vec![false; if marks_right && found.is_none() { rows.len() } else { 0 }];
            let mut padded = 0;
            while let Some(mut pairs) = if self.forms_pairs() { probe.next(size) } else { None } {
                self.test(&mut pairs, &held.rows, &rows)?;
                if self.marks_held() {
                    held.mark(pairs.held.iter().copied());
                }
                if !is_matched.is_empty() {
                    pairs.probing_rows().for_each(|row| is_matched[row as usize] = true);
                }
                if matches!(self.join_type, Right | Full) {
                    let is_alone = |&row: &usize| !found.as_ref().map_or_else(|| is_matched[row], |found| found.value(row));
                    pairs.pad(&(padded..probe.settled_rows()).filter(is_alone).map(|row| row as u32).collect::<Vec<_>>());
                    padded = probe.settled_rows();
                }
                if self.outputs_pairs() && !pairs.is_empty() {
                    let [left, right] = pairs.pick(&held.rows, &rows)?;
                    yield Rows::new([left.columns, right.columns].concat(), pairs.len());
                }
                consume_budget().await;
            }
            if self.marks_held() && !self.forms_pairs() {
                held.mark(probe.first_partners());
            }
            if marks_right && !self.outputs_pairs() {
                yield self.settled(&rows, found.unwrap_or_else(|| mask_of(&is_matched, |is_matched| is_matched)));
            }
        }
    }

    fn test(&self, pairs: &mut Matches, left: &Rows, right: &Rows) -> Result<()> {
        let Some((sieve, columns)) = &self.filter else { return Ok(()) };
        let inputs = pairs.pick(left, right)?;
        let columns = columns.iter().map(|&(input, column)| inputs[input].columns[column].clone());
        sieve.apply(Rows::new(columns.collect(), pairs.len()))?.survivors().iter().for_each(|kept| pairs.retain(kept));
        Ok(())
    }

    /// What the join makes of an input's rows once it is known which of them are `matched`.
    fn settled(&self, rows: &Rows, matched: BooleanBuffer) -> Rows {
        match self.join_type {
            LeftSemi | RightSemi => rows.only(&matched),
            LeftMark | RightMark => {
                let mark = Vector::from(Arc::new(BooleanArray::from(matched)) as ArrayRef);
                Rows::new([&rows.columns[..], &[mark]].concat(), rows.len())
            }
            _ => rows.only(&!&matched),
        }
    }

    fn output(&self, rows: Rows) -> Rows {
        self.projection.as_ref().map(|columns| rows.project(columns.iter().copied())).unwrap_or(rows)
    }
}

impl fmt::Debug for HashJoin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.terms.fmt(f)
    }
}
