//! The paper's operations on TPC-C's `stock` and `order_line`.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Int32Type, TimestampMicrosecondType};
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

/// What a client makes of a join's rows: it reads every number, and each string's length.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest {
    pub rows: usize,
    pub sum: i64,
}

impl Digest {
    pub fn add(&mut self, columns: &[ArrayRef], rows: usize) {
        self.rows += rows;
        for column in columns {
            let sum = match column.data_type() {
                DataType::Int32 => sum(column, column.as_primitive::<Int32Type>().values(), i64::from),
                DataType::Decimal128(..) => sum(column, column.as_primitive::<Decimal128Type>().values(), |n| n as i64),
                DataType::Timestamp(..) => {
                    sum(column, column.as_primitive::<TimestampMicrosecondType>().values(), |n| n)
                }
                DataType::Utf8View => sum(column, column.as_string_view().views(), |view| i64::from(view as u32)),
                _ => column.as_string::<i32>().iter().flatten().map(|text| text.len() as i64).sum(),
            };
            self.sum = self.sum.wrapping_add(sum);
        }
    }
}

fn sum<T: Copy>(column: &ArrayRef, values: &[T], number: impl Fn(T) -> i64) -> i64 {
    match column.nulls() {
        None => values.iter().map(|&value| number(value)).fold(0, i64::wrapping_add),
        Some(nulls) => nulls.valid_indices().map(|row| number(values[row])).fold(0, i64::wrapping_add),
    }
}
