//! Every join type against nested loops over plain vectors.

use datafusion::common::{Column, JoinType, NullEquality};
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::{collect, displayable};
use datafusion::prelude::*;
use rand::prelude::*;

use crate::fixture::{Fixture, KINDS, lines, options, seeds, sorted};

const JOIN_TYPES: [JoinType; 10] = {
    use JoinType::*;
    [Inner, Left, Right, Full, LeftSemi, RightSemi, LeftAnti, RightAnti, LeftMark, RightMark]
};

/// id, k1, k2, v.
type Row = [Option<i64>; 4];

fn text(row: &Row) -> [String; 4] {
    row.map(|value| value.map_or("NULL".into(), |value| value.to_string()))
}

#[derive(Debug)]
struct Query {
    join_type: JoinType,
    key_columns: usize,
    nulls_match: bool,
    /// `l.v < r.v`.
    has_condition: bool,
    /// For each side, a column and the least value that it may have.
    filters: [Option<(usize, i64)>; 2],
}

impl Query {
    fn expected(&self, tables: &[Vec<Row>; 2]) -> Vec<String> {
        use JoinType::*;
        let [left, right] = [0, 1].map(|side| {
            let passes = |row: &&Row| {
                self.filters[side].is_none_or(|(column, least)| row[column].is_some_and(|value| value >= least))
            };
            tables[side].iter().filter(passes).collect::<Vec<_>>()
        });
        let matches = |l: &Row, r: &Row| {
            (1..=self.key_columns).all(|key| l[key] == r[key] && (self.nulls_match || l[key].is_some()))
                && (!self.has_condition || l[3].zip(r[3]).is_some_and(|(l, r)| l < r))
        };
        let show = |row: &Row| text(row).join(" ");
        let (pair, none) = (|l: &Row, r: &Row| format!("{} {}", show(l), show(r)), [None; 4]);
        let lefts = left.iter().map(|l| (l, right.iter().any(|r| matches(l, r))));
        let rights = right.iter().map(|r| (r, left.iter().any(|l| matches(l, r))));
        let mut rows = Vec::new();
        match self.join_type {
            Inner | Left | Right | Full => {
                rows.extend(left.iter().flat_map(|l| right.iter().filter(|r| matches(l, r)).map(|r| pair(l, r))))
            }
            LeftSemi | LeftAnti => rows.extend(
                lefts.clone().filter(|(_, found)| *found == (self.join_type == LeftSemi)).map(|(l, _)| show(l)),
            ),
            RightSemi | RightAnti => rows.extend(
                rights.clone().filter(|(_, found)| *found == (self.join_type == RightSemi)).map(|(r, _)| show(r)),
            ),
            LeftMark => rows.extend(lefts.clone().map(|(l, found)| format!("{} {found}", show(l)))),
            RightMark => rows.extend(rights.clone().map(|(r, found)| format!("{} {found}", show(r)))),
        }
        rows.extend(
            lefts.filter(|(_, found)| matches!(self.join_type, Left | Full) && !found).map(|(l, _)| pair(l, &none)),
        );
        rows.extend(
            rights.filter(|(_, found)| matches!(self.join_type, Right | Full) && !found).map(|(r, _)| pair(&none, r)),
        );
        sorted(rows)
    }

    async fn actual(&self, fixture: &Fixture, names: [&str; 2], batch_size: usize) -> Vec<String> {
        let context = fixture.session.context();
        let mut sides = Vec::new();
        for (name, filter) in names.into_iter().zip(self.filters) {
            let table = context.table(name).await.unwrap();
            let kept =
                filter.map_or(lit(true), |(column, least)| col(["id", "k1", "k2", "v"][column]).gt_eq(lit(least)));
            sides.push(table.filter(kept).unwrap().into_unoptimized_plan());
        }
        let keys = |table: &str| {
            ["k1", "k2"][..self.key_columns].iter().map(|key| Column::new(Some(table), *key)).collect::<Vec<_>>()
        };
        let condition = self.has_condition.then(|| col(format!("{}.v", names[0])).lt(col(format!("{}.v", names[1]))));
        let nulls = if self.nulls_match { NullEquality::NullEqualsNull } else { NullEquality::NullEqualsNothing };
        let join = LogicalPlanBuilder::from(sides[0].clone()).join_detailed(
            sides[1].clone(),
            self.join_type,
            (keys(names[0]), keys(names[1])),
            condition,
            nulls,
        );
        let plan =
            DataFrame::new(context.state(), join.unwrap().build().unwrap()).create_physical_plan().await.unwrap();
        assert!(displayable(&*plan).indent(false).to_string().contains("MergedIndexJoinExec"), "{self:?}");
        let batches = collect(plan, context.task_ctx()).await.unwrap();
        assert!(batches.iter().all(|batch| batch.num_rows() <= batch_size));
        sorted(lines(&batches))
    }
}

/// Inserts, updates and deletes, with checkpoints between some.
async fn fill(fixture: &Fixture, random: &mut StdRng) -> [Vec<Row>; 2] {
    let (keys, skew, nulls) =
        (*[2, 6, 30].choose(random).unwrap(), random.random_bool(0.4), *[0.0, 0.1, 0.5].choose(random).unwrap());
    let (sizes, checkpoints) =
        ([0, 1].map(|_| *[0, 3, 12, 12, 25].choose(random).unwrap()), *[0.0, 0.6, 1.0].choose(random).unwrap());
    let mut tables = [Vec::new(), Vec::new()];
    for round in 0..3 {
        for (side, name) in ["a", "b"].into_iter().enumerate() {
            let mut value = |limit: i64| {
                (!random.random_bool(nulls))
                    .then(|| if skew && random.random_bool(0.6) { 1 } else { random.random_range(0..limit) })
            };
            let rows: Vec<Row> =
                (0..sizes[side]).map(|row| [Some(round * 100 + row), value(keys), value(3), value(10)]).collect();
            if !rows.is_empty() {
                let values: Vec<_> = rows.iter().map(|row| format!("({})", text(row).join(", "))).collect();
                fixture.run(&format!("INSERT INTO {name} VALUES {}", values.join(", "))).await;
            }
            tables[side].extend(rows);
            let (gone, moved) = (random.random_range(0..7), random.random_range(0..5));
            fixture
                .run(&format!(
                    "DELETE FROM {name} WHERE id % 7 = {gone}; UPDATE {name} SET k1 = v, v = k1 WHERE id % 5 = {moved}"
                ))
                .await;
            tables[side].retain(|row| row[0].unwrap() % 7 != gone);
            tables[side].iter_mut().filter(|row| row[0].unwrap() % 5 == moved).for_each(|row| row.swap(1, 3));
        }
        if random.random_bool(checkpoints) {
            fixture.run(if random.random_bool(0.3) { "OPTIMIZE" } else { "CHECKPOINT" }).await;
        }
    }
    tables
}

#[tokio::test(flavor = "multi_thread")]
async fn every_join_type_agrees_with_nested_loops() {
    for seed in seeds(24) {
        let random = &mut StdRng::seed_from_u64(seed);
        let (store, layout) = KINDS[[0, 0, 0, 1, 0, 2, 0, 3][seed as usize % 8]];
        let options = options(|options| {
            (options.store, options.layout, options.block_rows) =
                (Some(store), Some(layout), *[1, 2, 5, 16, 8192].choose(random).unwrap());
            options.file_bytes = [1, 1000][seed as usize % 5 % 2];
        });
        let (batch_size, partitions) = (*[1, 3, 10, 8192].choose(random).unwrap(), random.random_range(1..5));
        let script = format!(
            "CREATE TABLE a (id BIGINT, k1 INT, k2 BIGINT, v INT); CREATE TABLE b (id BIGINT PRIMARY KEY, k1 BIGINT, k2 BIGINT, v INT);
             CREATE MERGED INDEX ab ON a (k1, k2), b (k1, k2);
             SET datafusion.execution.batch_size = {batch_size}; SET datafusion.execution.target_partitions = {partitions}"
        );
        let fixture = Fixture::with(options, &script).await;
        let mut tables = fill(&fixture, random).await;
        let mut names = ["a", "b"];
        for join_type in JOIN_TYPES.repeat(4) {
            if random.random() {
                names.reverse();
                tables.reverse();
            }
            let filters = [0, 1]
                .map(|_| random.random_bool(0.35).then(|| (random.random_range(0..4), random.random_range(0..5))));
            let query = Query {
                join_type,
                key_columns: random.random_range(1..3),
                nulls_match: random.random_bool(0.3),
                has_condition: random.random(),
                filters,
            };
            assert_eq!(
                query.actual(&fixture, names, batch_size).await,
                query.expected(&tables),
                "seed {seed}: {names:?} {query:?}"
            );
        }
    }
}
