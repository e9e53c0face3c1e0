//! TPC-H, from `tpchgen`.

use tpchgen::generators::*;
use tpchgen_arrow::*;

use super::Table;
use crate::settings::{Result, Settings};

pub const ORDER_LINES: &str = "CREATE MERGED INDEX order_lines ON orders (o_orderkey), lineitem (l_orderkey)";
pub const SALES: &str = "CREATE MERGED INDEX sales ON customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey";
const PART_SUPPLIES: &str = "CREATE MERGED INDEX part_supplies ON part (p_partkey), partsupp (ps_partkey)";
/// `orders` is in two of them.
pub const INDEXES: [&str; 3] =
    [ORDER_LINES, PART_SUPPLIES, "CREATE MERGED INDEX customer_orders ON customer (c_custkey), orders (o_custkey)"];
/// With these, each row is stored once.
pub const DISJOINT_INDEXES: [&str; 2] = [SALES, PART_SUPPLIES];

pub fn orders_and_lines(settings: &Settings) -> Result<Vec<Table>> {
    let scale = settings.scale;
    Ok(vec![
        Table::generate(settings, "orders", "o_orderkey", || OrderArrow::new(OrderGenerator::new(scale, 1, 1)))?,
        Table::generate(settings, "lineitem", "l_orderkey, l_linenumber", || {
            LineItemArrow::new(LineItemGenerator::new(scale, 1, 1))
        })?,
    ])
}

/// Orders, lines and customers.
pub fn sales(settings: &Settings) -> Result<Vec<Table>> {
    let rows = || CustomerArrow::new(CustomerGenerator::new(settings.scale, 1, 1));
    Ok([orders_and_lines(settings)?, vec![Table::generate(settings, "customer", "c_custkey", rows)?]].concat())
}

pub fn all(settings: &Settings) -> Result<Vec<Table>> {
    let scale = settings.scale;
    let others = vec![
        Table::generate(settings, "part", "p_partkey", || PartArrow::new(PartGenerator::new(scale, 1, 1)))?,
        Table::generate(settings, "partsupp", "ps_partkey, ps_suppkey", || {
            PartSuppArrow::new(PartSuppGenerator::new(scale, 1, 1))
        })?,
        Table::generate(settings, "supplier", "s_suppkey", || SupplierArrow::new(SupplierGenerator::new(scale, 1, 1)))?,
        Table::generate(settings, "nation", "n_nationkey", || NationArrow::new(NationGenerator::new(scale, 1, 1)))?,
        Table::generate(settings, "region", "r_regionkey", || RegionArrow::new(RegionGenerator::new(scale, 1, 1)))?,
    ];
    Ok([sales(settings)?, others].concat())
}
