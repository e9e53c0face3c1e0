//! The queries that are timed. `OL` and `SO` stand for the two indexed pairs, joined.

use crate::settings::Result;

pub struct Query {
    pub name: String,
    pub sql: String,
    /// How many leading columns the SQL determines. Ties under a LIMIT leave the rest open.
    pub defined_columns: usize,
}

impl Query {
    pub fn new(name: &str, sql: &str) -> Self {
        let sql = sql
            .replace(" OL", " orders JOIN lineitem ON o_orderkey = l_orderkey")
            .replace(" SO", " order_line JOIN stock ON ol_w_id = s_w_id AND ol_i_id = s_i_id");
        Self { name: name.into(), sql, defined_columns: usize::MAX }
    }
}

pub fn headline() -> Vec<Query> {
    vec![
        Query::new("inner", "SELECT o_orderpriority, count(*), sum(l_extendedprice) FROM OL GROUP BY 1"),
        Query::new(
            "full",
            "SELECT count(o_custkey), count(l_partkey), sum(l_quantity) FROM orders FULL JOIN lineitem ON o_orderkey = l_orderkey",
        ),
        Query::new("tpcc", "SELECT count(*), sum(ol_amount * s_quantity) FROM SO"),
    ]
}

/// A hash join must read everything for this, so it says little without a peer that has the order too.
pub fn first_rows() -> Query {
    Query { defined_columns: 1, ..Query::new("first rows", "SELECT * FROM OL ORDER BY o_orderkey LIMIT 10") }
}

pub fn selective(scale: f64) -> Result<Vec<Query>> {
    // Order keys run up to six million for each unit of scale, and use the first 8 of every 32.
    let key = |share: f64| (6e6 * scale * share) as u64 / 32 * 32 + 1;
    Ok(vec![
        Query { name: "semi".into(), ..query(4, scale)? },
        Query::new("per key", "SELECT o_orderkey, count(*), sum(l_extendedprice) FROM OL GROUP BY o_orderkey"),
        Query::new("point", &format!("SELECT * FROM OL WHERE o_orderkey = {}", key(0.5))),
        Query::new(
            "range",
            &format!(
                "SELECT count(*), sum(l_extendedprice), max(o_totalprice) FROM OL WHERE o_orderkey BETWEEN {} AND {}",
                key(0.5),
                key(0.51)
            ),
        ),
        Query::new("warehouse", "SELECT count(*), sum(ol_amount * s_quantity) FROM SO WHERE s_w_id = 2"),
    ])
}

/// Other joins of whole tables on the key, of each type and with the usual trimmings.
pub fn varied() -> Vec<Query> {
    let queries = [
        ("wide", "SELECT max(length(o_comment)), max(length(l_comment)) FROM OL"),
        (
            "left, ON filter",
            "SELECT count(*), count(l_quantity) FROM orders LEFT JOIN lineitem ON o_orderkey = l_orderkey AND l_quantity > 45",
        ),
        (
            "right",
            "SELECT count(*), count(ol_amount), sum(s_quantity) FROM order_line RIGHT JOIN stock ON ol_w_id = s_w_id AND ol_i_id = s_i_id",
        ),
        ("ON both sides", "SELECT count(*), sum(l_quantity) FROM OL AND l_extendedprice * 4 > o_totalprice"),
        (
            "full, ON both sides",
            "SELECT count(o_custkey), count(l_partkey) FROM orders FULL JOIN lineitem ON o_orderkey = l_orderkey AND l_partkey > o_custkey",
        ),
        (
            "anti",
            "SELECT count(*), sum(s_quantity) FROM stock WHERE NOT EXISTS (SELECT 1 FROM order_line WHERE ol_w_id = s_w_id AND ol_i_id = s_i_id)",
        ),
        (
            "NOT IN",
            "SELECT count(*) FROM orders WHERE o_orderkey NOT IN (SELECT l_orderkey FROM lineitem WHERE l_returnflag = 'R')",
        ),
        (
            "mark",
            "SELECT count(*) FROM orders WHERE o_totalprice > 400000 OR EXISTS (SELECT 1 FROM lineitem WHERE l_orderkey = o_orderkey AND l_discount = 0.1)",
        ),
        (
            "filters on both",
            "SELECT count(*), sum(l_extendedprice) FROM OL WHERE o_orderstatus = 'F' AND l_shipmode IN ('AIR', 'RAIL')",
        ),
        ("group by day", "SELECT o_orderdate, sum(l_quantity), max(l_shipdate) FROM OL GROUP BY 1"),
        (
            "group by both",
            "SELECT o_orderstatus, l_shipmode, avg(l_discount), sum(l_extendedprice * (1 - l_discount)) FROM OL GROUP BY 1, 2",
        ),
        (
            "top ten",
            "SELECT o_orderkey, l_linenumber, o_totalprice - l_extendedprice AS rest FROM OL ORDER BY rest DESC, 1, 2 LIMIT 10",
        ),
        ("group by prefix", "SELECT s_w_id, count(*), sum(ol_quantity) FROM SO WHERE s_quantity < 50 GROUP BY 1"),
    ];
    queries.map(|(name, sql)| Query::new(name, sql)).into()
}

pub fn scans() -> Vec<Query> {
    vec![
        Query::new("orders alone", "SELECT o_orderpriority, count(*), sum(o_totalprice) FROM orders GROUP BY 1"),
        Query::new("lineitem alone", "SELECT sum(l_quantity), max(l_shipdate), sum(l_partkey) FROM lineitem"),
        Query::new("stock alone", "SELECT sum(s_quantity), max(s_data) FROM stock"),
        Query::new("order_line alone", "SELECT ol_d_id, sum(ol_amount) FROM order_line GROUP BY 1"),
    ]
}

/// Adds one to `column` in 1% of the rows, which `number` tells apart. Squaring modulo a prime scatters them, and
/// picks the same ones in every engine.
pub fn one_in_a_hundred(table: &str, column: &str, number: &str) -> String {
    let scattered = format!("(CAST({number} AS BIGINT) * 48271 % 2147483647)");
    format!("UPDATE {table} SET {column} = {column} + 1 WHERE {scattered} * {scattered} % 2147483647 % 100 = 0")
}

/// The specification's values for validation, but for Q11's fraction, which depends on the scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|FRACTION",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#23|MED BOX",
    "300",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "forest|1994-01-01|CANADA",
    "SAUDI ARABIA",
    "13|31|23|29|30|18|17",
];

/// From `tpchgen`'s templates, as one statement that every engine reads alike.
pub fn query(number: usize, scale: f64) -> Result<Query> {
    let mut sql = tpchgen::q_and_a::queries::query(number as i32)
        .ok_or("there is no such query")?
        .replace(" day (3)", " day")
        .replace(":s", "");
    // Last first, so that :1 is not taken for the start of :10.
    for (place, value) in PARAMETERS[number - 1].split('|').enumerate().collect::<Vec<_>>().into_iter().rev() {
        sql = sql.replace(&format!(":{}", place + 1), &value.replace("FRACTION", &format!("{:.10}", 0.0001 / scale)));
    }
    let statements: Vec<_> = sql.split(';').collect();
    let mut sql = match statements[0].split_once("create view") {
        Some((_, view)) => format!(
            "with {} as ({}) {}",
            view.split_once(" as\n").ok_or("no view")?.0,
            view.split_once(" as\n").ok_or("no view")?.1,
            statements[1]
        ),
        None => statements[0].to_owned(),
    };
    let limits = [(2, 100), (3, 10), (10, 20), (18, 100), (21, 100)];
    sql.extend(limits.iter().filter(|(query, _)| *query == number).map(|(_, rows)| format!(" limit {rows}")));
    Ok(Query { name: format!("Q{number}"), sql, defined_columns: usize::MAX })
}
