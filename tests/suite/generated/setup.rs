//! A database of many blocks and several runs, with changes pending, and the settings of its session.

use datafusion_merged_index::{Layout, Options};

use super::choices::Chooser;
use super::tables::{Column, Kind, TABLES, Table};
use crate::fixture::{KINDS, options};

/// A statement as we spell it, and as PostgreSQL does. Either may be empty.
pub type Step = [String; 2];

#[derive(Clone)]
pub struct Setup {
    pub options: Options,
    pub steps: Vec<Step>,
}

const INDEXES: [&[&str]; 3] = [
    &["a (id), b (id)", "a (id), b (k)", "a (k), b (k)", "a (g), b (g)", "a (d), b (d)", "a (dt, k), b (dt, k)"],
    &["a (k), c (k)", "a (s), c (s)", "b (n), c (k)", "e (id), b (id)", "a (g), c (g)"],
    &[
        "a (ts)",
        "a (sec)",
        "b (ts) INCLUDE (k)",
        "a (f)",
        "b (s)",
        "a (p)",
        "b (tiny)",
        "a (big)",
        "b (wide)",
        "b (tz)",
    ],
];

const HIERARCHIES: [&str; 3] = [
    "c JOIN a ON a.k = c.k JOIN b ON b.k = a.id",
    "e JOIN a ON a.k = e.id JOIN b ON b.id = a.id JOIN c ON c.k = a.id",
    "a JOIN c ON c.s = a.s JOIN b ON b.k = a.id",
];

const SETTINGS: [(&str, &[&str]); 6] = [
    ("execution.target_partitions", &["1", "2", "3", "5"]),
    ("execution.batch_size", &["8192", "8192", "7", "32"]),
    ("optimizer.prefer_hash_join", &["true", "true", "true", "false"]),
    ("optimizer.hash_join_single_partition_threshold", &["1048576", "0"]),
    ("optimizer.hash_join_single_partition_threshold_rows", &["131072", "0"]),
    ("execution.skip_partial_aggregation_probe_rows_threshold", &["100000", "5"]),
];

impl Setup {
    pub fn new(seed: u64) -> Self {
        let choose = &mut Chooser::random(seed);
        let ours = |sql: String| [sql, String::new()];
        let mut steps: Vec<_> = TABLES.iter().map(definition).collect();
        let hierarchy = HIERARCHIES.get(seed as usize % (2 * HIERARCHIES.len()));
        steps.extend(hierarchy.map(|joins| ours(format!("CREATE MERGED INDEX tree ON {joins}"))));
        for (number, members) in INDEXES.iter().enumerate() {
            let members = choose.pick(members);
            let kind = if members.contains("),") { "MERGED INDEX" } else { "INDEX" };
            steps.extend((!choose.one_in(4)).then(|| ours(format!("CREATE {kind} i{number} ON {members}"))));
        }
        let mut rows: Vec<_> = TABLES.iter().map(|table| rows_of(table, choose)).collect();
        // A large run, a small one over it, and what is left pending.
        for (round, share) in [9, 5, 10].into_iter().enumerate() {
            for (table, rows) in TABLES.iter().zip(&mut rows) {
                let rest = rows.split_off(rows.len() * share / 10);
                let batch = std::mem::replace(rows, rest);
                let inserts =
                    batch.chunks(6).map(|rows| format!("INSERT INTO {} VALUES {}", table.name, rows.join(", ")));
                let changes = (round > 0).then(|| change(table, choose));
                steps.extend(inserts.chain(changes).map(|sql| [sql.clone(), sql]));
            }
            steps.extend((round < 2 || choose.one_in(4)).then(|| ours("CHECKPOINT".into())));
        }
        steps.extend(SETTINGS.map(|(name, values)| ours(format!("SET datafusion.{name} = {}", choose.pick(values)))));
        let (block_rows, (store, layout)) = (choose.pick(&[2, 4, 8]), choose.pick(&KINDS));
        let layout = if choose.one_in(3) { layout } else { Layout::Columns };
        let options = options(|options| {
            (options.block_rows, options.store, options.layout) = (block_rows, Some(store), Some(layout));
            options.file_bytes = 1500;
        });
        Self { options, steps }
    }
}

fn definition(table: &Table) -> Step {
    let list = |each: fn(&Column) -> String| table.columns.iter().map(each).collect::<Vec<_>>().join(", ");
    let key = table.columns[..table.key].iter().map(|column| column.name).collect::<Vec<_>>().join(", ");
    let key = if key.is_empty() { key } else { format!("(PRIMARY KEY ({key})) ") };
    let ours = list(|column| format!("arrow_cast(NULL, '{}') AS {}", column.arrow_type, column.name));
    let theirs = list(|column| format!("{} {}", column.name, column.oracle_type));
    [
        format!("CREATE TABLE {} {key}AS SELECT {ours} WHERE false", table.name),
        format!("CREATE TEMP TABLE {} ({theirs})", table.name),
    ]
}

fn rows_of(table: &Table, choose: &mut Chooser) -> Vec<String> {
    let mut keys: Vec<_> = (0..table.rows).filter(|_| !choose.one_in(5)).collect();
    // A column that follows the key gives blocks narrow bounds. Some have one value, or none.
    let styles: Vec<_> = table.columns.iter().map(|_| choose.below(12)).collect();
    for place in 1..keys.len() {
        keys.swap(place, choose.below(place + 1));
    }
    let row = |key: usize| {
        let value = |(place, column): (usize, &Column)| match styles[place] {
            _ if place < table.key => [if table.key == 2 { key / 3 } else { key }, key % 3][place].to_string(),
            0 if choose.one_in(2) => "NULL".into(),
            0 | 1 => format!("'{}'", column.values[1]),
            2..=5 => format!("'{}'", column.values[key * column.values.len() / table.rows]),
            6 | 7 => format!("'{}'", choose.pick(column.values)),
            _ => value_of(column, choose),
        };
        format!("({})", table.columns.iter().enumerate().map(value).collect::<Vec<_>>().join(", "))
    };
    keys.into_iter().map(row).collect()
}

fn value_of(column: &Column, choose: &mut Chooser) -> String {
    if choose.one_in(5) { "NULL".into() } else { format!("'{}'", choose.pick(column.values)) }
}

fn change(table: &Table, choose: &mut Chooser) -> String {
    let rows = format!("{} = {}", table.columns[0].name, choose.pick(Kind::Integer.values()));
    let column = &table.columns[table.key + choose.below(table.columns.len() - table.key)];
    if choose.one_in(3) {
        return format!("DELETE FROM {} WHERE {rows}", table.name);
    }
    format!("UPDATE {} SET {} = {} WHERE {rows}", table.name, column.name, value_of(column, choose))
}
