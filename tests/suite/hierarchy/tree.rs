//! A random tree of tables, its declaration, and writes to it. Values are few, so that rows meet and miss.

use rand::prelude::*;

pub const COLUMNS: [&str; 4] = ["id", "p", "q", "v"];
pub type Key = &'static [&'static str];

pub struct Table {
    pub primary_key: Key,
    /// Each level at which it can be joined, with its columns there. The first places it.
    pub levels: Vec<(usize, Key)>,
    /// The earlier table that it is joined to, and that one's columns.
    pub partner: (usize, Key),
    pub holds_all: bool,
}

pub struct Tree(pub Vec<Table>);

impl Tree {
    pub fn new(random: &mut StdRng) -> Self {
        let (mut tables, mut last_level, has_includes) = (Vec::<Table>::new(), 0, random.random_bool(0.25));
        for number in 0..random.random_range(3..7) {
            let primary_key = *[&["id"][..], &["id"], &["id"], &["p", "id"], &["id", "q"], &[]].choose(random).unwrap();
            let holds_all = !has_includes || random.random();
            if number == 0 {
                let key = *[&["id"][..], &["id"], &["p"], &["p", "q"]].choose(random).unwrap();
                tables.push(Table { primary_key, levels: vec![(0, key)], partner: (0, key), holds_all });
                continue;
            }
            let earlier = if random.random() { number - 1 } else { random.random_range(0..number) };
            let parent = &mut tables[earlier];
            let is_new_key = !parent.primary_key.is_empty() && parent.primary_key != parent.levels[0].1;
            let goes_down = number > 1 && is_new_key && random.random_bool(0.8);
            if goes_down && parent.levels.len() == 1 {
                last_level += 1;
                parent.levels.push((last_level, parent.primary_key));
            }
            let (level, columns) = parent.levels[usize::from(goes_down)];
            tables.push(Table {
                primary_key,
                levels: vec![(level, &["p", "q"][..columns.len()])],
                partner: (earlier, columns),
                holds_all,
            });
        }
        Self(tables)
    }

    /// As we have them, and as the oracle does, which is left to allow any rows.
    pub fn definitions(&self, random: &mut StdRng) -> [String; 2] {
        let mut scripts = [String::new(), String::new()];
        for (number, table) in self.0.iter().enumerate() {
            let columns = COLUMNS
                .map(|name| format!("{name} {}", ["INT", "INT", "BIGINT", "SMALLINT"].choose(random).unwrap()))
                .join(", ");
            let key = if table.primary_key.is_empty() {
                String::new()
            } else {
                format!(", PRIMARY KEY ({})", table.primary_key.join(", "))
            };
            scripts[0] += &format!("CREATE TABLE t{number} ({columns}{key});");
            scripts[1] += &format!("CREATE TABLE t{number} ({columns});");
        }
        scripts.map(|script| {
            script + "CREATE TABLE outsider (v INT); INSERT INTO outsider VALUES (0), (1), (1), (2), (4), (NULL);"
        })
    }

    /// The tables, joined as the index is declared.
    pub fn joined(&self, join: &str, with_includes: bool) -> String {
        let part = |(number, table): (usize, &Table)| {
            let (include, (earlier, columns)) =
                (if table.holds_all || !with_includes { "" } else { " INCLUDE ()" }, table.partner);
            let on = equalities((&format!("t{number}"), table.levels[0].1), (&format!("t{earlier}"), columns));
            if number == 0 { format!("t0{include}") } else { format!(" {join} t{number}{include} ON {on}") }
        };
        self.0.iter().enumerate().map(part).collect()
    }

    /// Rows of the table whose primary key is NULL or there twice.
    pub fn violations(&self, table: usize) -> Option<String> {
        let key = Some(self.0[table].primary_key).filter(|key| !key.is_empty())?;
        Some(format!(
            "SELECT 1 FROM t{table} GROUP BY {} HAVING count(*) > 1 OR {} IS NULL",
            key.join(", "),
            key.join(" + ")
        ))
    }

    /// A statement on one table, as we spell it and as the oracle does.
    pub fn write(&self, number: usize, random: &mut StdRng) -> [String; 2] {
        let (name, key) = (format!("t{number}"), self.0[number].primary_key);
        let row = |random: &mut StdRng| {
            COLUMNS.map(|column| match random.random_bool(0.1) && !key.contains(&column) {
                true => "NULL".into(),
                false => random.random_range(0..if column == "q" { 3 } else { 7 }).to_string(),
            })
        };
        let rows = format!("{} % 3 = {}", COLUMNS.choose(random).unwrap(), random.random_range(0..3));
        let sql = match random.random_range(0..20) {
            0..=7 if !key.is_empty() => {
                let rows: Vec<_> = (0..random.random_range(1..9)).map(|_| row(random)).collect();
                let replace = |row: &[String; 4]| {
                    let same = COLUMNS.iter().zip(row).filter(|(column, _)| key.contains(column));
                    let same: Vec<_> = same.map(|(column, value)| format!("{column} = {value}")).collect();
                    format!(
                        "DELETE FROM {name} WHERE {}; INSERT INTO {name} VALUES ({});",
                        same.join(" AND "),
                        row.join(", ")
                    )
                };
                let values: Vec<_> = rows.iter().map(|row| row.join(", ")).collect();
                return [
                    format!("INSERT OR REPLACE INTO {name} VALUES ({})", values.join("), (")),
                    rows.iter().map(replace).collect(),
                ];
            }
            0..=10 => format!("INSERT INTO {name} VALUES ({}), ({})", row(random).join(", "), row(random).join(", ")),
            11 | 12 => format!("DELETE FROM {name} WHERE {rows}"),
            13 => format!("UPDATE {name} SET id = (id + 1) % 7"),
            14 => format!("UPDATE {name} SET id = 6 - id, p = v WHERE {rows}"),
            15 | 16 => format!("UPDATE {name} SET p = (p + {}) % 7 WHERE {rows}", random.random_range(0..7)),
            17 => format!("UPDATE {name} SET p = 1, q = q % 2 WHERE {rows}"),
            18 => format!("UPDATE {name} SET v = id WHERE {rows}"),
            _ if random.random_bool(0.3) => return [format!("TRUNCATE TABLE {name}"), format!("DELETE FROM {name}")],
            _ => format!("UPDATE {name} SET p = v, v = p"),
        };
        [sql.clone(), sql]
    }
}

pub fn equalities((left, lefts): (&str, Key), (right, rights): (&str, Key)) -> String {
    lefts.iter().zip(rights).map(|(a, b)| format!("{left}.{a} = {right}.{b}")).collect::<Vec<_>>().join(" AND ")
}
