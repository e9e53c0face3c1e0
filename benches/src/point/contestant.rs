//! Whatever takes part in point work, and the race between them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use datafusion_merged_index::Database;

use super::sqlite::Sqlite;
use super::structure::Structure;
use super::workload::{DELIVERY, LINE_COLUMNS, Order, Requests, STOCK_COLUMNS};
use crate::data::tpcc::Size;
use crate::digest::Digest;
use crate::engine::quantile;
use crate::peer::Peer;
use crate::settings::{Result, Settings};

const READERS: usize = 3;
/// Between a background reader's lookups. Without it they would take all of a small machine.
const READER_PAUSE: Duration = Duration::from_millis(1);

pub enum Contestant {
    Ours(Box<Structure>),
    Sqlite(Box<Sqlite>),
    DuckDb(Peer),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    OneKey,
    Warehouse,
    NewOrder,
}

/// In microseconds.
pub struct Timing {
    /// The median, over the rounds, of the time for each operation.
    pub usual: f64,
    pub percentile_99: f64,
}

pub struct Field {
    pub contestants: Vec<Contestant>,
    /// One for each. They outlast the contestants, so that no order number is used twice.
    pub requests: Vec<Requests>,
    pub size: Size,
    pub has_readers: bool,
}

impl Contestant {
    async fn join(&mut self, key: &[i32]) -> Result<Digest> {
        match self {
            Self::Ours(structure) => structure.join(key).await,
            Self::Sqlite(sqlite) => sqlite.join(key),
            Self::DuckDb(duckdb) => {
                let mut digest = Digest::default();
                let batches = duckdb.answer(&duckdb_join(key))?;
                batches.iter().for_each(|rows| digest.add(rows.columns(), rows.num_rows()));
                Ok(digest)
            }
        }
    }

    async fn perform(&mut self, operation: Operation, requests: &mut Requests) -> Result<Duration> {
        let key = requests.key();
        let key = &key[..if operation == Operation::OneKey { 2 } else { 1 }];
        let (order, start) = ((operation == Operation::NewOrder).then(|| requests.order()), Instant::now());
        match (self, order) {
            (Self::DuckDb(duckdb), None) => return duckdb.time(&[duckdb_join(key)]),
            (Self::DuckDb(duckdb), Some(order)) => return duckdb.time(&duckdb_order(&order)),
            (Self::Ours(structure), Some(order)) => structure.new_order(&order).await?,
            (Self::Sqlite(sqlite), Some(order)) => sqlite.new_order(&order)?,
            (other, None) => _ = std::hint::black_box(other.join(key).await?),
        }
        Ok(start.elapsed())
    }

    fn database(&self) -> Option<Database> {
        if let Self::Ours(structure) = self { Some(structure.database.clone()) } else { None }
    }
}

impl Field {
    /// The contestants must have had the same orders. They all get some more, and must still agree.
    pub async fn check_orders(&mut self) -> Result<()> {
        for contestant in &mut self.contestants {
            let mut requests = Requests::new(self.size);
            for _ in 0..30 {
                contestant.perform(Operation::NewOrder, &mut requests).await?;
            }
            self.requests.push(requests);
        }
        self.check_joins().await
    }

    pub async fn check_joins(&mut self) -> Result<()> {
        let mut requests = Requests::new(self.size);
        requests.key();
        let order = requests.order();
        let ordered = order.lines.iter().map(|line| vec![order.warehouse, line.0]);
        let keys: Vec<_> =
            ordered.chain((0..20).map(|_| requests.key().to_vec())).chain([vec![order.warehouse]]).collect();
        for key in keys {
            let expected = self.contestants[0].join(&key).await?;
            for (place, contestant) in self.contestants.iter_mut().enumerate().skip(1) {
                let found = contestant.join(&key).await?;
                (found == expected).then_some(()).ok_or(format!("{key:?}: {place} has {found:?}, not {expected:?}"))?;
            }
        }
        Ok(())
    }

    /// They take turns, a round at a time. The first round only warms them.
    pub async fn race(&mut self, operation: Operation, round: Duration, settings: &Settings) -> Result<Vec<Timing>> {
        let mut times = vec![(Vec::new(), Vec::new()); self.contestants.len()];
        let mut for_reading: Vec<_> = self.contestants.iter().map(|_| Requests::new(self.size)).collect();
        let requests = if operation == Operation::NewOrder { &mut self.requests } else { &mut for_reading };
        for is_timed in (0..=settings.runs).map(|run| run > 0) {
            for ((contestant, requests), (rounds, all)) in
                self.contestants.iter_mut().zip(&mut *requests).zip(&mut times)
            {
                let readers = Readers::start(contestant.database().filter(|_| self.has_readers), self.size);
                let (start, mut each) = (Instant::now(), Vec::new());
                while each.is_empty() || start.elapsed() < round {
                    each.push(contestant.perform(operation, requests).await?.as_secs_f64() * 1e6);
                }
                // The round pays for its checkpoint and compaction, which would else fall in a peer's turn.
                let settling = Instant::now();
                if let Some(database) = contestant.database() {
                    database.close().await?;
                }
                let total = each.iter().sum::<f64>() + settling.elapsed().as_secs_f64() * 1e6;
                readers.stop().await?;
                if is_timed {
                    rounds.push(total / each.len() as f64);
                    all.extend(each);
                }
            }
        }
        let timing = |(rounds, all)| Timing { usual: quantile(rounds, 0.5), percentile_99: quantile(all, 0.99) };
        Ok(times.into_iter().map(timing).collect())
    }
}

/// Threads that look up stock rows.
struct Readers(Arc<AtomicBool>, Vec<tokio::task::JoinHandle<Result<()>>>);

impl Readers {
    fn start(database: Option<Database>, size: Size) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let reader = |(number, database): (usize, &Database)| {
            let (database, is_over, mut requests) = (database.clone(), is_over.clone(), Requests::new(size));
            tokio::task::spawn_blocking(move || {
                let stock = database.snapshot().prepare_rows("stock", &["s_w_id", "s_i_id"], &["s_quantity"])?;
                while !is_over.load(Ordering::Relaxed) {
                    let key = [(); READERS].map(|()| requests.key())[number].map(Into::into);
                    tokio::runtime::Handle::current().block_on(stock.key(&database.snapshot(), &key))?;
                    std::thread::sleep(READER_PAUSE);
                }
                Ok(())
            })
        };
        let threads = database.iter().cycle().take(READERS).enumerate().map(reader).collect();
        Self(is_over, threads)
    }

    async fn stop(mut self) -> Result<()> {
        let threads = std::mem::take(&mut self.1);
        drop(self);
        futures::future::try_join_all(threads).await?.into_iter().collect()
    }
}

impl Drop for Readers {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn duckdb_join(key: &[i32]) -> String {
    let columns = [&LINE_COLUMNS[..], &STOCK_COLUMNS].concat().join(", ");
    let filters = ["s_w_id", "s_i_id"].iter().zip(key).map(|(column, value)| format!(" AND {column} = {value}"));
    let filters: String = filters.collect();
    format!("SELECT {columns} FROM stock, order_line WHERE ol_w_id = s_w_id AND ol_i_id = s_i_id{filters}")
}

/// Two statements for all the lines, since its cost is by the statement.
fn duckdb_order(Order { warehouse, district, number, lines }: &Order) -> Vec<String> {
    let values = (1..).zip(lines).map(|(line, (item, quantity))| format!("({line}, {item}, {quantity})"));
    let values = format!("(VALUES {}) AS ordered (line, item, quantity)", values.collect::<Vec<_>>().join(", "));
    let items = lines.iter().map(|line| line.0.to_string()).collect::<Vec<_>>().join(", ");
    let stocked = format!("s_w_id = {warehouse} AND s_i_id IN ({items}) AND s_i_id = item");
    vec![
        "BEGIN".into(),
        format!(
            "INSERT INTO order_line SELECT {warehouse}, {district}, {number}, line, item, {warehouse},
             make_timestamp({DELIVERY}), quantity, quantity, s_dist_{district:02} FROM {values}, stock WHERE {stocked}"
        ),
        format!(
            "UPDATE stock SET s_quantity = s_quantity - quantity + if(s_quantity < quantity + 10, 91, 0),
             s_ytd = s_ytd + quantity, s_order_cnt = s_order_cnt + 1 FROM {values} WHERE {stocked}"
        ),
        "COMMIT".into(),
    ]
}
