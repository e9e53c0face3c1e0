//! A materialized join, stored in the order of the join key, and kept up to date in each transaction.

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::{concat_batches, filter_record_batch, take};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::JoinType;
use datafusion_merged_index::{Lookup, Snapshot, Transaction};

use super::design::{Design, Include};
use super::new_order::{integers, integers_of};
use super::workload::{LINE_COLUMNS, Order, STOCK_COLUMNS};
use crate::settings::Result;

pub const VIEW: &str = "joined";
/// With the join key, a row's primary key. They are zero for a stock row that has no lines.
const LINE_KEY: [&str; 3] = ["ol_d_id", "ol_o_id", "ol_number"];

/// In a full join either side's key can be NULL, so the view has its own.
pub fn key(design: Design) -> [&'static str; 2] {
    if design.join == JoinType::Full { ["w_id", "i_id"] } else { ["ol_w_id", "ol_i_id"] }
}

pub fn definition(design: Design) -> String {
    let primary_key = [&key(design)[..], &LINE_KEY].concat().join(", ");
    let lines = match design.join {
        JoinType::Full => format!(
            "coalesce(ol_w_id, s_w_id) AS w_id, coalesce(ol_i_id, s_i_id) AS i_id, {}, order_line.* EXCLUDE ({})",
            LINE_KEY.map(|column| format!("coalesce({column}, 0::INT) AS {column}")).join(", "),
            LINE_KEY.join(", ")
        ),
        _ => "order_line.*".into(),
    };
    let columns = match design.include {
        Include::All => format!("{lines}, stock.* EXCLUDE (s_w_id, s_i_id)"),
        Include::Covering => format!("{lines}, {}", STOCK_COLUMNS.join(", ")),
        Include::Keys => primary_key.clone(),
    };
    format!(
        "CREATE TABLE {VIEW} (PRIMARY KEY ({primary_key})) AS
         SELECT {columns} FROM stock {} JOIN order_line ON ol_w_id = s_w_id AND ol_i_id = s_i_id",
        design.join
    )
}

pub struct View {
    schema: SchemaRef,
    is_full: bool,
    /// The lines of a key. `None` if the view has no column of the stock, which then changes nothing.
    lines: Option<Lookup>,
}

impl View {
    pub fn new(snapshot: &Snapshot, design: Design) -> Result<Self> {
        let lines = (design.include != Include::Keys).then(|| snapshot.prepare_rows(VIEW, &key(design), &LINE_COLUMNS));
        Ok(Self { schema: snapshot.schema(VIEW)?, is_full: design.join == JoinType::Full, lines: lines.transpose()? })
    }

    /// `stock` has been updated, and `new_lines` inserted.
    pub async fn follow(
        &self,
        transaction: &mut Transaction,
        order: &Order,
        stock: &RecordBatch,
        new_lines: &RecordBatch,
    ) -> Result<()> {
        let (snapshot, stocked) = (transaction.snapshot(), integers_of(stock, "s_i_id"));
        let (mut lines, mut were_alone) = (vec![new_lines.clone()], Vec::new());
        for (lookup, &item) in self.lines.iter().flat_map(|lookup| stocked.iter().map(move |item| (lookup, item))) {
            let rows = lookup.key(&snapshot, &[order.warehouse.into(), item.into()]).await?;
            if integers_of(&rows, "ol_number") == [0] { were_alone.push(item) } else { lines.push(rows) }
        }
        let mut lines = concat_batches(&new_lines.schema(), &lines)?;
        if !self.is_full {
            let has_stock: BooleanArray =
                integers_of(&lines, "ol_i_id").iter().map(|item| stocked.contains(item)).collect();
            lines = filter_record_batch(&lines, &has_stock)?;
        }
        let partner = |item: &i32| stocked.iter().position(|stocked| stocked == item).map(|row| row as u32);
        let partners: UInt32Array = integers_of(&lines, "ol_i_id").iter().map(partner).collect();
        let column = |name: &str| -> Result<ArrayRef> {
            Ok(match (name, stock.column_by_name(name)) {
                ("w_id" | "i_id", _) => lines[&format!("ol_{name}")].clone(),
                (_, Some(values)) if values.is_empty() => new_null_array(values.data_type(), lines.num_rows()),
                (_, Some(values)) => take(values, &partners, None)?,
                (_, None) => lines[name].clone(),
            })
        };
        let columns = self.schema.fields().iter().map(|field| column(field.name())).collect::<Result<_>>()?;
        transaction.upsert(VIEW, &RecordBatch::try_new(self.schema.clone(), columns)?).await?;

        if !were_alone.is_empty() {
            let each = |value: i32| integers(std::iter::repeat_n(value, were_alone.len()));
            let keys = [("w_id", each(order.warehouse)), ("i_id", integers(were_alone.iter().copied()))];
            let keys = keys.into_iter().chain(LINE_KEY.map(|column| (column, each(0))));
            transaction.delete(VIEW, &RecordBatch::try_from_iter(keys)?).await?;
        }
        Ok(())
    }
}
