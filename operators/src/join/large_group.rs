//! Joins one group that is too large for a window, in bounded memory. For each batch of one input, the
//! other input is read again: for the batch's own keys if the join is at a lower level, and else whole,
//! unless it is small enough to hold.

use std::pin::pin;

use async_stream::try_stream;
use datafusion::arrow::array::{Array, ArrayRef, LargeBinaryArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::take;
use datafusion::common::Result;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use merged_index_storage::{KeyRange, Position, encode_key, encode_keys, equal_runs};
use tokio::task::coop::consume_budget;

use super::groups::{Groups, NO_GROUP, Runs, run_starts, without_nulls};
use super::matching::Matching;
use super::output::pair_limit;
use super::pass::{Focus, Pass, Scope};
use crate::external;
use crate::placed::Placed;
use crate::tree::{Join, Kind};

const MAX_HELD_BYTES: usize = 1 << 20;

pub(super) struct LargeGroup {
    pub range: KeyRange,
    /// Not if its rows all have one join key, with a NULL in it.
    can_join: bool,
}

impl LargeGroup {
    /// That of one of `keys`.
    pub fn of(join: &Join, keys: &[ArrayRef], key: usize) -> Result<Self> {
        let has_null = join.key.end == join.prefix && keys[join.key.clone()].iter().any(|column| column.is_null(key));
        let range = KeyRange::prefix(&encode_key(&keys[..join.prefix], key).map_err(external)?);
        Ok(Self { range, can_join: join.nulls_match || !has_null })
    }
}

impl Pass {
    pub(super) fn join_large_group(
        &self,
        join: &Join,
        LargeGroup { range, can_join }: LargeGroup,
        scope: &Scope,
    ) -> impl Stream<Item = Result<Placed>> + Send {
        let scope = Scope { ranges: range.into(), ..scope.clone() };
        let left =
            (can_join || !join.kind.needs_partner(0)).then(|| self.nested_loop(join, 0, scope.clone(), can_join));
        // The right rows that no left row matched are found by a second loop, the other way round.
        let right = (join.kind == Kind::Full).then(|| self.nested_loop(join, 1, scope, can_join));
        stream::iter([left, right].into_iter().flatten()).flatten()
    }

    fn nested_loop(
        &self,
        join: &Join,
        outer: usize,
        mut scope: Scope,
        can_join: bool,
    ) -> impl Stream<Item = Result<Placed>> + Send {
        try_stream! {
            let (wanted, outputs_pairs) = (scope.wanted, outer == 0 && join.kind.outputs_pairs());
            let has_one_key = join.key.end == join.prefix && (0..2).all(|input| !join.inputs[input].may_pad(join.anchors[input]));
            if !has_one_key {
                scope.wanted |= 1 << join.anchors[0] | 1 << join.anchors[1];
            }
            let memory = self.memory.new_empty();
            let mut held: Option<Vec<Placed>> = (!can_join).then(Vec::new);
            let mut outer_batches = pin!(self.rows(&join.inputs[outer], scope.clone()));
            while let Some(rows) = outer_batches.try_next().await? {
                let keys = (!has_one_key).then(|| RowKeys::of(&rows, join, outer)).transpose()?;
                let mut matched = BooleanBuffer::new_unset(rows.len());
                let mut seen = (held.is_none() && has_one_key).then(Vec::new);
                let mut inner_batches = pin!(match (held.clone(), inner_scope(join, 1 - outer, &scope, keys.as_ref())) {
                    (None, Some(scope)) => self.rows(&join.inputs[1 - outer], scope).right_stream(),
                    (batches, _) => stream::iter(batches.unwrap_or_default()).map(Ok).left_stream(),
                });
                while let Some(partners) = inner_batches.try_next().await? {
                    if let Some(batches) = &mut seen {
                        batches.push(partners.clone());
                        let bytes = memory.size() + size_of::<Placed>() + partners.batch.memory_size();
                        if bytes > MAX_HELD_BYTES || memory.try_resize(bytes).is_err() {
                            seen = None;
                            memory.free();
                        }
                    }
                    if !outputs_pairs && join.filter.is_none() && has_one_key {
                        // One partner settles every row of the key.
                        (matched, seen) = (BooleanBuffer::new_set(rows.len()), Some(vec![partners]));
                        break;
                    }
                    let groups = lined_up(join, outer, (&rows, keys.as_ref()), partners)?;
                    let limit = pair_limit(&groups, self.batch_size);
                    let mut matching = Matching::new(join, groups, limit).swapped_if(outer == 1);
                    while let Some(pairs) = matching.next()? {
                        if outputs_pairs && pairs.len() > 0 {
                            yield self.paired_rows(join, &matching.groups, pairs, wanted)?;
                        }
                        consume_budget().await;
                    }
                    if join.kind != Kind::Inner {
                        matched = &matched | &matching.matched(0);
                    }
                    if !outputs_pairs && matched.count_set_bits() == matched.len() {
                        seen = None;
                        memory.free();
                        break;
                    }
                }
                held = held.or(seen);
                if join.kind != Kind::Inner {
                    yield self.settled_rows(join, outer, &rows, matched, wanted)?;
                }
                if join.kind.needs_partner(outer) && held.as_ref().is_some_and(Vec::is_empty) {
                    break;
                }
            }
        }
    }
}

/// Where the partners of rows with `keys` are. `None` if they can have none.
fn inner_scope(join: &Join, inner: usize, scope: &Scope, keys: Option<&RowKeys>) -> Option<Scope> {
    let (mut scope, Some(keys)) = (scope.clone(), keys) else { return Some(scope.clone()) };
    let (node, side, prefixes) = (&join.inputs[inner], join.anchors[inner], || keys.prefixes.iter().flatten());
    let span = KeyRange { start: Position::before(prefixes().min()?), end: Position::after(prefixes().max()?) };
    // Leaving rows out must not make an outer join pad others.
    if node.stays_within(join.key.end) || !node.may_pad(side) {
        scope.foci.push(Focus { side, prefix: join.key.end, ranges: span.into() });
    }
    Some(scope)
}

/// With the outer rows on the left, where they keep their order.
fn lined_up(join: &Join, outer: usize, (rows, keys): (&Placed, Option<&RowKeys>), partners: Placed) -> Result<Groups> {
    let Some(keys) = keys else {
        return Groups::new(Runs::one_group(rows.clone()), Runs::one_group(partners), 1, None);
    };
    let partner_keys = RowKeys::of(&partners, join, 1 - outer)?;
    let mut known: Vec<_> = partner_keys.prefixes.iter().flatten().collect();
    known.sort();
    known.dedup();
    Groups::new(keys.runs(rows.clone(), &known), partner_keys.runs(partners, &known), known.len(), None)
}

/// The join keys of an input's rows, in a form that can be compared across windows.
struct RowKeys {
    offsets: ScalarBuffer<u32>,
    /// For each run of rows. NULL if they can have no partner.
    prefixes: LargeBinaryArray,
}

impl RowKeys {
    fn of(rows: &Placed, join: &Join, input: usize) -> Result<Self> {
        let Some(places) = rows.places_of(join.anchors[input]) else {
            return Ok(Self { offsets: vec![0, rows.len() as u32].into(), prefixes: LargeBinaryArray::new_null(1) });
        };
        let offsets = equal_runs(std::slice::from_ref(&places.numbers)).map_err(external)?;
        let numbers = take(&places.numbers, &run_starts(&offsets), None)?;
        let keys =
            places.keys[..join.key.end].iter().map(|key| take(key, &numbers, None)).collect::<Result<Vec<_>, _>>()?;
        let joinable = without_nulls(&keys[join.key.clone()]).filter(|_| !join.nulls_match);
        let (ends, bytes, _) = encode_keys(&keys).map_err(external)?.into_parts();
        Ok(Self { offsets, prefixes: LargeBinaryArray::new(ends, bytes, joinable.map(NullBuffer::new)) })
    }

    /// The groups are the `known` keys, which ascend.
    fn runs(&self, rows: Placed, known: &[&[u8]]) -> Runs {
        let mut next = 0;
        let group = |prefix: Option<&[u8]>| {
            let Some(prefix) = prefix else { return NO_GROUP };
            let is_next = known.get(next) == Some(&prefix);
            let place = if is_next { Ok(next) } else { known.binary_search(&prefix) };
            next = place.map_or_else(|place| place, |place| place + 1);
            place.map_or(NO_GROUP, |place| place as u32)
        };
        Runs::merged(rows, &self.offsets, self.prefixes.iter().map(group))
    }
}
