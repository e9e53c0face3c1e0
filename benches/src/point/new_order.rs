//! The new-order transaction on the two tables, through our API.

use std::sync::Arc;

use datafusion::arrow::array::*;
use datafusion::arrow::datatypes::{DataType, Int32Type};
use datafusion_merged_index::Transaction;

use super::workload::{DELIVERY, Order, quantity_after};
use crate::settings::Result;

/// From a value, and the quantity ordered.
type Update = fn(i32, i32) -> i32;

pub fn integers(values: impl IntoIterator<Item = i32>) -> ArrayRef {
    Arc::new(Int32Array::from_iter_values(values))
}

pub fn integers_of<'a>(rows: &'a RecordBatch, column: &str) -> &'a [i32] {
    rows[column].as_primitive::<Int32Type>().values()
}

/// Returns the stock rows as they now are, and the new lines.
pub async fn write(transaction: &mut Transaction, order: &Order) -> Result<(RecordBatch, RecordBatch)> {
    let (snapshot, count) = (transaction.snapshot(), order.lines.len());
    let each = |value: i32| integers(std::iter::repeat_n(value, count));
    let (warehouses, items) = (each(order.warehouse), integers(order.lines.iter().map(|line| line.0)));
    let keys = RecordBatch::try_from_iter([("s_w_id", warehouses.clone()), ("s_i_id", items.clone())])?;
    let stock = snapshot.get_all("stock", &keys).await?;

    let stocked = integers_of(&stock, "s_i_id");
    let ordered = order.lines.iter().filter(|line| stocked.contains(&line.0)).map(|line| line.1);
    let mut columns = stock.columns().to_vec();
    let changes: [(_, Update); 3] =
        [("s_quantity", quantity_after), ("s_ytd", |sum, more| sum + more), ("s_order_cnt", |orders, _| orders + 1)];
    for (name, change) in changes {
        let values = integers_of(&stock, name).iter().zip(ordered.clone());
        columns[stock.schema_ref().index_of(name)?] = integers(values.map(|(&old, ordered)| change(old, ordered)));
    }

    let infos = stock[&format!("s_dist_{:02}", order.district)].as_string_view();
    let info = |line: &(i32, i32)| stocked.iter().position(|&item| item == line.0).map_or("", |row| infos.value(row));
    let amounts = Decimal128Array::from_iter_values(order.lines.iter().map(|line| i128::from(line.1) * 100));
    let lines = vec![
        warehouses.clone(),
        each(order.district),
        each(order.number),
        integers(1..=count as i32),
        items,
        warehouses,
        Arc::new(TimestampMicrosecondArray::from_value(DELIVERY, count)),
        integers(order.lines.iter().map(|line| line.1)),
        Arc::new(amounts.with_data_type(DataType::Decimal128(6, 2))),
        Arc::new(StringViewArray::from_iter_values(order.lines.iter().map(info))),
    ];
    let lines = RecordBatch::try_new(snapshot.schema("order_line")?, lines)?;
    let stock = RecordBatch::try_new(stock.schema(), columns)?;
    transaction.upsert("stock", &stock).await?;
    transaction.insert("order_line", &lines).await?;
    Ok((stock, lines))
}
