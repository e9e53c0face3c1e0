//! SQLite, with each side stored in the join key's order.

use std::path::Path;

use rusqlite::{Connection, OptionalExtension, params, params_from_iter};

use super::workload::{DELIVERY, LINE_COLUMNS, Order, STOCK_COLUMNS, quantity_after};
use crate::data::Table;
use crate::digest::Digest;
use crate::settings::Result;
use crate::sqlite;

/// The two ways to spare the join a second search for each row.
#[derive(Clone, Copy, Debug)]
pub enum Schema {
    /// The tables themselves are in the join key's order, as ours are.
    Clustered,
    /// The tables are in their primary keys' order, and an index on each holds the join's columns.
    Covering,
}

impl Schema {
    fn order_of(self, table: &Table) -> &'static str {
        match (self, table.name) {
            (Self::Clustered, "order_line") => "ol_w_id, ol_i_id, ol_d_id, ol_o_id, ol_number",
            _ => table.primary_key,
        }
    }

    fn indexes(self) -> &'static str {
        match self {
            Self::Clustered => "CREATE UNIQUE INDEX line_keys ON order_line (ol_w_id, ol_d_id, ol_o_id, ol_number)",
            // An index holds its table's primary key unasked.
            Self::Covering => {
                "CREATE INDEX stock_by_item ON stock (s_w_id, s_i_id, s_quantity, s_ytd, s_order_cnt, s_data);
                 CREATE INDEX lines_by_item ON order_line
                     (ol_w_id, ol_i_id, ol_supply_w_id, ol_delivery_d, ol_quantity, ol_amount, ol_dist_info)"
            }
        }
    }
}

pub struct Sqlite {
    connection: Connection,
    /// For a warehouse, and for one key.
    joins: [String; 2],
}

impl Sqlite {
    pub fn load(file: &Path, tables: &[Table], schema: Schema) -> Result<Self> {
        let connection = sqlite::load(file, tables, |table| schema.order_of(table), schema.indexes())?;
        let columns = [&LINE_COLUMNS[..], &STOCK_COLUMNS].concat().join(", ");
        let join = format!(
            "SELECT {columns} FROM stock JOIN order_line ON ol_w_id = s_w_id AND ol_i_id = s_i_id WHERE s_w_id = ?"
        );
        let sqlite = Self { connection, joins: [join.clone(), join + " AND s_i_id = ?"] };
        sqlite.joins.iter().try_for_each(|join| sqlite::check_covered(&sqlite.connection, join))?;
        Ok(sqlite)
    }

    pub fn join(&self, key: &[i32]) -> Result<Digest> {
        sqlite::digest(&self.connection, &self.joins[key.len() - 1], params_from_iter(key))
    }

    pub fn new_order(&mut self, order: &Order) -> Result<()> {
        let (transaction, Order { warehouse, district, number, lines }) = (self.connection.transaction()?, order);
        {
            let at = "WHERE s_w_id = ?1 AND s_i_id = ?2";
            let mut read =
                transaction.prepare_cached(&format!("SELECT s_quantity, s_dist_{district:02} FROM stock {at}"))?;
            let mut update = transaction.prepare_cached(&format!(
                "UPDATE stock SET s_quantity = ?3, s_ytd = s_ytd + ?4, s_order_cnt = s_order_cnt + 1 {at}"
            ))?;
            let mut insert =
                transaction.prepare_cached("INSERT INTO order_line VALUES (?1, ?2, ?3, ?4, ?5, ?1, ?6, ?7, ?8, ?9)")?;
            for (line, &(item, quantity)) in (1..).zip(lines) {
                let stock = read.query_row([*warehouse, item], |row| <(i32, String)>::try_from(row)).optional()?;
                if let Some((in_stock, _)) = stock {
                    update.execute([*warehouse, item, quantity_after(in_stock, quantity), quantity])?;
                }
                let info = stock.unwrap_or_default().1;
                insert.execute(params![
                    warehouse,
                    district,
                    number,
                    line,
                    item,
                    DELIVERY,
                    quantity,
                    quantity * 100,
                    info
                ])?;
            }
        }
        Ok(transaction.commit()?)
    }
}

/// Both tables in the join key's order.
pub fn load_clustered(file: &Path, tables: &[Table]) -> Result<Connection> {
    Ok(Sqlite::load(file, tables, Schema::Clustered)?.connection)
}
