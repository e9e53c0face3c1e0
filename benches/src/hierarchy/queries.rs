//! Reports over customers, orders and lines.

use crate::queries::Query;

const INNER: &str = "customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey";
const LEFT: &str = "customer LEFT JOIN orders ON o_custkey = c_custkey LEFT JOIN lineitem ON l_orderkey = o_orderkey";
const REVENUE: &str = "sum(l_extendedprice * (1 - l_discount))";

pub fn queries() -> Vec<Query> {
    let queries = [
        ("by segment", format!("SELECT c_mktsegment, count(*), sum(l_extendedprice) FROM {INNER} GROUP BY 1")),
        (
            "by nation and year",
            format!("SELECT c_nationkey, extract(year FROM o_orderdate) AS year, {REVENUE} FROM {INNER} GROUP BY 1, 2"),
        ),
        (
            "best customers",
            format!("SELECT c_custkey, c_name, {REVENUE} AS revenue FROM {INNER} GROUP BY 1, 2 ORDER BY 3 DESC, 1 LIMIT 20"),
        ),
        (
            "large orders",
            format!("SELECT c_name, o_orderkey, sum(l_quantity) FROM {INNER} GROUP BY 1, 2 HAVING sum(l_quantity) > 300"),
        ),
        (
            "unshipped",
            format!(
                "SELECT l_orderkey, o_orderdate, {REVENUE} FROM lineitem, orders, customer
                 WHERE l_orderkey = o_orderkey AND o_custkey = c_custkey AND c_mktsegment = 'MACHINERY'
                   AND o_orderdate < DATE '1996-06-01' AND l_shipdate > DATE '1996-06-01'
                 GROUP BY 1, 2 ORDER BY 3 DESC, 1 LIMIT 10"
            ),
        ),
        (
            "one key from each",
            format!("SELECT c_mktsegment, o_orderpriority, l_returnflag, avg(l_quantity) FROM {INNER} GROUP BY 1, 2, 3"),
        ),
        (
            "lines above a balance",
            format!("SELECT o_orderstatus, count(*), max(l_shipdate) FROM {INNER} AND l_extendedprice > 10 * c_acctbal GROUP BY 1"),
        ),
        (
            "late, by EXISTS",
            "SELECT c_nationkey, count(*) FROM customer JOIN orders ON o_custkey = c_custkey
             WHERE EXISTS (SELECT 1 FROM lineitem WHERE l_orderkey = o_orderkey AND l_receiptdate > l_commitdate) GROUP BY 1"
                .into(),
        ),
        (
            "left, by nation",
            format!("SELECT c_nationkey, count(*), count(o_orderdate), sum(l_quantity) FROM {LEFT} GROUP BY 1"),
        ),
        (
            "left, returns per customer",
            format!(
                "SELECT returned, count(*) FROM (SELECT c_custkey, count(l_partkey) AS returned
                 FROM {LEFT} AND l_returnflag = 'R' GROUP BY 1) GROUP BY 1"
            ),
        ),
        (
            "left, from the lines up",
            "SELECT l_shipmode, count(o_totalprice), sum(c_acctbal) FROM lineitem
             LEFT JOIN orders ON l_orderkey = o_orderkey AND o_orderstatus = 'F' LEFT JOIN customer ON o_custkey = c_custkey
             GROUP BY 1"
                .into(),
        ),
        (
            "full, by priority",
            format!("SELECT o_orderpriority, count(c_nationkey), sum(l_tax) FROM {} GROUP BY 1", LEFT.replace("LEFT", "FULL")),
        ),
    ];
    queries.into_iter().map(|(name, sql)| Query::new(name, &sql)).collect()
}
