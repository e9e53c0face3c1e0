//! Random queries over a connected part of a tree, in any order and with any mix of joins.

use rand::prelude::*;

use super::tree::{COLUMNS, Tree, equalities};

const JOINS: [&str; 7] = ["JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"];

pub struct Query {
    pub sql: String,
    /// Whether it is sorted by its first column.
    pub is_ordered: bool,
    /// Whether all its joins are between the tree's tables, and so must be one scan.
    pub is_one_scan: bool,
}

/// The tables in a `FROM` clause, each with its alias.
type Scope = Vec<(usize, String)>;

struct Writer<'a> {
    tree: &'a Tree,
    random: &'a mut StdRng,
    aliases: usize,
    is_one_scan: bool,
}

pub fn query(tree: &Tree, random: &mut StdRng) -> Query {
    let (first, joins) = (random.random_range(0..tree.0.len()), *[0, 1, 2, 2, 2, 3, 3, 4].choose(random).unwrap());
    let mut writer = Writer { tree, random, aliases: 0, is_one_scan: true };
    let (from, scope) = writer.from(first, joins);
    let filters: Vec<_> = (0..writer.random.random_range(0..3)).map(|_| writer.filter(&scope)).collect();
    let from = if filters.is_empty() { from } else { format!("{from} WHERE {}", filters.join(" AND ")) };
    let (table, alias) = scope.choose(writer.random).unwrap();
    let key = tree.0[*table].levels.choose(writer.random).unwrap().1.iter().map(|column| format!("{alias}.{column}"));
    let mut columns: Vec<_> = if writer.random.random_bool(0.8) { key.collect() } else { Vec::new() };
    let is_grouped = writer.random.random_bool(0.4);
    columns.extend(
        (0..if is_grouped { usize::from(columns.is_empty() || writer.random.random()) } else { 3 })
            .map(|_| writer.column(&scope)),
    );
    let list = columns
        .iter()
        .enumerate()
        .map(|(place, column)| format!("{column} AS c{place}"))
        .collect::<Vec<_>>()
        .join(", ");
    let mut sql = format!("SELECT {list} FROM {from}");
    if is_grouped {
        let [a, b, c] = [(); 3].map(|()| writer.column(&scope));
        sql = format!(
            "SELECT {list}, count(*), sum({a}), max({b}) FILTER (WHERE {c} > 2) FROM {from} GROUP BY {}",
            columns.join(", ")
        );
    }
    let order = *["", "", " ORDER BY c0 NULLS LAST", " ORDER BY c0 DESC NULLS FIRST"].choose(writer.random).unwrap();
    Query { sql: sql + order, is_ordered: !order.is_empty(), is_one_scan: writer.is_one_scan }
}

impl Writer<'_> {
    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("a{}", self.aliases)
    }

    fn column(&mut self, scope: &Scope) -> String {
        format!("{}.{}", scope.choose(self.random).unwrap().1, COLUMNS.choose(self.random).unwrap())
    }

    /// A table that shares a level with one in `scope`, and the columns of each there.
    fn neighbour(&mut self, scope: &Scope) -> (usize, super::tree::Key, String, super::tree::Key) {
        let (table, alias) = scope.choose(self.random).unwrap();
        let (level, key) = *self.tree.0[*table].levels.choose(self.random).unwrap();
        let at_level = |other: usize| Some((other, self.tree.0[other].levels.iter().find(|own| own.0 == level)?.1));
        let others: Vec<_> = (0..self.tree.0.len()).filter_map(at_level).collect();
        let is_new = |own: &(usize, _)| if scope.iter().any(|used| used.0 == own.0) { 1 } else { 8 };
        let (other, columns) = *others.choose_weighted(self.random, is_new).unwrap();
        (other, columns, alias.clone(), key)
    }

    /// The scope starts with `first`.
    fn from(&mut self, first: usize, mut joins: usize) -> (String, Scope) {
        let alias = self.alias();
        let mut sql = match self.random.random_range(0..8) {
            0 => format!("(SELECT id, p, q, coalesce(v, 0) + 1 AS v FROM t{first} WHERE q < 2) {alias}"),
            _ => format!("t{first} {alias}"),
        };
        let (mut scope, mut is_alone) = (vec![(first, alias)], true);
        while joins > 0 {
            if self.random.random_bool(0.08) {
                let (alias, kind, column) =
                    (self.alias(), JOINS[..5].choose(self.random).unwrap(), self.column(&scope));
                sql += &format!(" {kind} outsider {alias} ON {alias}.v = {column}");
                (self.is_one_scan, is_alone) = (false, false);
            }
            let (other, columns, earlier, key) = self.neighbour(&scope);
            let nested = if self.random.random_bool(0.25) { self.random.random_range(0..joins) } else { 0 };
            let (right, added) = self.from(other, nested);
            let mut on = equalities((&earlier, key), (&added[0].1, columns));
            match self.random.random_range(0..8) {
                0 => on += &format!(" AND {} <= {}", self.column(&scope), self.column(&added)),
                1 => on += &format!(" AND {} > 1", self.column(&added)),
                2 => on += &format!(" AND {} <> 3", self.column(&scope)),
                _ => {}
            }
            let (kind, right) =
                (JOINS.choose(self.random).unwrap(), if nested > 0 { format!("({right})") } else { right });
            sql = match self.random.random_bool(0.2) {
                true if is_alone => format!("{right} {kind} {sql} ON {on}"),
                true => format!("{right} {kind} ({sql}) ON {on}"),
                false => format!("{sql} {kind} {right} ON {on}"),
            };
            scope.extend(added);
            (joins, is_alone) = (joins - 1 - nested, false);
        }
        (sql, scope)
    }

    fn filter(&mut self, scope: &Scope) -> String {
        let (column, value) = (self.column(scope), self.random.random_range(0..7));
        let not = *["", "NOT "].choose(self.random).unwrap();
        match self.random.random_range(0..11) {
            0 | 1 => format!("{column} = {value}"),
            2 => format!("{column} IN (1, 2, 4, {value})"),
            3 | 4 => format!("{column} BETWEEN {} AND {}", value / 2, value + 1),
            5 => format!("({column} IS NULL OR {} < {value})", self.column(scope)),
            choice => {
                let (other, columns, earlier, key) = self.neighbour(scope);
                let joins = usize::from(self.random.random_bool(0.25));
                let (from, inner) = self.from(other, joins);
                let on = equalities((&earlier, key), (&inner[0].1, columns));
                let tested = self.column(&inner);
                match choice {
                    6 | 7 if key.len() == 1 => {
                        // A list that is itself a join is left to DataFusion.
                        self.is_one_scan &= not.is_empty() || joins == 0;
                        format!(
                            "{earlier}.{} {not}IN (SELECT {}.{} FROM {from} WHERE {tested} < {value})",
                            key[0], inner[0].1, columns[0]
                        )
                    }
                    8 => format!("({column} = {value} OR {not}EXISTS (SELECT 1 FROM {from} WHERE {on}))"),
                    9 => format!("{not}EXISTS (SELECT 1 FROM {from} WHERE {on} AND {tested} <> {column})"),
                    _ => format!("{not}EXISTS (SELECT 1 FROM {from} WHERE {on})"),
                }
            }
        }
    }
}
