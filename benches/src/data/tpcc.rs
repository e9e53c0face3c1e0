//! TPC-C's `stock` and `order_line`, with their full columns.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::*;
use rand::distr::{Alphanumeric, SampleString};
use rand::prelude::*;

use super::Table;
use crate::settings::{Result, Settings};

pub const STOCK_LINES: &str =
    "CREATE MERGED INDEX stock_lines ON stock (s_w_id, s_i_id), order_line (ol_w_id, ol_i_id)";
/// In the order of `tables`.
pub const JOIN_KEYS: [&[&str]; 2] = [&["s_w_id", "s_i_id"], &["ol_w_id", "ol_i_id"]];
const BATCH_ROWS: i32 = 10_000;

#[derive(Clone, Copy)]
pub struct Size {
    pub warehouses: i32,
    /// In each warehouse. It has three order lines for each.
    pub items: i32,
}

impl Size {
    /// Below two warehouses, it is the warehouses that shrink.
    pub fn of(scale: f64) -> Self {
        let warehouses = ((scale * 20.0).round() as i32).max(2);
        Self { warehouses, items: ((scale * 2e6) as i32 / warehouses).clamp(100, 100_000) }
    }
}

pub fn tables(settings: &Settings) -> Result<Vec<Table>> {
    let size = Size::of(settings.scale);
    Ok(vec![
        Table::generate(settings, "stock", "s_w_id, s_i_id", || stock(size))?,
        Table::generate(settings, "order_line", "ol_w_id, ol_d_id, ol_o_id, ol_number", || order_lines(size))?,
    ])
}

pub fn stock(size: Size) -> impl Iterator<Item = RecordBatch> {
    batches(size.warehouses * size.items, 1, move |rows, random| {
        let mut columns = vec![
            ("s_w_id".to_owned(), integers(&rows, |row| row / size.items + 1)),
            ("s_i_id".into(), integers(&rows, |row| row % size.items + 1)),
            ("s_quantity".into(), integers(&rows, |_| random.random_range(10..=100))),
        ];
        columns.extend((1..=10).map(|district| (format!("s_dist_{district:02}"), strings(&rows, random, 24..25))));
        columns.extend(["s_ytd", "s_order_cnt", "s_remote_cnt"].map(|name| (name.to_owned(), integers(&rows, |_| 0))));
        columns.push(("s_data".into(), strings(&rows, random, 26..51)));
        columns
    })
}

/// In order of arrival: each order number in turn, through all warehouses and their ten districts.
pub fn order_lines(size: Size) -> impl Iterator<Item = RecordBatch> {
    batches(size.warehouses * size.items * 3, 2, move |rows, random| {
        let (warehouse, order) = (|row| row / 100 % size.warehouses + 1, |row| row / 100 / size.warehouses + 1);
        let delivered = TimestampMicrosecondArray::from_iter_values(
            rows.clone().map(|row| (1_700_000_000 + i64::from(order(row)) * 60) * 1_000_000),
        );
        let amounts = Decimal128Array::from_iter_values(rows.clone().map(|_| random.random_range(1..1_000_000)))
            .with_data_type(datafusion::arrow::datatypes::DataType::Decimal128(6, 2));
        let columns = [
            ("ol_w_id", integers(&rows, warehouse)),
            ("ol_d_id", integers(&rows, |row| row / 10 % 10 + 1)),
            ("ol_o_id", integers(&rows, order)),
            ("ol_number", integers(&rows, |row| row % 10 + 1)),
            ("ol_i_id", integers(&rows, |_| random.random_range(1..=size.items))),
            ("ol_supply_w_id", integers(&rows, warehouse)),
            ("ol_delivery_d", Arc::new(delivered)),
            ("ol_quantity", integers(&rows, |_| 5)),
            ("ol_amount", Arc::new(amounts)),
            ("ol_dist_info", strings(&rows, random, 24..25)),
        ];
        columns.map(|(name, values)| (name.to_owned(), values)).into()
    })
}

fn batches(
    rows: i32,
    seed: u64,
    columns: impl Fn(Range<i32>, &mut SmallRng) -> Vec<(String, ArrayRef)>,
) -> impl Iterator<Item = RecordBatch> {
    let mut random = SmallRng::seed_from_u64(seed);
    (0..rows).step_by(BATCH_ROWS as usize).map(move |first| {
        RecordBatch::try_from_iter(columns(first..rows.min(first + BATCH_ROWS), &mut random))
            .expect("the columns have one length")
    })
}

fn integers(rows: &Range<i32>, value: impl FnMut(i32) -> i32) -> ArrayRef {
    Arc::new(Int32Array::from_iter_values(rows.clone().map(value)))
}

fn strings(rows: &Range<i32>, random: &mut SmallRng, lengths: Range<usize>) -> ArrayRef {
    let string = |_| {
        let length = random.random_range(lengths.clone());
        Alphanumeric.sample_string(random, length)
    };
    Arc::new(StringViewArray::from_iter_values(rows.clone().map(string)))
}
