//! The paper's operations on TPC-C's `stock` and `order_line`.

use rand::prelude::*;

use crate::data::tpcc::Size;

/// The join's columns: all of a line's, and all that the paper takes of the stock.
pub const LINE_COLUMNS: [&str; 10] = [
    "ol_w_id",
    "ol_d_id",
    "ol_o_id",
    "ol_number",
    "ol_i_id",
    "ol_supply_w_id",
    "ol_delivery_d",
    "ol_quantity",
    "ol_amount",
    "ol_dist_info",
];
pub const STOCK_COLUMNS: [&str; 4] = ["s_quantity", "s_ytd", "s_order_cnt", "s_data"];
/// In microseconds.
pub const DELIVERY: i64 = 1_800_000_000_000_000;

pub struct Order {
    pub warehouse: i32,
    pub district: i32,
    pub number: i32,
    /// Distinct items, each with a quantity. An item may have no stock row.
    pub lines: Vec<(i32, i32)>,
}

/// The same sequence for every contestant.
pub struct Requests {
    size: Size,
    random: SmallRng,
    last_order: i32,
}

impl Requests {
    pub fn new(size: Size) -> Self {
        Self { size, random: SmallRng::seed_from_u64(3), last_order: size.items }
    }

    /// A warehouse and an item.
    pub fn key(&mut self) -> [i32; 2] {
        [self.random.random_range(1..=self.size.warehouses), self.random.random_range(1..=self.size.items)]
    }

    pub fn order(&mut self) -> Order {
        self.last_order += 1;
        let (warehouse, count) = (self.key()[0], self.random.random_range(5..=15));
        let items = rand::seq::index::sample(&mut self.random, self.size.items as usize, count);
        let lines = items.iter().map(|item| (item as i32 + 1, self.random.random_range(1..=10))).collect();
        Order { warehouse, district: self.random.random_range(1..=10), number: self.last_order, lines }
    }
}

/// TPC-C restocks an item that runs low.
pub fn quantity_after(in_stock: i32, ordered: i32) -> i32 {
    in_stock - ordered + if in_stock < ordered + 10 { 91 } else { 0 }
}
