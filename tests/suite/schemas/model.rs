//! Random schemas, writes and alterations, against PostgreSQL: the same rows, and the same statements refused.
//!
//! PostgreSQL checks a key row by row, and fires a row's cascades in the order of their constraints' creation. So that
//! neither can matter, a key is set to one value or moved clear of all others, and the foreign keys make a forest.

use rand::prelude::*;

use super::pair::Pair;
use crate::fixture::{Fixture, KINDS, options, seeds};
use crate::postgres::Postgres;

const VALUES: i64 = 40;
const ACTIONS: [&str; 7] = ["NO ACTION", "RESTRICT", "CASCADE", "CASCADE", "CASCADE", "SET NULL", "SET DEFAULT"];

struct Table {
    name: String,
    /// `id`, `part`, `code`, `parent` and `parent_part` under their present names, and then the others.
    columns: Vec<String>,
    has_two_keys: bool,
    /// Its number, and whether the key is to its `code`.
    parent: Option<(usize, bool)>,
}

type Effect = Box<dyn FnOnce(&mut Table)>;

struct Model {
    random: StdRng,
    tables: Vec<Table>,
    names: usize,
}

impl Model {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn fresh_name(&mut self, start: &str) -> String {
        self.names += 1;
        format!("{start}{}", self.names)
    }

    fn value(&mut self, column: usize) -> String {
        match (column, self.random.random_range(0..20)) {
            (2.., 0) => "NULL".into(),
            (3.., 1) => "DEFAULT".into(),
            (1 | 4, own) => (own % 2).to_string(),
            _ => self.random.random_range(0..VALUES).to_string(),
        }
    }

    fn key_of(&self, table: usize) -> String {
        self.tables[table].columns[..1 + usize::from(self.tables[table].has_two_keys)].join(", ")
    }

    fn foreign_key(&mut self, table: usize) -> Option<String> {
        let (parent, is_to_code) = self.tables[table].parent?;
        let count = 1 + usize::from(self.tables[parent].has_two_keys && !is_to_code);
        let key = if is_to_code { self.tables[parent].columns[2].clone() } else { self.key_of(parent) };
        // Within one table, PostgreSQL's RESTRICT hangs on the order of the rows.
        let actions = if parent == table { &ACTIONS[2..6] } else { &ACTIONS[..] };
        let (on_delete, on_update) = (self.pick(actions), self.pick(actions));
        let timing = self.pick(&["", "", " DEFERRABLE INITIALLY DEFERRED"]);
        let (columns, parent) = (self.tables[table].columns[3..3 + count].join(", "), &self.tables[parent].name);
        Some(format!(
            "CONSTRAINT f{table} FOREIGN KEY ({columns}) REFERENCES {parent} ({key}) ON DELETE {on_delete} ON UPDATE {on_update}{timing}"
        ))
    }

    fn create(&mut self) -> Vec<String> {
        let (number, name) = (self.tables.len(), self.fresh_name("t"));
        let parent = (number > 0 || self.random.random_bool(0.3)).then(|| {
            (if number == 0 { 0 } else { self.random.random_range(0..number) }, self.random.random_bool(0.25))
        });
        let columns = ["id", "part", "code", "parent", "parent_part", "amount"].map(String::from).into();
        self.tables.push(Table { name: name.clone(), columns, has_two_keys: self.random.random_bool(0.3), parent });
        let (integer, check) = (self.pick(&["INT", "BIGINT"]), self.pick(&["", " CHECK (amount <> 13)"]));
        let foreign = self.foreign_key(number).map(|own| format!(", {own}")).unwrap_or_default();
        let mut all = vec![format!(
            "CREATE TABLE {name} (id INT, part INT NOT NULL, code INT UNIQUE, parent {integer} DEFAULT 1, parent_part INT DEFAULT 0, \
             amount INT DEFAULT 5{check}, CONSTRAINT p{number} PRIMARY KEY ({}){foreign})",
            self.key_of(number)
        )];
        all.extend((0..VALUES).map(|_| self.insert(number, 1, "")));
        all
    }

    fn insert(&mut self, table: usize, rows: usize, rest: &str) -> String {
        let width = self.tables[table].columns.len();
        let rows: Vec<_> = (0..rows)
            .map(|_| format!("({})", (0..width).map(|own| self.value(own)).collect::<Vec<_>>().join(", ")))
            .collect();
        format!("INSERT INTO {} VALUES {}{rest}", self.tables[table].name, rows.join(", "))
    }

    fn merged_index(&mut self) -> String {
        let mut joins = String::new();
        let mut members = vec![0];
        for (number, table) in self.tables.iter().enumerate().skip(1) {
            let Some((parent, false)) = table.parent.filter(|(parent, _)| members.contains(parent)) else { continue };
            let other = &self.tables[parent];
            let equal = |place: usize| {
                format!("{}.{} = {}.{}", table.name, table.columns[3 + place], other.name, other.columns[place])
            };
            joins += &format!(
                " JOIN {} ON {}",
                table.name,
                (0..1 + usize::from(other.has_two_keys)).map(equal).collect::<Vec<_>>().join(" AND ")
            );
            members.push(number);
        }
        if joins.is_empty() {
            "CHECKPOINT".into()
        } else {
            format!("CREATE MERGED INDEX merged ON {}{joins}", self.tables[0].name)
        }
    }

    fn write(&mut self, table: usize) -> String {
        let (name, columns) = (self.tables[table].name.clone(), self.tables[table].columns.clone());
        let (column, low) = (self.random.random_range(0..columns.len()), self.random.random_range(0..VALUES));
        let (id, own, value) = (&columns[0], &columns[column], self.value(column));
        let rows = format!("{name}.{id} % 100 BETWEEN {low} AND {}", low + self.pick(&[0, 0, 1, 6]));
        let returning = self.pick(&["", " RETURNING *"]);
        let is_own_parent = self.tables[table].parent.is_some_and(|(parent, _)| parent == table);
        match self.random.random_range(0..12) {
            0 | 1 => self.insert(table, 2, returning),
            2 | 3 => self.insert(table, 3, &format!(" ON CONFLICT DO NOTHING{returning}")),
            4 => {
                let rest = format!(
                    " ON CONFLICT ({}) DO UPDATE SET {1} = excluded.{1}{returning}",
                    self.key_of(table),
                    columns[3]
                );
                self.insert(table, 2, &rest)
            }
            5 | 6 => format!("DELETE FROM {name} WHERE {rows}"),
            7 if !is_own_parent => {
                format!("UPDATE {name} SET {id} = {id} + {}00 WHERE {rows}{returning}", self.fresh_name(""))
            }
            8 if let Some((parent, _)) = self.tables[table].parent => {
                let (other, key) = (&self.tables[parent].name, &self.tables[parent].columns[0]);
                format!(
                    "DELETE FROM {name} USING {other} other WHERE other.{key} = {name}.{} AND other.{key} = {low}",
                    columns[3]
                )
            }
            _ => format!("UPDATE {name} SET {own} = {value} WHERE {rows}"),
        }
    }

    /// With what it does to the model, if it is taken.
    fn alteration(&mut self, table: usize) -> (String, Effect) {
        let (name, columns, new) =
            (self.tables[table].name.clone(), self.tables[table].columns.clone(), self.fresh_name("n"));
        let column = self.random.random_range(0..columns.len());
        let (own, value, nothing) =
            (&columns[column], self.random.random_range(0..VALUES), Box::new(|_: &mut Table| ()));
        let (change, effect): (_, Effect) = match self.random.random_range(0..14) {
            0 => (format!("RENAME TO {new}"), Box::new(move |table| table.name = new)),
            1 => (format!("RENAME {own} TO {new}"), Box::new(move |table| table.columns[column] = new)),
            2 | 3 => (format!("ADD COLUMN {new} INT DEFAULT {value}"), Box::new(move |table| table.columns.push(new))),
            4 | 5 if columns.len() > 5 => {
                (format!("DROP COLUMN {}", columns[5]), Box::new(|table| drop(table.columns.remove(5))))
            }
            6 => (format!("ALTER {own} TYPE {}", self.pick(&["BIGINT", "INT"])), nothing),
            7 => (format!("ALTER {own} {} NOT NULL", self.pick(&["SET", "DROP"])), nothing),
            8 => (format!("ALTER {own} SET DEFAULT {value}"), nothing),
            9 => (format!("ADD CONSTRAINT c{table} CHECK ({own} <> {value})"), nothing),
            10 => {
                (format!("ADD CONSTRAINT u{table} UNIQUE ({own}, {})", columns[(column + 1) % columns.len()]), nothing)
            }
            11 if let Some(key) = self.foreign_key(table) => (format!("ADD {key}"), nothing),
            _ => (format!("DROP CONSTRAINT {}{table}", self.pick(&["c", "u", "f"])), nothing),
        };
        (format!("ALTER TABLE {name} {change}"), effect)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_schemas_keep_the_rows_that_postgres_keeps() {
    let (server, mut counts) = (Postgres::start(), [0; 2]);
    for seed in seeds(6) {
        let (store, layout) = KINDS[if seed % 2 == 0 { 0 } else { (seed / 2 % 4) as usize }];
        let settings = options(|own| {
            (own.store, own.layout, own.block_rows) = (Some(store), Some(layout), 8);
            own.checkpoint_bytes = if seed % 3 == 0 { 2048 } else { own.checkpoint_bytes };
        });
        let mut pair =
            Pair { compares_violations: false, ..Pair::afresh(Fixture::with(settings, "").await, &server).await };
        let (mut model, mut log) =
            (Model { random: StdRng::seed_from_u64(seed), tables: Vec::new(), names: 0 }, Vec::new());
        let mut run = async |pair: &Pair, sql: String| {
            let outcome = pair.compare(&sql).await;
            log.extend((!sql.starts_with("SELECT") && outcome != Ok(false)).then_some(sql));
            let is_taken = outcome.unwrap_or_else(|fault| panic!("seed {seed}, after\n{};\n{fault}", log.join(";\n")));
            counts[usize::from(is_taken)] += 1;
            is_taken
        };
        for sql in (0..4).flat_map(|_| model.create()).collect::<Vec<_>>() {
            run(&pair, sql).await;
        }
        for step in 0..120 {
            let table = model.random.random_range(0..model.tables.len());
            match model.random.random_range(0..20) {
                _ if step == seed % 4 * 30 => _ = run(&pair, model.merged_index()).await,
                0 => _ = run(&pair, model.pick(&["CHECKPOINT", "OPTIMIZE"]).into()).await,
                1 if step % 3 == 0 => pair.ours = pair.ours.reopen().await,
                1..=4 => {
                    let (sql, effect) = model.alteration(table);
                    if run(&pair, sql).await {
                        effect(&mut model.tables[table]);
                    }
                }
                5 | 6 => {
                    let [first, second, third] = [table, 0, table].map(|own| model.write(own));
                    let back = model.pick(&["ROLLBACK TO here", "RELEASE here"]).into();
                    for sql in ["BEGIN".into(), first, "SAVEPOINT here".into(), second, back, third, "COMMIT".into()] {
                        run(&pair, sql).await;
                    }
                }
                _ => _ = run(&pair, model.write(table)).await,
            }
            let all: Vec<_> = model.tables.iter().map(|own| format!("SELECT * FROM {}", own.name)).collect();
            let own = &model.tables[table];
            let joined = own.parent.map(|(parent, _)| &model.tables[parent]).map(|other| {
                format!(
                    "SELECT a.{}, b.{} FROM {} a JOIN {} b ON a.{} = b.{1}",
                    own.columns[0], other.columns[0], own.name, other.name, own.columns[3]
                )
            });
            for sql in all.into_iter().chain(joined) {
                assert!(run(&pair, sql).await);
            }
        }
        pair.ours.run("VERIFY").await;
    }
    assert!(counts[0] > 50 && counts[1] > counts[0], "refused and taken: {counts:?}");
}
